"""The feature matrix in a form that the core reads, copied only when it has to be."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import scipy.sparse

from infhs._core.matrix.design import DTYPES, Design
from infhs._core.runtime.threads import core_threads
from infhs._inputs.columns import read_column, widened
from infhs._inputs.tables import NamedMatrix, as_table, is_table, table_columns
from infhs._storage.block_design import BlockDesign
from infhs._storage.blocks import Blocks, is_dask_array
from infhs._storage.genotypes import Genotypes
from infhs._support.memory import require_memory
from infhs._support.optional import require_extra
from infhs._support.types import Floats, Indices, Matrix, Names

_BLOCK_ELEMENTS = 1 << 20
_LARGEST_COPY = 8 << 20


def _column_dtypes(table: Any) -> set[str]:
    dtypes = table.dtypes if hasattr(table, "dtypes") else [x.dtype for _, x in table.items()]
    return set(map(str, set(dtypes)))


def _column_values(name: Any, column: Any, argument: str) -> Floats:
    try:
        cells = np.asanyarray(column)
        if cells.dtype.kind in "biuf":
            return widened(np.ma.filled(cells.astype(np.result_type(cells, np.float16)), np.nan))
        return np.array(read_column(str(name), cells, argument).cells(), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{argument} column {name!r} is not numeric ({error}); drop it, or pass it among the "
            "covariates"
        ) from None


def _table_values(table: Any, argument: str) -> Any:
    if isinstance(table, NamedMatrix):
        return table.values
    # In SciPy's formats an absent value is 0, whatever pandas fills in.
    is_sparse = hasattr(getattr(table, "sparse", None), "to_coo")
    if is_sparse and all(dtype.fill_value == 0 for dtype in set(table.dtypes)):
        return table.sparse.to_coo()
    # A common type would make data of a narrow column's rounding.
    dtypes = _column_dtypes(table)
    widens = len(dtypes) > 1 and any(x.lower().endswith(("float32", "float16")) for x in dtypes)
    if not widens and (values := table.to_numpy()).dtype.kind in "biuf":
        return values
    values = np.empty(table.shape, order="F")
    for position, (name, column) in enumerate(table_columns(table)):
        values[:, position] = _column_values(name, column, argument)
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
        return widened(X) if X.dtype == np.float16 else X.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{argument} must hold numbers: {error}") from None


def unmasked(values: Any) -> Any:
    """With NaN for what a mask hides, also in a list of masked rows."""
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        values = np.ma.array(values)
    if not np.ma.is_masked(values):
        return values
    return values.astype(np.result_type(values.dtype, np.float32)).filled(np.nan)


def as_matrix(X: Any, argument: str = "X") -> Matrix:
    if is_table(X := as_table(X)):
        X = _table_values(X, argument)
    if isinstance(X, Genotypes):
        return X
    if is_dask_array(X):
        X = Blocks(X)
    X = unmasked(X.toarray() if isinstance(X, Blocks) else X)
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


def _readable_block(block: Any, columns: slice) -> Matrix:
    return as_matrix(block)


def as_storage(X: Any, client: Any = None) -> Matrix:
    """As `as_matrix`, but a Dask array stays where it is."""
    X = as_table(X)
    values = X.values if isinstance(X, NamedMatrix) else X
    if isinstance(values, Blocks):
        return values if client in (None, values.client) else Blocks.of(values.array, client)
    if client is not None and not is_dask_array(values):
        if not (hasattr(values, "chunks") and hasattr(values, "store")):
            raise TypeError(
                f"client= needs X as a Dask or Zarr array, but it is a {type(X).__name__}; see "
                "dask.array.from_array, or leave the client out"
            )
        values = require_extra("dask.array", "dask").from_zarr(values)
    if not is_dask_array(values):
        return as_matrix(X)
    dtype = _readable(np.empty((0, 0), values.dtype), "X").dtype
    return Blocks.of(values, client).mapped(_readable_block, dtype)


def take_rows(X: Matrix, rows: slice) -> Matrix:
    """With the missing calls still filled as they were."""
    return replace(X[rows, :], fill=X.fill) if isinstance(X, Genotypes) else X[rows, :]


def dense_column(X: Matrix, j: int) -> Floats:
    return np.asarray(X[:, j] if isinstance(X, np.ndarray) else X[:, [j]].toarray(), float).ravel()


def own_copy(X: Matrix) -> Matrix:
    """A copy that the caller cannot change, unless X is too large to copy."""
    if isinstance(X, Blocks):
        return X.released()
    size = X.data.nbytes + X.indices.nbytes if scipy.sparse.issparse(X) else X.nbytes
    return X.copy() if size <= _LARGEST_COPY else X


def design_of(X: Matrix, kept: Indices, centre: Floats, factor: Floats, fixed: Floats) -> Design:
    if isinstance(X, Genotypes):
        X.check_file()
    return (BlockDesign if isinstance(X, Blocks) else Design)(X, kept, centre, factor, fixed)


def raw_design(X: Matrix) -> Design:
    """All of X, as it is."""
    n, p = X.shape
    return design_of(X, np.arange(p), np.zeros(p), np.ones(p), np.empty((n, 0)))


def column_slices(columns: int, rows: int) -> Iterator[slice]:
    """Ranges of columns that take a few megabytes each."""
    width = max(1, _BLOCK_ELEMENTS // max(rows, 1))
    return (slice(start, min(start + width, columns)) for start in range(0, columns, width))


def explain_non_finite(X: Matrix, names: Names | None, remedy: str) -> NoReturn:
    """Raises the error for an X whose sums are not finite."""
    count, first, design = 0, (X.shape[0], 0), raw_design(X)
    with core_threads(None) as team:
        suspects = np.flatnonzero(~np.isfinite(design.statistics(team)[0]))
    for part in column_slices(len(suspects), design.rows):
        bad = np.argwhere(~np.isfinite(design.take(suspects[part])))
        if len(bad):
            count += len(bad)
            first = min(first, (int(bad[0, 0]), int(suspects[part][bad[0, 1]])))
    if count == 0:
        raise ValueError("X has values so large that their sums overflow; rescale it")
    row, column = first
    label = f"{column}" if names is None else f"{column} ({names[column]!r})"
    raise ValueError(
        f"X has {count} missing (NaN) or infinite value{'s' * (count > 1)}, the first at "
        f"row {row}, column {label}; {remedy}"
    )
