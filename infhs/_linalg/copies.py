"""Finds the columns that equal an earlier one, up to sign and rounding."""

from collections.abc import Callable

import numpy as np

from infhs._support.types import Floats, Indices

_PROBES = 3
_ROUNDING = 1e-9


def find_copies(
    project: Callable[[Floats], Floats], n: int, norms: Floats
) -> tuple[Indices, Floats]:
    """For each column, the first that it equals, and the sign between them.

    `project` gives the columns' products with a vector of length n. Only copies agree on a few
    random ones.
    """
    if len(norms) == 0:
        return np.empty(0, dtype=np.int64), np.empty(0)
    prints = np.array(list(map(project, np.random.default_rng(0).standard_normal((_PROBES, n)))))
    sign = np.where(prints[0] < 0, -1.0, 1.0)
    order = np.argsort(prints[0] * sign)
    gaps = np.abs(np.diff((prints * sign)[:, order])).max(axis=0)
    starts = np.append(True, gaps > _ROUNDING * norms[order[1:]])[: len(norms)]
    first = np.empty(len(norms), dtype=np.int64)
    first[order] = np.minimum.reduceat(order, np.flatnonzero(starts))[starts.cumsum() - 1]
    return first, sign * sign[first]
