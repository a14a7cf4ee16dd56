"""Warns of data that would give a finding for the wrong reason."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._inputs.circular import circular_column
from infhs._inputs.coded import Codata
from infhs._inputs.leaks import is_recoding, ranks
from infhs._inputs.names import Labels
from infhs._inputs.outcome import Response
from infhs._storage.base import Storage
from infhs._support.checks import counted, preview
from infhs._support.reporting import note, warn
from infhs._support.terminal import printable
from infhs._support.types import Floats, Indices, Names

# What holds of most features shows in an even sample of them.
_MOST_SAMPLED, _FEWEST_SAMPLED, _SAMPLED_VALUES = 2000, 50, 1 << 21
_FALSE_ALARMS = 0.002  # of each check, on data without the fault
_SUSPECTS = 5
# Counts: the fewest features, the least of the largest count, the ratio of totals that matters, and
# the correlation between two halves' totals that only a common factor gives.
_FEWEST_COUNTS, _LARGE_COUNT, _UNEVEN_TOTALS, _COMMON_FACTOR = 20, 10, 1.3, 0.7
_FEWEST_TO_TELL_APART, _FEWEST_GAPS = 10, 4


@dataclass(frozen=True)
class Study:
    design: Design
    X: Storage
    kept: Indices  # the columns of X that are the design's features
    names: Names | None
    samples: Labels | None
    response: Response
    residuals: Floats  # what the intercept leaves of the outcome, in one column or several
    team: Team

    @cached_property
    def sampled(self) -> Indices:
        count = np.clip(_SAMPLED_VALUES // self.design.rows, _FEWEST_SAMPLED, _MOST_SAMPLED)
        return np.arange(0, len(self.kept), -(-len(self.kept) // count))

    @cached_property
    def values(self) -> Floats:
        """Of the sampled features, as they were given."""
        p, n = len(self.sampled), self.design.rows
        some = self.X.design(self.kept[self.sampled], np.zeros(p), np.ones(p), np.empty((n, 0)))
        return some.block(slice(None), slice(None))

    def feature(self, column: int) -> str:
        return self.names[column] if self.names else f"column {column}"

    def sample(self, row: int) -> str:
        return self.samples.names[row] if self.samples else f"row {row}"


def _copies_of_outcome(study: Study) -> Iterator[str]:
    y, p = study.response.values, study.design.features
    ties = np.unique(y, return_counts=True)[1]
    if gammaln(len(y) + 1) - gammaln(ties + 1).sum() < math.log(2 * p / _FALSE_ALARMS):
        return  # so few samples can fall in the same order by chance
    is_labels, event = study.response.classes is not None, study.response.event
    probes = study.residuals.T if event is None else np.array([y - y.mean(), event - event.mean()])
    found = set[int]()
    for k, products in enumerate(np.abs(study.design.project(study.team, probes.copy())[:, :p])):
        suspects = np.sort(products.argpartition(-min(_SUSPECTS, p))[-_SUSPECTS:])
        outcome, columns = event if event is not None and k else y, study.design.take(suspects).T
        # In the outcome's order, a copy of it runs one way. That is quicker to see than its ranks.
        steps = np.diff(columns[:, outcome.argsort()])
        may_be = is_labels | (steps >= 0).all(axis=1) | (steps <= 0).all(axis=1)
        found |= {
            j
            for j, x in zip(suspects[may_be], columns[may_be], strict=True)
            if is_recoding(x, outcome, is_labels, 1 - 1e-9)
        }
    if found:
        yield (
            f"the feature {preview([study.feature(study.kept[j]) for j in sorted(found)])} equals "
            "the outcome under another name, so the fit will find that and nothing else; drop it "
            "from X, or leave it out with --skip"
        )


def _raw_counts(study: Study) -> Iterator[str]:
    values = study.values
    if values.shape[1] < _FEWEST_COUNTS or values.min() < 0 or values.max() < _LARGE_COUNT:
        return
    present = values[:20][values[:20] > 0]
    if 2 * np.count_nonzero(present == present.round()) <= len(present):
        return
    # Each feature counts alike, so that a few large ones do not make up the total.
    shares = values / values.mean(axis=0)
    halves = np.array([shares[:, k::2].sum(axis=1) for k in (0, 1)])
    if not halves.std(axis=1).all() or np.corrcoef(halves)[0, 1] < _COMMON_FACTOR:
        return
    totals = study.X.raw_design().times(study.team, np.ones(study.X.shape[1]))
    if (ratio := totals.max() / max(totals.min(), 1)) > _UNEVEN_TOTALS:
        follows = np.abs(_scores(ranks(totals)[None], study.residuals)).max() > 2
        yield (
            f"X looks like raw counts, whose totals differ {ratio:.1f}-fold between samples"
            + " and go with the outcome" * bool(follows)
            + ", so the fit can find the depth of sequencing; pass log_cpm=True, or --log-cpm, for "
            "log counts per million, or normalise them yourself"
        )


def _repeated_samples(study: Study) -> Iterator[str]:
    design = study.design
    if design.features < _FEWEST_TO_TELL_APART:
        return
    weights = np.random.default_rng(0).normal(size=design.columns)
    weights[design.features :] = 0
    order = np.argsort(prints := design.times(study.team, weights), kind="stable")
    same = np.flatnonzero(np.diff(prints[order]) <= 1e-12 * prints.std())
    # Among linked variants many samples are the same, but then others are nearly so.
    for first, second in zip(order[same[:_SUSPECTS]], order[same[:_SUSPECTS] + 1], strict=True):
        distances = np.count_nonzero(study.values != study.values[first], axis=1)
        others = distances[distances > 0]
        if len(others) and 2 * others.min() > np.median(others) >= _FEWEST_TO_TELL_APART:
            yield (
                f"X repeats {counted(len(same), 'sample')}: {study.sample(first)!r} and "
                f"{study.sample(second)!r} have the same features. Each predicts the other, so "
                "the scores are too good; keep one, or cross-validate with groups= or --groups"
            )
            return


def _scores(rows: Floats, residuals: Floats) -> Floats:
    """The z score of each row's association with each column."""
    rows, sd = rows - rows.mean(axis=1, keepdims=True), residuals.std(axis=0)
    return rows @ residuals / (np.linalg.norm(rows, axis=1)[:, None] * sd + 1e-300)


def _gaps(study: Study, gapped: Storage) -> Iterator[str]:
    (n, p), team = gapped.shape, study.team
    if (zeros := gapped.filled(np.zeros(p))) is gapped:
        return
    outcome = np.array([ranks(x) - n / 2 for x in study.residuals.T])
    outcome /= outcome.std(axis=1, keepdims=True) + 1e-300
    # What changes when the gaps go from 0 to 1 is a sum over the gaps.
    probes = np.vstack([np.ones(n), outcome])
    without = zeros.raw_design().project(team, probes)
    del zeros
    counts, *sums = gapped.filled(np.ones(p)).raw_design().project(team, probes) - without
    if not (counts := counts.round()).any():
        return
    note(
        f"filled in {counted(int(counts.sum()), 'missing value')} with their features' means: "
        f"{counts.sum() / (n * p):.2%} of X, in {counted(int(np.sum(counts > 0)), 'feature')}, "
        f"and most in {study.feature(int(counts.argmax()))!r}, which lacks {counts.max() / n:.0%}"
    )
    tested = np.flatnonzero(np.minimum(counts, n - counts) >= _FEWEST_GAPS)
    # Bernstein's bound, as a rare class makes the sums skewed.
    totals, skew = np.abs(sums)[:, tested], np.abs(np.mean(outcome**3, axis=1, keepdims=True))
    variance = counts[tested] * (n - counts[tested]) / (n - 1)
    surprise = (totals**2 / (2 * (variance + totals * skew / 3))).max(axis=0)
    if len(found := tested[surprise > math.log(max(totals.size, 1) / _FALSE_ALARMS)]):
        yield (
            f"whether {preview([study.feature(j) for j in found])} is missing follows the outcome, "
            "as it does below a limit of detection, and a mean hides that; fill such gaps with "
            "that limit, or add a feature that says which are missing"
        )


def _circular_codata(study: Study, sources: list[Codata]) -> Iterator[str]:
    for codata in (x for x in sources if x.names):
        k = circular_column(codata.matrix.rows(study.sampled), study.values, study.residuals)
        if k is not None:
            yield (
                f"the co-data {codata.sources[codata.source_of[k]]!r} follows these very samples' "
                "own statistics far more closely than a replication could. If it was computed from "
                "this outcome, even noise will seem to predict, in cross-validation too; use "
                "co-data from other samples only"
            )


def audit(study: Study, sources: list[Codata], gapped: Storage | None, has_groups: bool) -> None:
    """`gapped` is X before it was imputed, if it was."""
    checks = [_copies_of_outcome(study), _raw_counts(study), _circular_codata(study, sources)]
    checks += [_repeated_samples(study)] * (not has_groups)
    checks += [_gaps(study, gapped)] if gapped else []
    with np.errstate(all="ignore"):
        found = [message for check in checks for message in check]
    for message in found:
        warn(UserWarning(printable(message)))
