"""X as an array or a sparse matrix in memory, copied only when it has to be."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from infhs._core.matrix.design import DTYPES
from infhs._core.runtime.blockwise import fill_by_columns
from infhs._core.runtime.threads import core_threads
from infhs._data import from_r
from infhs._data.storage.base import LARGEST_COPY, NUMERIC_CODES, Storage, column_slices
from infhs._support.memory import require_memory
from infhs._support.types import Floats, Indices

_ROUNDING_STEPS = 4  # of the last digit, which a few operations on a constant leave


def widened(values: NDArray[Any]) -> Floats:
    """As float64. A column that varies only by its own type's rounding becomes constant."""
    wide = values.astype(np.float64)
    if values.dtype == np.int32:
        wide[values == from_r.MISSING_INTEGER] = np.nan
    if values.dtype.kind == "f" and len(values):
        low, high = np.fmin.reduce(wide), np.fmax.reduce(wide)
        with np.errstate(over="ignore", invalid="ignore"):
            noise = high - low <= _ROUNDING_STEPS * float(np.finfo(values.dtype).eps) * abs(high)
        np.copyto(wide, high, where=noise & np.isfinite(high) & ~np.isnan(wide))
    return wide


def unmasked(values: Any) -> Any:
    """With NaN for what a mask hides, also in a list of masked rows."""
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        values = np.ma.array(values)
    if not np.ma.is_masked(values):
        return values
    return values.astype(np.result_type(values.dtype, np.float32)).filled(np.nan)


def _readable(X: Any, argument: str) -> Any:
    if X.ndim != 2:
        raise ValueError(f"{argument} must be 2-D, with a row per sample, but has shape {X.shape}")
    if X.dtype.kind in "cmMV":
        raise ValueError(f"{argument} must hold real numbers, not {X.dtype}")
    if X.dtype in DTYPES:
        return X
    require_memory(
        8 * X.size,
        f"converting {argument} from {X.dtype} to float64",
        "pass float32 or int8, which are read in place",
    )
    try:
        return widened(X) if X.dtype in (np.float16, np.int32) else X.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{argument} must hold numbers: {error}") from None


def _gaps(values: Any, code: float | None) -> Any:
    return np.isnan(values) if code is None else np.isnan(values) | (values == code)


def _known_means(values: Any, gaps: Any) -> Floats:
    """Summed row by row, as the order of `sum`, and so its rounding, depends on the layout."""
    with np.errstate(invalid="ignore", over="ignore"):
        total = np.where(gaps, 0, values).cumsum(axis=0, dtype=np.float64)[-1]
    return total / np.maximum(len(values) - gaps.sum(axis=0), 1)


def _log_scaled(counts: Any, factors: Floats) -> Floats:
    if counts.min(initial=0) < 0:
        raise ValueError("X has negative values, so it holds no counts; leave out log_cpm")
    require_memory(8 * counts.size, "taking log counts per million", "filter the features")
    scaled = counts * factors
    scaled += 1
    return np.log2(scaled, out=scaled)


class InMemory(Storage, ABC):
    def __init__(self, values: Any) -> None:
        self._values = values

    @property
    def values(self) -> Any:
        return self._values

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    def __getitem__(self, index: tuple[Any, Any]) -> "InMemory":
        return in_memory(self.values[index[0], :][:, index[1]])

    @abstractmethod
    def _stored(self) -> Any:
        """The numbers that it keeps, as a matrix."""

    @abstractmethod
    def _fill(self, means: Floats | None, code: float | None) -> None: ...

    def could_be_genotypes(self) -> bool:
        return not ((self._stored() < 0) | (self._stored() > 2)).any()

    def missing_code(self) -> float | None:
        values = self._stored()
        if values.dtype.kind == "u" or values.size == 0:
            return None
        corner = values[:8, :64]
        if ((corner > 2) | ((corner < 0) & ~np.isin(corner, NUMERIC_CODES))).any():
            return None
        code = np.fmin.reduce(values, axis=None)
        if float(code) not in NUMERIC_CODES or np.fmax.reduce(values, axis=None) > 2:
            return None
        blocks = (values[:, part] for part in column_slices(*values.shape[::-1]))
        return None if any(((x < 0) & (x > code)).any() for x in blocks) else float(code)

    def is_complete(self) -> bool:
        return bool(np.isfinite(self._stored()).all()) and self.missing_code() is None

    def filled(self, means: Floats | None = None) -> "InMemory":
        return self.filled_at(self.missing_code(), means)

    def filled_at(self, code: float | None, means: Floats | None) -> "InMemory":
        """A feature that was never measured becomes a constant."""
        stored = self._stored()
        if code is None and not (stored.size and np.isnan(stored.min())):
            return self
        dtype, remedy = np.result_type(stored.dtype, np.float32), "filter the features, or impute"
        require_memory(dtype.itemsize * stored.size, "imputing X", f"{remedy} first")
        copy = type(self)(self.values.astype(dtype))
        copy._fill(means, code)
        return copy

    def flipped(self, columns: Indices) -> "Dense":
        values = np.array(self.toarray())
        own = values[:, columns]
        values[:, columns] = np.where(own == self.missing_code(), own, 2 - own)
        return Dense(values)

    def for_result(self) -> Any:
        return self.values.copy() if self._stored().nbytes <= LARGEST_COPY else self.values


class Dense(InMemory):
    def __getitem__(self, index: tuple[Any, Any]) -> InMemory:
        """A fold of a large X is copied on all threads."""
        rows, columns = index
        if isinstance(rows, slice) or not isinstance(columns, slice):
            return super().__getitem__(index)
        source = self.values[:, columns]
        copy = np.empty_like(source, shape=(len(source[rows, :0]), source.shape[1]))
        with core_threads(None) as team:
            return Dense(fill_by_columns(team, copy, lambda part: source[rows, part]))

    def _stored(self) -> Any:
        return self.values

    def toarray(self) -> Floats:
        return np.asarray(self.values, np.float64)

    def _fill(self, means: Floats | None, code: float | None) -> None:
        n, p = self.shape
        for part in column_slices(p, n):
            block = self.values[:, part]
            gaps = _gaps(block, code)
            np.copyto(
                block, _known_means(block, gaps) if means is None else means[part], where=gaps
            )

    def log_scaled(self, factors: Floats) -> "Dense":
        return Dense(_log_scaled(self.values, factors[:, None]))


class Sparse(InMemory):
    """In canonical CSC form."""

    def _stored(self) -> Any:
        return self.values.data[None]

    def _fill(self, means: Floats | None, code: float | None) -> None:
        X, (n, p) = self.values, self.shape
        gaps, feature = _gaps(X.data, code), np.repeat(np.arange(p), np.diff(X.indptr))
        if means is None:
            total = np.bincount(feature, np.where(gaps, 0, X.data), p).astype(np.float64)
            means = total / np.maximum(n - np.bincount(feature[gaps], minlength=p), 1)
        X.data[gaps] = means[feature[gaps]]

    def log_scaled(self, factors: Floats) -> "Sparse":
        X = self.values
        entries = _log_scaled(X.data, factors[X.indices]), X.indices, X.indptr
        return Sparse(scipy.sparse.csc_array(entries, shape=X.shape))


def in_memory(X: Any, argument: str = "X") -> InMemory:
    if scipy.sparse.issparse(X):
        X = scipy.sparse.csc_array(_readable(X, argument))
        X.check_format()
        if not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
        return Sparse(X)
    try:
        X = np.asarray(unmasked(X))
    except ValueError as error:
        raise ValueError(f"{argument} is not a rectangular array: {error}") from None
    X = _readable(X.view(np.uint8) if X.dtype == np.bool_ else X, argument)
    return Dense(X if X.flags.aligned else X.copy())
