"""A cohort's genotypes on disk, of which any process can read some variants."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from infhs._storage.genotypes import Genotypes
from infhs._support.types import Indices

# It holds whole counts and NaN exactly, and a dosage to three decimals.
DOSAGE_TYPE = np.float16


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
            values = np.memmap(self.path, DOSAGE_TYPE, "r", self.offset, (p, n))[variants].T
        return np.asfortranarray(values[samples], np.float32)
