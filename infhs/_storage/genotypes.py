"""Genotypes at two bits each, as a PLINK .bed file holds them."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from infhs._core.matrix.design import Design, called_means
from infhs._core.runtime.threads import core_threads
from infhs._support.memory import require_memory
from infhs._support.types import Floats, Indices, Names

_SHIFTS = np.arange(0, 8, 2, dtype=np.uint8)
_CODES = np.arange(256, dtype=np.uint8)[:, None] >> _SHIFTS & 3
# The codes are two copies, a missing call, one copy and none.
_OTHER_ALLELE = (np.array([3, 1, 2, 0], np.uint8)[_CODES] << _SHIFTS).sum(axis=1, dtype=np.uint8)
_CALLS_AT_ONCE = 1 << 22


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
class Genotypes:
    """Samples by variants: the count of each variant's allele, or its `fill` for a missing call."""

    dtype: ClassVar = np.dtype(np.int8)
    ndim: ClassVar = 2

    calls: NDArray[np.uint8]  # a row of bytes for each variant
    rows: int
    fill: Floats
    alleles: Names | None = None

    @classmethod
    def of(cls, calls: NDArray[np.uint8], rows: int, alleles: Names | None) -> Self:
        """With each variant's own mean for its missing calls."""
        with core_threads(None) as team:
            return cls(calls, rows, called_means(team, calls, rows), alleles)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, len(self.calls)

    @property
    def nbytes(self) -> int:
        return self.calls.nbytes

    def check_file(self) -> None:
        """Reading past the end of a mapped file would end the process."""
        mapped = getattr(self.calls, "_mmap", None)
        if mapped is not None and mapped.size() < len(mapped):
            raise ValueError(
                f"{getattr(self.calls, 'filename', 'the .bed file')} has been cut short since it "
                "was opened; restore it, or pass its new place to with_training_data"
            )

    def copy(self) -> Self:
        self.check_file()
        return replace(self, calls=np.array(self.calls))

    def __getitem__(self, index: tuple[Any, Any]) -> Self:
        rows, columns = np.arange(self.rows)[index[0]], as_slice(index[1], len(self.calls))
        alleles = self.alleles
        if isinstance(columns, slice):
            alleles = alleles and alleles[columns]
        elif alleles:
            alleles = tuple(map(alleles.__getitem__, columns.tolist()))
        self.check_file()
        if not np.array_equal(rows, np.arange(self.rows)):
            return self.of(_repacked(self.calls[columns], rows), len(rows), alleles)
        return replace(self, calls=self.calls[columns], fill=self.fill[columns], alleles=alleles)

    def counting_other_alleles(self, variants: Indices) -> Self:
        """Those variants' counts are taken from 2."""
        flipped = replace(self.copy(), fill=self.fill.copy(), alleles=None)
        flipped.calls[variants] = _OTHER_ALLELE[self.calls[variants]]
        flipped.fill[variants] = 2 - self.fill[variants]
        return flipped

    def toarray(self) -> Floats:
        n, p = self.shape
        self.check_file()
        require_memory(8 * n * p, "unpacking the genotypes", "fit_ep and fit_vb read them packed")
        design = Design(self, np.arange(p), np.zeros(p), np.ones(p), np.empty((n, 0)))
        return design.block(slice(None), slice(None))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self.toarray(), dtype)
