"""A cohort's genotypes on disk, of which any process can read some variants."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from infhs._data.storage.genotypes import Genotypes
from infhs._support.types import Indices

# In two bytes, as a .pgen file holds them: whole counts exactly, and a dosage to four decimals.
_STEPS_PER_COPY, _MISSING = 1 << 14, 0xFFFF


def stored_form(counts: NDArray[np.float32]) -> bytes:
    steps = np.rint(counts.clip(0, 2) * _STEPS_PER_COPY)
    return np.where(np.isnan(steps), _MISSING, steps).astype(np.uint16).tobytes()


@dataclass(frozen=True)
class Dosages:
    """A row for each variant, from `offset` on: packed as in a .bed file, or else of dosages."""

    path: Path
    shape: tuple[int, int]  # samples and variants
    offset: int
    is_packed: bool
    stamp: tuple[int, int]  # the size and time of the file that they came from

    def read(self, samples: Indices, variants: Indices) -> NDArray[np.float32]:
        """Samples by variants, with NaN for a missing call."""
        n, p = self.shape
        values: NDArray[np.floating]
        if self.is_packed:
            calls = np.memmap(self.path, np.uint8, "r", self.offset, (p, -(-n // 4)))[variants]
            values = Genotypes(calls, n, np.full(len(variants), np.nan)).toarray()
        else:
            steps = np.memmap(self.path, np.uint16, "r", self.offset, (p, n))[variants].T
            values = steps / np.float32(_STEPS_PER_COPY)
            values[steps == _MISSING] = np.nan
        return np.asfortranarray(values[samples], np.float32)
