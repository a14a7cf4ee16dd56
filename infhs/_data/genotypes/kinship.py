"""Finds samples of one donor, whose genotypes differ only by errors and missing calls."""

import numpy as np
from scipy.special import ndtri

from infhs._data.storage.base import column_slices
from infhs._support.types import Floats, Indices

# The squared distance is 1 - 2 kinship, in units of its mean. KING's bound between one donor's
# kinship of 1/2 and a parent's of 1/4 is their geometric mean (Manichaikul et al., 2010).
_ONE_DONOR = 1 - 2 * 2**-1.5


def repeated_donors(dosages: Floats, false_alarms: float) -> Indices:
    """A row for each sample that repeats an earlier one: that one, and itself."""
    n, known = len(dosages), ~np.isnan(dosages)
    # Single precision holds these sums of small numbers, at twice the speed.
    values, called = np.where(known, dosages, 0).astype(np.float32), known.astype(np.float32)
    left = np.hstack([values**2, called, -2 * values])
    right = np.hstack([called, values**2, values])
    nearest, least, moments = np.zeros(n, np.int64), np.full(n, np.inf), np.zeros(3)
    for part in column_slices(n, n):
        both = called[part] @ called.T
        is_pair = (np.arange(n) < np.arange(n)[part, None]) & (2 * both > dosages.shape[1])
        distance = np.where(is_pair, left[part] @ right.T / both.clip(1), np.inf)
        nearest[part], least[part] = distance.argmin(axis=1), distance.min(axis=1)
        moments += [np.sum(distance[is_pair].astype(float) ** k) for k in range(3)]
    pairs, (mean, square) = max(moments[0], 1), moments[1:] / max(moments[0], 1)
    # Among few variants, or many in LD, strangers come as close by chance.
    by_chance = mean + ndtri(false_alarms / pairs) * np.sqrt(max(square - mean**2, 0))
    later = np.flatnonzero(least < min(_ONE_DONOR * mean, by_chance))
    return np.column_stack([nearest[later], later])
