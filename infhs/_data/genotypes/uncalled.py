"""Predictions that rest mostly on calls that were missing, and count as the training means."""

from collections.abc import Callable

import numpy as np

from infhs._core.runtime.threads import core_threads
from infhs._data.storage.base import Storage
from infhs._support.checks import counted, preview
from infhs._support.reporting import note
from infhs._support.types import Floats


def uncalled_share(X: Storage, coef: Floats) -> Floats:
    """For each sample, the share of the squared coefficients whose calls it lacks."""
    if (zeros := X.filled(np.zeros(len(coef)))) is X or not (X.shape[0] and coef.any()):
        return np.zeros(X.shape[0])
    # What changes when the gaps go from 0 to 1 is a sum over the gaps.
    weights = coef**2 / (coef @ coef)
    with core_threads(None) as team:
        without = zeros.raw_design().times(team, weights)
        return X.filled(np.ones(len(coef))).raw_design().times(team, weights) - without


def note_uncalled(share: Floats, name_of: Callable[[int], str]) -> None:
    """`share` has a row for each sample, and may have a column for each outcome."""
    rows = np.nonzero(share > 0.5)[0]
    if len(rows):
        samples = [name_of(row) for row in dict.fromkeys(rows.tolist())]
        note(
            f"most of the weight of {counted(len(rows), 'prediction')} is on missing calls, which "
            f"count as the training means, for {preview(samples)}"
        )
