"""Tables of any library behind one small interface, without importing those libraries."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from infhs._data.names import Labels
from infhs._support.types import Indices


@dataclass(frozen=True)
class NamedMatrix:
    values: Any
    columns: Labels | None
    index: Labels | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def to_numpy(self) -> Any:
        return self.values

    def items(self) -> Iterator[tuple[str, Any]]:
        dense = self.values.toarray() if hasattr(self.values, "toarray") else self.values
        names = self.columns.names if self.columns else map(str, range(dense.shape[1]))
        return zip(names, dense.T, strict=True)

    def __getitem__(self, index: tuple[Any, Any]) -> "NamedMatrix":
        rows, columns = index
        whole = isinstance(columns, slice) and columns == slice(None)
        return NamedMatrix(
            self.values[rows, :][:, columns],
            self.columns if whole else self.columns and self.columns.take(columns),
            self.index and self.index.take(rows),
        )


@dataclass(frozen=True)
class _ColumnTable:
    columns: list[Any]
    arrays: list[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.arrays[0]) if self.arrays else 0, len(self.arrays)

    def to_numpy(self) -> Any:
        return np.ma.stack(self.arrays, axis=1) if self.arrays else np.empty((0, 0))

    def items(self) -> Iterator[tuple[Any, Any]]:
        return zip(self.columns, self.arrays, strict=True)

    def __getitem__(self, index: tuple[Any, Any]) -> "_ColumnTable":
        return _ColumnTable(*([x[k] for k in index[1]] for x in (self.columns, self.arrays)))


def _annotated_matrix(data: Any) -> NamedMatrix:
    if data.X is None:
        raise ValueError("this AnnData has no X; set its X to the layer that you want to fit")
    values = data.X.to_memory() if hasattr(data.X, "to_memory") else data.X
    values = values if hasattr(values, "T") else np.asarray(values)  # from a file
    return NamedMatrix(values, Labels.of(data.var_names), Labels.of(data.obs_names))


def decoded(data: Any) -> Any:
    """An Arrow dictionary as its values. NumPy would get the last of them for each null."""
    kind = getattr(data, "type", None) if hasattr(type(data), "null_count") else None
    return data.cast(kind.value_type) if kind is not None and hasattr(kind, "index_type") else data


def as_table(data: Any) -> Any:
    """Anything with named columns as what `is_table` accepts. Anything else only `decoded`."""
    if hasattr(type(data), "var_names"):
        return _annotated_matrix(data)
    if hasattr(type(data), "collect_schema") and not hasattr(data, "to_numpy"):
        return data.collect()
    if hasattr(type(data), "npartitions") and hasattr(type(data), "index"):  # Dask's tables
        return data.compute()
    if hasattr(type(data), "column_names"):  # Arrow
        return _ColumnTable(data.column_names, [np.asarray(decoded(x)) for x in data.columns])
    if hasattr(type(data), "indexes") and getattr(data, "ndim", 0) == 2:  # xarray
        index, columns = (Labels.of(data.indexes.get(axis)) for axis in data.dims)
        return NamedMatrix(data.values if data.chunks is None else data.data, columns, index)
    if isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        return _ColumnTable(list(data.dtype.names), [data[name] for name in data.dtype.names])
    return decoded(data)


def is_table(data: Any) -> bool:
    return hasattr(type(data), "to_numpy") and hasattr(data, "columns") and len(data.shape) == 2


def is_series(data: Any) -> bool:
    return hasattr(data, "to_numpy") and hasattr(data, "name") and not is_table(data)


def table_columns(table: Any) -> Iterator[tuple[Any, Any]]:
    return iter(table.items() if hasattr(table, "items") else ((c.name, c) for c in table))


def column_labels(data: Any) -> Labels | None:
    return Labels.of(data.columns) if is_table(data) else None


def row_labels(data: Any) -> Labels | None:
    if isinstance(data, Mapping):
        return Labels.of(list(data))
    if hasattr(type(data), "indexes") and getattr(data, "dims", None):
        return Labels.of(data.indexes.get(data.dims[0]))
    return Labels.of(getattr(data, "index", None))


def sample_labels(X: Any) -> Labels | None:
    return row_labels(X) if is_table(X) else None


def take_columns(table: Any, columns: Indices) -> Any:
    return table.iloc[:, columns] if hasattr(table, "iloc") else table[:, columns]
