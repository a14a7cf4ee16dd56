"""The feature matrix in a form that the core reads, copied only when it has to be."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import scipy.sparse

from infhs._core.tiles import DTYPES, Design
from infhs._inputs.columns import is_table
from infhs._support.memory import require_memory
from infhs._support.types import Floats, Indices, Matrix, Names

_BLOCK_ELEMENTS = 1 << 20


@dataclass(frozen=True)
class NamedMatrix:
    """The least that counts as a table."""

    values: Matrix
    columns: Names

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def to_numpy(self) -> Matrix:
        return self.values

    def __getitem__(self, index: tuple[Any, Any]) -> "NamedMatrix":
        rows, columns = index
        names = np.array(self.columns, dtype=object)[columns]
        return NamedMatrix(self.values[rows][:, columns], tuple(names))


def _table_values(table: Any, argument: str) -> Any:
    if hasattr(table, "sparse"):
        return table.sparse.to_coo()
    values = table.to_numpy()
    if values.dtype.kind in "biuf":
        return values
    columns = table.items() if hasattr(table, "items") else ((c.name, c) for c in table)
    values = np.empty(table.shape)
    for position, (name, column) in enumerate(columns):
        try:
            if hasattr(column, "isna"):
                column = column.to_numpy(dtype=float, na_value=np.nan)
            values[:, position] = column
        except (TypeError, ValueError) as error:
            raise ValueError(f"{argument} column {name!r} is not numeric: {error}") from None
    return values


def _readable(X: Matrix, argument: str) -> Matrix:
    if X.dtype.kind in "cmMV":
        raise ValueError(f"{argument} must hold real numbers, not {X.dtype}")
    if X.dtype in DTYPES:
        return X
    if X.dtype == np.bool_ and isinstance(X, np.ndarray):
        return X.view(np.uint8)
    require_memory(
        8 * X.size,
        f"converting {argument} from {X.dtype} to float64",
        "pass float32 or int8, which are read in place",
    )
    try:
        return X.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{argument} must hold numbers: {error}") from None


def as_matrix(X: Any, argument: str = "X") -> Matrix:
    if is_table(X):
        X = _table_values(X, argument)
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(np.float64), np.nan)
    if not scipy.sparse.issparse(X):
        try:
            X = np.asarray(X)
        except ValueError as error:
            raise ValueError(f"{argument} is not a rectangular array: {error}") from None
    if X.ndim != 2:
        raise ValueError(f"{argument} must be 2-D, with a row per sample, but has shape {X.shape}")
    if isinstance(X, np.ndarray):
        X = _readable(X, argument)
        return X if X.flags.aligned else X.copy()
    X = scipy.sparse.csc_array(X)
    X.check_format()
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return _readable(X, argument)


def take_columns(table: Any, columns: Indices) -> Any:
    return table.iloc[:, columns] if hasattr(table, "iloc") else table[:, columns]


def nbytes(X: Matrix) -> int:
    return X.nbytes if isinstance(X, np.ndarray) else X.data.nbytes + X.indices.nbytes


def raw_design(X: Matrix) -> Design:
    """All of X, as it is."""
    n, p = X.shape
    return Design(X, np.arange(p), np.zeros(p), np.ones(p), np.empty((n, 0)))


def column_slices(columns: int, rows: int) -> Iterator[slice]:
    """Ranges of columns that take a few megabytes each."""
    width = max(1, _BLOCK_ELEMENTS // max(rows, 1))
    return (slice(start, min(start + width, columns)) for start in range(0, columns, width))


def column_blocks(design: Design) -> Iterator[tuple[slice, Floats]]:
    for columns in column_slices(design.columns, design.rows):
        yield columns, design.block(slice(None), columns)


def explain_non_finite(X: Matrix, names: Names | None, argument: str = "X") -> NoReturn:
    """Raises the error for an X whose sums are not finite."""
    count, first = 0, (X.shape[0], 0)
    for columns, block in column_blocks(raw_design(X)):
        bad = np.argwhere(~np.isfinite(block))
        if len(bad):
            count += len(bad)
            first = min(first, (int(bad[0, 0]), columns.start + int(bad[0, 1])))
    if count == 0:
        raise ValueError(f"{argument} has values so large that their sums overflow; rescale it")
    row, column = first
    label = f"{column}" if names is None else f"{column} ({names[column]!r})"
    raise ValueError(
        f"{argument} has {count} missing (NaN) or infinite value{'s' * (count > 1)}, the first at "
        f"row {row}, column {label}; impute them (for example with sklearn.impute.SimpleImputer) "
        "or drop those rows or columns"
    )
