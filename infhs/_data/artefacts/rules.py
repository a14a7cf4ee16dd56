"""Data that would give a finding for the wrong reason: the rule for each kind, and its warning.

`audit.py` applies them to one fit, and `infhs qtl` to a study of many genes.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from infhs._data.leaks import ranks
from infhs._support.checks import counted, preview
from infhs._support.reporting import note, warn
from infhs._support.terminal import printable
from infhs._support.types import Floats, Indices

# What holds of most features shows in an even sample of them.
_MOST_SAMPLED, _FEWEST_SAMPLED, _SAMPLED_VALUES = 2000, 50, 1 << 21
FALSE_ALARMS = 0.002  # of each check, on data without the fault
SUSPECTS = 5  # that are looked at closely, after a quick ranking
EQUAL = 1 - 1e-9  # as a correlation of ranks
# Counts: the fewest features, the least of the largest count, the ratio of totals that matters, and
# the correlation between two halves' totals that only a common factor gives.
_FEWEST_COUNTS, _LARGE_COUNT, _UNEVEN_TOTALS, _COMMON_FACTOR = 20, 10, 1.3, 0.7
# Features in which strangers differ, and gaps in a feature. With fewer, a match could be chance.
_FEWEST_TO_TELL_APART, FEWEST_GAPS = 10, 4


def evenly_sampled(features: int, samples: int) -> Indices:
    count = np.clip(_SAMPLED_VALUES // samples, _FEWEST_SAMPLED, _MOST_SAMPLED)
    return np.arange(0, features, -(-features // count))


def is_beyond_chance(y: Floats, features: int) -> bool:
    """That any of the features has y's order. Few samples can fall so by chance."""
    ties = np.unique(y[~np.isnan(y)], return_counts=True)[1]
    orders = gammaln(ties.sum() + 1) - gammaln(ties + 1).sum()
    return bool(orders >= math.log(2 * features / FALSE_ALARMS))


def of_copies(features: list[str]) -> str:
    return (
        f"the feature {preview(features)} equals the outcome under another name, so the fit will "
        "find that and nothing else; drop it from X, or leave it out with --skip"
    )


def looks_like_counts(values: Floats) -> bool:
    """Whose samples differ by a common factor."""
    if values.shape[1] < _FEWEST_COUNTS or values.min() < 0 or values.max() < _LARGE_COUNT:
        return False
    present = values[:20][values[:20] > 0]
    if 2 * np.count_nonzero(present == present.round()) <= len(present):
        return False
    # Each feature counts alike, so that a few large ones do not make up the total.
    shares = values / values.mean(axis=0)
    halves = np.array([shares[:, k::2].sum(axis=1) for k in (0, 1)])
    return bool(halves.std(axis=1).all() and np.corrcoef(halves)[0, 1] >= _COMMON_FACTOR)


def uneven_totals(subject: str, totals: Floats, residuals: Floats | None) -> Iterator[str]:
    if (ratio := totals.max() / max(totals.min(), 1)) > _UNEVEN_TOTALS:
        follows = residuals is not None and np.abs(_z_scores(ranks(totals), residuals)).max() > 2
        yield (
            f"{subject} looks like raw counts, whose totals differ {ratio:.1f}-fold between samples"
            + " and go with the outcome" * bool(follows)
            + ", so the fit can find the depth of sequencing; pass log_cpm=True or --log-cpm for "
            "log counts per million, or normalise them yourself"
        )


def _z_scores(values: Floats, residuals: Floats) -> Floats:
    """Of their association with each column."""
    values = values - values.mean()
    return values @ residuals / (np.linalg.norm(values) * residuals.std(axis=0) + 1e-300)


def equal_samples(prints: Floats, values: Floats) -> Indices:
    """Pairs of rows, from a random sum of all the features, and the values of some."""
    order = np.argsort(prints, kind="stable")
    same = np.flatnonzero(np.diff(prints[order]) <= 1e-12 * prints.std())
    pairs = np.column_stack([order[same], order[same + 1]])
    # Among variants in LD many samples are the same, but then others are nearly so.
    for k, first in enumerate(pairs[:SUSPECTS, 0]):
        distances = np.count_nonzero(values != values[first], axis=1)
        others = distances[distances > 0]
        if len(others) and 2 * others.min() > np.median(others) >= _FEWEST_TO_TELL_APART:
            return np.roll(pairs, -k, axis=0)
    return pairs[:0]


def of_repeated_samples(subject: str, count: int, first: str, second: str) -> str:
    return (
        f"{subject} repeats {counted(count, 'sample')}: {first!r} and {second!r} have the same "
        "features. Each predicts the other, so the scores are too good and the findings too sure; "
        "keep one, or cross-validate with groups= or --groups"
    )


def note_filling(gaps: Floats, n: int, name_of: Callable[[int], str]) -> None:
    """From each feature's number of them."""
    if gaps.any():
        note(
            f"filled in {counted(int(gaps.sum()), 'missing value')} with their features' means: "
            f"{100 * gaps.mean() / n:.3g}% of X, in {counted(int(np.sum(gaps > 0)), 'feature')}, "
            f"and most in {name_of(int(gaps.argmax()))!r}, which lacks {gaps.max():,.0f} of {n:,}"
        )


def rank_scores(residuals: Floats) -> Floats:
    """A row for each column, with the mean 0 and the variance 1."""
    scores = np.array([ranks(x) - len(x) / 2 for x in residuals.T])
    return scores / (scores.std(axis=1, keepdims=True) + 1e-300)


def gaps_follow(scores: Floats, sums: Floats, gaps: Floats, tests: int) -> NDArray[np.bool_]:
    """For each row of scores and each feature, from the scores' sums over its gaps."""
    n, sums = scores.shape[1], np.abs(sums)
    # Bernstein's bound, as a rare class makes the sums skewed.
    skew, variance = np.abs(np.mean(scores**3, axis=1, keepdims=True)), gaps * (n - gaps) / (n - 1)
    surprise = sums**2 / (2 * (variance + sums * skew / 3))
    is_tested = np.minimum(gaps, n - gaps) >= FEWEST_GAPS
    return is_tested & (surprise > math.log(max(tests, 1) / FALSE_ALARMS))


def of_gaps(features: list[str]) -> str:
    return (
        f"whether {preview(features)} is missing follows the outcome, as it does below a limit of "
        "detection, and a mean hides that; fill such gaps with that limit, or add a feature that "
        "says which are missing"
    )


def of_circular_codata(source: str) -> str:
    return (
        f"the co-data {source!r} follows these very samples' own statistics far more closely than "
        "a replication could. If it was computed from this outcome, even noise will seem to "
        "predict, in cross-validation too; use co-data from other samples only"
    )


def warn_of(checks: list[Iterator[str]]) -> None:
    with np.errstate(all="ignore"):
        found = [message for check in checks for message in check]
    for message in found:
        warn(UserWarning(printable(message)))
