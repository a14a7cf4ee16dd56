"""A numeric source of co-data as a smooth curve in its ranks.

Ranks make p and -log10 p the same source, and leave an outlier no pull. A rank is first read as
the size of a z score, once counted from the bottom and once from the top. Their difference is a
trend, and their sum a U, which is what a signed statistic needs.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from infhs._support.types import Floats

# The terms after the trend: their names, and the sds of their columns, which shrink them.
CURVE_TERMS = {"both ends": 0.5, "wave": 0.2}
_POINTS = 60


class Curve(NamedTuple):
    """For drawing: some of the source's values, and its columns there."""

    values: Floats
    basis: Floats


def curve_columns(values: Floats) -> tuple[Floats, Curve]:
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
    trend = columns[0]
    shown = np.unique(trend.searchsorted(np.linspace(trend[0], trend[-1], _POINTS)[:-1]))
    shown = np.union1d(shown, [len(distinct) - 1])
    return columns[:, codes], Curve(distinct[shown], columns[:, shown].T)
