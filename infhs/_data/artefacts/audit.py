"""Looks for artefacts in the data of one fit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._data.artefacts import rules as artefacts
from infhs._data.artefacts.circular import circular_source
from infhs._data.codata.coding import Codata
from infhs._data.leaks import is_recoding
from infhs._data.lone_labels import note_lone_labels
from infhs._data.names import Labels
from infhs._data.outcome import Response
from infhs._data.storage.base import Storage
from infhs._support.memo import cached_property
from infhs._support.types import Floats, Indices, Names


@dataclass(frozen=True)
class Study:
    design: Design
    X: Storage
    kept: Indices  # the columns of X that are the design's features
    names: Names | None
    samples: Labels | None
    covariates: Floats
    response: Response
    residuals: Floats  # what the intercept leaves of the outcome, in one column or several
    team: Team

    @cached_property
    def sampled(self) -> Indices:
        return artefacts.evenly_sampled(len(self.kept), self.design.rows)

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
    if not artefacts.is_beyond_chance(y, p):
        return
    is_labels, event = study.response.classes is not None, study.response.event
    probes = study.residuals.T if event is None else np.array([y - y.mean(), event - event.mean()])
    found, most = set[int](), min(artefacts.SUSPECTS, p)
    for k, products in enumerate(np.abs(study.design.project(study.team, probes.copy())[:, :p])):
        suspects = np.sort(products.argpartition(-most)[-most:])
        outcome, columns = event if event is not None and k else y, study.design.take(suspects).T
        # In the outcome's order, a copy of it runs one way. That is quicker to see than its ranks.
        steps = np.diff(columns[:, outcome.argsort()])
        may_be = is_labels | (steps >= 0).all(axis=1) | (steps <= 0).all(axis=1)
        found |= {
            j
            for j, x in zip(suspects[may_be], columns[may_be], strict=True)
            if is_recoding(x, outcome, is_labels, artefacts.EQUAL)
        }
    if found:
        yield artefacts.of_copies([study.feature(study.kept[j]) for j in sorted(found)])


def _raw_counts(study: Study) -> Iterator[str]:
    if artefacts.looks_like_counts(study.values):
        totals = study.X.raw_design().times(study.team, np.ones(study.X.shape[1]))
        yield from artefacts.uneven_totals("X", totals, study.residuals)


def _repeated_samples(study: Study) -> Iterator[str]:
    weights = np.random.default_rng(0).normal(size=study.design.columns)
    weights[study.design.features :] = 0
    if len(pairs := artefacts.equal_samples(study.design.times(study.team, weights), study.values)):
        yield artefacts.of_repeated_samples("X", len(pairs), *map(study.sample, pairs[0]))


def _gaps(study: Study, gapped: Storage) -> Iterator[str]:
    (n, p), team = gapped.shape, study.team
    if (zeros := gapped.filled(np.zeros(p))) is gapped:
        return
    scores = artefacts.rank_scores(study.residuals)
    # What changes when the gaps go from 0 to 1 is a sum over the gaps.
    probes = np.vstack([np.ones(n), scores])
    without = zeros.raw_design().project(team, probes)
    del zeros
    sums = gapped.filled(np.ones(p)).raw_design().project(team, probes) - without
    artefacts.note_filling(gaps := sums[0].round(), n, study.feature)
    tests = len(scores) * int(np.sum(np.minimum(gaps, n - gaps) >= artefacts.FEWEST_GAPS))
    follow = artefacts.gaps_follow(scores, sums[1:], gaps, tests).any(axis=0)
    if follow.any():
        yield artefacts.of_gaps([study.feature(int(j)) for j in np.flatnonzero(follow)])


def _circular_codata(study: Study, sources: list[Codata]) -> Iterator[str]:
    for codata in (x for x in sources if x.names):
        columns = list(codata.matrix.rows(study.sampled).toarray().T)
        k = circular_source(columns, study.values, study.residuals, study.covariates)
        if k is not None:
            yield artefacts.of_circular_codata(codata.sources[codata.source_of[k]])


def audit(study: Study, sources: list[Codata], gapped: Storage | None, has_groups: bool) -> None:
    """`gapped` is X before it was imputed, if it was."""
    note_lone_labels("y", study.response.values, study.response.classes)
    note_lone_labels("strata", study.response.stratum_codes(), study.response.strata)
    checks = [_copies_of_outcome(study), _raw_counts(study), _circular_codata(study, sources)]
    checks += [_repeated_samples(study)] * (not has_groups)
    artefacts.warn_of(checks + ([_gaps(study, gapped)] if gapped else []))
