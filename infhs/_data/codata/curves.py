"""A numeric source of co-data as a smooth curve in its ranks.

Ranks make p and -log10 p the same source, and leave an outlier no pull. A rank is first read as
the size of a z score, once counted from the bottom and once from the top. Their difference is a
trend, and their sum a U, which is what a signed statistic needs.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from infhs._support.types import Floats, Indices

# The terms after the trend: their names, and the sds of their columns, which shrink them.
CURVE_TERMS = {"both ends": 0.5, "wave": 0.2}
_POINTS = 60  # that are kept of a curve, which is enough to draw it smoothly


class Curve(NamedTuple):
    """For drawing: some of the source's values, and its columns and ranks (from 0 to 1) there."""

    values: Floats
    basis: Floats
    ranks: Floats

    def take(self, points: Indices) -> "Curve":
        return Curve._make(x[points] for x in self)

    def against_mean(self, gamma: Floats) -> tuple[Floats, Floats]:
        """The log factor over the features' mean factor, and its gradient in gamma."""
        edges = np.concatenate([[0], (self.ranks[1:] + self.ranks[:-1]) / 2, [1]])
        log_mean = logsumexp(log_factor := self.basis @ gamma, b=np.diff(edges))
        weights = np.diff(edges) * np.exp(log_factor - log_mean)
        return log_factor - log_mean, self.basis - weights @ self.basis


def is_curved(values: Floats) -> bool:
    """Two distinct values have only a line between them."""
    return bool(
        ((values.min(initial=np.inf) < values) & (values < values.max(initial=-np.inf))).any()
    )


def _columns_of_distinct(values: Floats) -> tuple[Curve, Indices]:
    """The trend and the further terms, centred and orthogonal. Few distinct values give fewer."""
    distinct, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    rank = (counts.cumsum() - counts / 2) / len(values)
    from_bottom, from_top = -ndtri((1 - rank) / 2), -ndtri(rank / 2)
    terms = [from_bottom - from_top, from_bottom + from_top, np.sin(2 * np.pi * rank)]
    weight, basis = counts / len(values), [np.ones(len(distinct))]
    for term in terms[: len(distinct) - 1]:
        for earlier in basis:
            term = term - earlier * (weight @ (term * earlier))
        if (sd := np.sqrt(weight @ term**2)) < 1e-6:
            break
        basis.append(term / sd)
    columns = np.array(basis[1:]) * np.array([1, *CURVE_TERMS.values()])[: len(basis) - 1, None]
    return Curve(distinct, columns.T, rank), codes


def _evenly_spaced(trend: Floats) -> Indices:
    even = trend.searchsorted(np.linspace(trend[0], trend[-1], _POINTS)[:-1])
    return np.union1d(even, [len(trend) - 1])


def thinned(curve: Curve) -> Curve:
    return curve.take(_evenly_spaced(curve.basis[:, 0]))


def curve_columns(values: Floats) -> tuple[Floats, Curve]:
    whole, codes = _columns_of_distinct(values)
    return whole.basis.T[:, codes], thinned(whole)


def curve_knots(values: Floats) -> Curve:
    """Points between which the columns can be interpolated, on both sides of any jump at a tie."""
    whole = _columns_of_distinct(values)[0]
    even = _evenly_spaced(whole.basis[:, 0])
    return whole.take(np.union1d(even, even[1:] - 1))
