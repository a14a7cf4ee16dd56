"""Genotypes at two bits each, as a PLINK .bed file holds them."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from infhs._core.matrix.design import Design, called_means
from infhs._core.runtime.team import Team
from infhs._core.runtime.threads import core_threads
from infhs._data.storage.arrays import Dense
from infhs._data.storage.base import LARGEST_COPY, Storage
from infhs._support.memory import require_memory
from infhs._support.types import Floats, Indices

_SHIFTS = np.arange(0, 8, 2, dtype=np.uint8)  # of the four calls in a byte
_CODES = np.arange(256, dtype=np.uint8)[:, None] >> _SHIFTS & 3  # those of each byte
# The codes are two copies, a missing call, one copy and none.
_OTHER_ALLELE = (np.array([3, 1, 2, 0], np.uint8)[_CODES] << _SHIFTS).sum(axis=1, dtype=np.uint8)
_CALLS_AT_ONCE = 1 << 22  # that are unpacked, at a byte each


def as_slice(index: Any, length: int) -> slice | Indices:
    """A run of positions as a slice, which takes no copy."""
    index = np.arange(length)[index]
    is_run = len(index) > 0 and (np.diff(index) == 1).all()
    return slice(int(index[0]), int(index[-1]) + 1) if is_run else index


def _repacked(calls: NDArray[np.uint8], rows: Indices) -> NDArray[np.uint8]:
    width, step = -(-len(rows) // 4), _CALLS_AT_ONCE // max(len(rows), 1) + 1
    require_memory(len(calls) * width, "taking some of the samples", "use PLINK's --keep first")
    packed = np.zeros((len(calls), width), np.uint8)
    for start in range(0, len(calls), step):
        for k, shift in enumerate(_SHIFTS):
            own = rows[k::4]
            codes = calls[start : start + step, own // 4] >> _SHIFTS[own % 4] & 3
            packed[start : start + step, : len(own)] |= codes << shift
    return packed


@dataclass(frozen=True, eq=False)
class Genotypes(Storage):
    """Samples by variants: the count of each variant's allele, or its `fill` for a missing call."""

    dtype: ClassVar = np.dtype(np.int8)
    fills_itself: ClassVar = True

    calls: NDArray[np.uint8]  # a row of bytes for each variant
    rows: int
    fill: Floats

    @classmethod
    def of(cls, calls: NDArray[np.uint8], rows: int) -> Self:
        """With each variant's own mean for its missing calls."""
        with core_threads(None) as team:
            return cls(calls, rows, called_means(team, calls, rows))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, len(self.calls)

    def check_file(self) -> None:
        """Reading past the end of a mapped file would end the process."""
        mapped = getattr(self.calls, "_mmap", None)
        if mapped is not None and mapped.size() < len(mapped):
            raise ValueError(
                f"{getattr(self.calls, 'filename', 'the .bed file')} has been cut short since it "
                "was opened; restore it, or pass its new place to with_training_data"
            )

    def _copy(self) -> Self:
        self.check_file()
        return replace(self, calls=np.array(self.calls), fill=self.fill.copy())

    def __getitem__(self, index: tuple[Any, Any]) -> Self:
        rows, columns = np.arange(self.rows)[index[0]], as_slice(index[1], len(self.calls))
        self.check_file()
        if not np.array_equal(rows, np.arange(self.rows)):
            return self.of(_repacked(self.calls[columns], rows), len(rows))
        return replace(self, calls=self.calls[columns], fill=self.fill[columns])

    def some_rows(self, rows: slice) -> Self:
        return replace(self[rows, :], fill=self.fill)

    def toarray(self) -> Floats:
        n, p = self.shape
        require_memory(8 * n * p, "unpacking the genotypes", "fit_ep and fit_vb read them packed")
        return super().toarray()

    def design(self, kept: Indices, centre: Floats, factor: Floats, fixed: Floats) -> Design:
        self.check_file()
        return super().design(kept, centre, factor, fixed)

    def missing_code(self) -> None:
        return None

    def filled(self, means: Floats | None = None) -> Self:
        return self if means is None else replace(self, fill=means)

    def flipped(self, columns: Indices) -> Self:
        flipped = self._copy()
        flipped.calls[columns] = _OTHER_ALLELE[self.calls[columns]]
        flipped.fill[columns] = 2 - self.fill[columns]
        return flipped

    def log_scaled(self, factors: Floats) -> Storage:
        return Dense(self.toarray()).log_scaled(factors)

    def for_result(self) -> Self:
        return self._copy() if self.calls.nbytes <= LARGEST_COPY else self

    def is_savable(self) -> bool:
        self.check_file()
        return True


def packed_copy(X: Storage, team: Team) -> Genotypes | None:
    """Of a wide array of floats that are all 0, 1 or 2. A fit makes a hundred passes over that, at
    the pace of the memory. The copy gives the same bits, from a 32nd of the bytes of float64."""
    n, p = X.shape
    is_large = isinstance(X, Dense) and X.values.itemsize > 1 and X.values.nbytes > LARGEST_COPY
    calls = X.raw_design().packed_calls(team) if is_large and n < p else None
    return None if calls is None else Genotypes(calls, n, np.zeros(p))
