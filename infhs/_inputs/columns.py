"""Arrays, dicts, pandas and polars tables as named columns, without importing those libraries."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from infhs._support.checks import preview
from infhs._support.types import Floats, Indices, Names


@dataclass(frozen=True)
class Column:
    """Numbers with NaN for missing, or, given `levels`, codes into them with NaN for missing."""

    name: str
    values: Floats
    levels: tuple[Any, ...] | None = None
    row_labels: Sequence[Any] | None = None

    def take(self, rows: Indices) -> "Column":
        """Those rows, and only the levels that occur in them."""
        values = self.values[rows]
        if self.levels is None:
            return replace(self, values=values, row_labels=None)
        present = ~np.isnan(values)
        used, values[present] = np.unique(values[present], return_inverse=True)
        return Column(self.name, values, tuple(self.levels[int(code)] for code in used))


def is_table(data: Any) -> bool:
    return hasattr(data, "columns") and hasattr(data, "to_numpy")


def is_series(data: Any) -> bool:
    return hasattr(data, "to_numpy") and hasattr(data, "name") and not hasattr(data, "columns")


def meaningful_labels(labels: Any) -> list[Any] | None:
    """The labels of an axis, or None where they only count 0, 1, 2, ..."""
    if labels is None or callable(labels):
        return None
    items = labels.tolist() if hasattr(labels, "tolist") else list(labels)
    return None if items == list(range(len(items))) else items


def column_names(data: Any) -> Names | None:
    labels = meaningful_labels(data.columns) if is_table(data) else None
    return None if labels is None else tuple(map(str, labels))


def positions(wanted: Names, available: Sequence[str], where: str) -> Indices:
    """Where each wanted name stands among those available."""
    lookup = {name: position for position, name in enumerate(available)}
    if absent := [name for name in wanted if name not in lookup]:
        raise ValueError(
            f"{where} lacks {len(absent)} of the {len(wanted)} names needed: {preview(absent)}. "
            f"It has {preview(available)}"
        )
    if len(lookup) < len(available):
        counts = Counter(available)
        if repeated := [name for name in dict.fromkeys(wanted) if counts[name] > 1]:
            raise ValueError(f"{where} has these names more than once: {preview(repeated)}")
    return np.array([lookup[name] for name in wanted], dtype=np.int64)


def _is_missing(value: Any) -> bool:
    return value is None or type(value).__name__ in ("NAType", "NaTType") or value != value


def _code_levels(name: str, items: NDArray[Any], argument: str, categorical: bool) -> Column:
    cells = items.tolist()
    levels = [level for level in dict.fromkeys(cells) if not _is_missing(level)]
    numeric = [isinstance(x, Number) and not isinstance(x, bool) for x in levels]
    if all(numeric) and not categorical:
        return Column(name, np.array([np.nan if _is_missing(x) else float(x) for x in cells]))
    if any(numeric) and not all(numeric) and not categorical:
        text = levels[numeric.index(False)]
        raise ValueError(
            f"{argument} column {name!r} mixes numbers with {text!r} (row {cells.index(text)}); "
            "use NaN or None for a missing value"
        )
    levels.sort(key=None if all(numeric) else str)
    codes = {level: float(code) for code, level in enumerate(levels)}
    return Column(name, np.array([codes.get(x, np.nan) for x in cells]), tuple(levels))


def read_column(name: str, data: Any, argument: str) -> Column:
    """A 1-D array, list, series or mapping from row labels."""
    labels = meaningful_labels(getattr(data, "index", None))
    if isinstance(data, Mapping):
        labels, data = list(data), list(data.values())
    categorical = str(getattr(data, "dtype", "")).lower().startswith(("categor", "enum"))
    if isinstance(data, np.ma.MaskedArray):
        data = np.where(np.ma.getmaskarray(data), np.array(None), data.data.astype(object))
    if categorical and hasattr(data, "to_list"):
        data = data.to_list()
    items = np.asarray(data, dtype=object if isinstance(data, list | tuple) else None)
    if items.ndim == 2 and items.shape[1] == 1:
        items = items[:, 0]
    if items.ndim != 1:
        raise ValueError(f"{argument} must hold 1-D columns, but {name!r} has shape {items.shape}")
    if items.dtype.kind not in "biufOUST":
        raise ValueError(f"{argument} column {name!r} has the unsupported type {items.dtype}")
    if items.dtype.kind in "iuf" and not categorical:
        return Column(name, items.astype(np.float64), row_labels=labels)
    if items.dtype.kind == "O":
        cells = [x.item() if isinstance(x, np.generic) else x for x in items]
        items = np.fromiter(cells, dtype=object, count=len(cells))
    return replace(_code_levels(name, items, argument, categorical), row_labels=labels)


def read_columns(data: Any, argument: str, prefix: str) -> list[Column]:
    """The columns of a table. Those of a bare array are named `prefix` plus their position."""
    named: list[tuple[Any, Any]]
    if hasattr(data, "items") and not is_series(data):
        named = list(data.items())
    elif is_table(data):
        named = [(name, data[name]) for name in data.columns]
    elif is_series(data):
        named = [(data.name or f"{prefix}0", data)]
    elif hasattr(data, "categories"):
        named = [(f"{prefix}0", data)]
    else:
        array = np.asanyarray(data, dtype=object if isinstance(data, list | tuple) else None)
        if array.ndim not in (1, 2):
            raise ValueError(
                f"{argument} must be a table or a 1-D or 2-D array, not {array.ndim}-D"
            )
        array = array[:, None] if array.ndim == 1 else array
        named = [(f"{prefix}{k}", array[:, k]) for k in range(array.shape[1])]
    names = tuple(str(name) for name, _ in named)
    positions(names, names, argument)
    return [read_column(str(name), values, argument) for name, values in named]


def refuse_non_finite(column: Column, where: str, remedy: str) -> None:
    bad = np.flatnonzero(~np.isfinite(column.values))
    if bad.size:
        raise ValueError(
            f"{where} has {bad.size} missing (NaN) or infinite value{'s' * (bad.size > 1)}, "
            f"the first at row {bad[0]}; {remedy}"
        )
