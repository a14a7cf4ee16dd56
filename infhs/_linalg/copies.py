"""Finds the columns that equal an earlier one, up to sign and rounding."""

from collections.abc import Callable

import numpy as np

from infhs._support.types import Floats, Indices

_PROBES = 3  # random sums, on all of which only copies agree
_ROUNDING = 1e-9  # of those sums, over the column's norm
_TABLE = 1 << 18  # entries, which stay in the cache


def _among(values: Floats, few: Floats) -> Indices:
    """Where they are. A table of their last bits rules out nearly all the others at a glance."""
    could_be = np.zeros(_TABLE, bool)
    could_be[(few + 0.0).view(np.int64) & (_TABLE - 1)] = True  # adding 0 turns -0 into 0
    at = np.flatnonzero(could_be[(values + 0.0).view(np.int64) & (_TABLE - 1)])
    return at[np.isin(values[at], few)]


def find_copies(
    project: Callable[[Floats], Floats], n: int, norms: Floats
) -> tuple[Indices, Floats]:
    """For each column, the first that it equals, and the sign between them.

    `project` gives the columns' products with each row of n numbers. Only copies agree on a few
    random ones.
    """
    if len(norms) == 0:
        return np.empty(0, dtype=np.int64), np.empty(0)
    prints = project(np.random.default_rng(0).standard_normal((_PROBES, n)))
    sign = np.where(prints[0] < 0, -1.0, 1.0)
    prints *= sign
    # Sorting the numbers alone is quicker, and shows the few columns that have a close neighbour.
    ordered = np.sort(prints[0])
    close = np.flatnonzero(np.diff(ordered) <= _ROUNDING * norms.max())
    suspects = _among(prints[0], np.union1d(ordered[close], ordered[close + 1]))
    first, order = np.arange(len(norms)), suspects[np.argsort(prints[0, suspects])]
    if len(order):
        gaps = np.abs(np.diff(prints[:, order])).max(axis=0)
        starts = np.append(True, gaps > _ROUNDING * norms[order[1:]])
        first[order] = np.minimum.reduceat(order, np.flatnonzero(starts))[starts.cumsum() - 1]
    return first, sign * sign[first]
