"""Arrays, dicts and tables as named columns of numbers or labels."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Number
from typing import Any

import numpy as np

from infhs._data import from_r
from infhs._data.missing import (
    first_spreadsheet_error,
    is_bracketed_code,
    is_missing_number,
    numeric_code,
    stray_code,
)
from infhs._data.names import Labels, repeated
from infhs._data.storage.arrays import widened
from infhs._data.tables import as_table, is_series, is_table, row_labels, table_columns
from infhs._support.checks import counted, preview
from infhs._support.reporting import note
from infhs._support.types import Floats, Indices


@dataclass(frozen=True)
class Column:
    """Numbers with NaN for missing, or, given `levels`, codes into them with NaN for missing."""

    name: str
    values: Floats
    levels: tuple[Any, ...] | None = None
    row_labels: Labels | None = None
    integers: bool = False  # the numbers were given as such
    order: tuple[Any, ...] | None = None  # of an ordered categorical; `levels` are sorted
    chosen: bool = False  # the user asked for it, so it is no annotation
    parts: tuple[str, ...] = ()  # the named columns whose labels it joins, as strata do
    has_merged: bool = False  # distinct integers, too long for a float, have become one value

    def take(self, rows: Indices) -> "Column":
        """Those rows, with -1 for a missing one, and only the levels that occur in them."""
        values, levels = np.append(self.values, np.nan)[rows], self.levels
        if levels is not None:
            codes = np.fmin(values, len(levels)).astype(np.int64)  # a missing one comes last
            is_used = np.bincount(codes, minlength=len(levels))[: len(levels)] > 0
            if not is_used.all():
                values = np.append(is_used.cumsum() - 1, np.nan)[codes]
                levels = tuple(itertools.compress(levels, is_used))
        return replace(self, values=values, levels=levels, row_labels=None)

    def cells(self) -> list[Any]:
        """None where missing."""
        levels, values = self.levels, self.values.tolist()
        return [None if x != x else x if levels is None else levels[int(x)] for x in values]


def _is_missing(value: Any) -> bool:
    if isinstance(value, str):
        is_na_of_r = value == from_r.MISSING_TEXT and from_r.is_called_from_r()
        return is_na_of_r or is_bracketed_code(value)
    if isinstance(value, int):
        return value == from_r.MISSING_INTEGER
    return value is None or type(value).__name__ in ("NAType", "NaTType") or value != value


def _is_number(value: Any) -> bool:
    return isinstance(value, Number) and not isinstance(value, bool)


def _numbers_among_codes(distinct: list[Any]) -> dict[Any, float] | None:
    """One word for a missing value makes a table's reader keep all the column's numbers as text."""
    codes = {x for x in distinct if isinstance(x, str) and is_missing_number(x)}
    rest = [x for x in distinct if x not in codes and not _is_missing(x)]
    try:
        return {x: float(x) for x in rest} if codes and rest else None
    except (TypeError, ValueError):
        return None


def _code_levels(name: str, cells: list[Any], argument: str, categorical: bool) -> Column:
    distinct, where = list(dict.fromkeys(cells)), f"{argument} column {name!r}"
    if (failed := first_spreadsheet_error(distinct)) is not None:
        raise ValueError(
            f"{where} has the spreadsheet error {distinct[failed]!r} (row "
            f"{cells.index(distinct[failed])}); mend the formula, or use NaN for a missing value"
        )
    levels = [level for level in distinct if not _is_missing(level)]
    numeric = list(map(_is_number, levels))
    numbers = {x: float(x) for x in levels} if all(numeric) else _numbers_among_codes(distinct)
    if numbers is not None and not categorical:
        values = widened(np.array([numbers.get(x, np.nan) for x in cells]))
        integers = all(isinstance(x, Integral) for x in numbers)
        has_merged = integers and len(set(numbers.values())) < len(numbers)
        return Column(name, values, integers=integers, has_merged=has_merged)
    if any(numeric) and not all(numeric) and not categorical:
        text = levels[numeric.index(False)]
        raise ValueError(
            f"{where} mixes numbers with {text!r} (row {cells.index(text)}); "
            "use NaN or None for a missing value"
        )
    levels.sort(key=None if all(numeric) else str)
    codes = {level: float(code) for code, level in enumerate(levels)}
    return Column(name, np.array([codes.get(x, np.nan) for x in cells]), tuple(levels))


def _declared_order(dtype: Any) -> tuple[Any, ...] | None:
    ordered = getattr(dtype, "ordered", False) or str(dtype).startswith("Enum")
    return tuple(dtype.categories.to_list()) if ordered else None


def _read_values(name: str, data: Any, argument: str) -> Column:
    dtype = getattr(data, "dtype", "")
    categorical = str(dtype).lower().startswith(("categor", "enum"))
    if isinstance(data, Mapping):
        data = list(data.values())
    elif np.ma.is_masked(data):
        data = np.where(np.ma.getmaskarray(data), np.array(None), data.data.astype(object))
    elif categorical:
        data = list(data)
    items = np.asarray(data, dtype=object if isinstance(data, list | tuple) else None)
    if items.ndim == 2 and items.shape[1] == 1:
        items = items[:, 0]
    if items.ndim != 1:
        raise ValueError(f"{argument} must hold 1-D columns, but {name!r} has shape {items.shape}")
    if items.dtype.kind in "mM":
        kind = "dates" if items.dtype.kind == "M" else "durations"
        raise ValueError(
            f"{argument} column {name!r} holds {kind}, an unsupported type; convert it to numbers, "
            "such as the time since the start by (end - start).dt.days"
        )
    if items.dtype.kind not in "biufOUST":
        raise ValueError(
            f"{argument} column {name!r} has the unsupported type {items.dtype}; "
            "convert it to numbers or text"
        )
    if items.dtype.kind in "iuf":
        values, integers = widened(items), items.dtype.kind != "f"
        is_long = integers and np.abs(values).max(initial=0) >= 2**53
        has_merged = bool(is_long and len(np.unique(values)) < len(np.unique(items)))
        return Column(name, values, integers=integers, has_merged=has_merged)
    if items.dtype.kind == "b":
        levels = tuple(x for x in (False, True) if (items == x).any())
        codes = items * 1.0 if len(levels) == 2 else np.zeros(len(items))
        return Column(name, codes, levels, chosen=categorical)
    cells = items.tolist()
    if items.dtype.kind == "O":
        cells = [x.item() if isinstance(x, np.generic) else x for x in cells]
        cells = [None if x is np.ma.masked else x for x in cells]
    column = _code_levels(name, cells, argument, categorical)
    return replace(column, order=_declared_order(dtype), chosen=categorical)


def read_column(name: str, data: Any, argument: str) -> Column:
    """A 1-D array, list, series, mapping from row labels, or table of one column."""
    if isinstance(data, Column):
        return data
    if is_table(data := as_table(data)) and data.shape[1] == 1:
        return read_columns(data, argument, name)[0]
    return replace(_read_values(name, data, argument), row_labels=row_labels(data))


def read_columns(data: Any, argument: str, prefix: str) -> list[Column]:
    """The columns of a table. Those of a bare array are named `prefix` plus their position."""
    named: list[tuple[Any, Any]]
    if is_table(data := as_table(data)):
        named = list(table_columns(data))
    elif is_series(data):
        named = [(data.name or f"{prefix}0", data)]
    elif hasattr(data, "items"):
        named = list(data.items())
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
    if twice := repeated([str(name) for name, _ in named]):
        raise ValueError(
            f"{argument} has these names more than once: {preview(twice)}; rename them"
        )
    if not is_table(data):
        return [replace(read_column(str(k), x, argument), name=str(k)) for k, x in named]
    labels = row_labels(data)
    return [replace(_read_values(str(k), x, argument), row_labels=labels) for k, x in named]


def require_distinct_labels(column: Column, where: str) -> None:
    if column.has_merged:
        raise ValueError(f"{where} has integers too long to tell apart; pass them as text")


def require_complete(column: Column, where: str, remedy: str) -> None:
    bad = np.flatnonzero(~np.isfinite(column.values))
    if bad.size:
        raise ValueError(
            f"{where} has {bad.size} missing (NaN) or infinite value{'s' * (bad.size > 1)}, "
            f"the first at row {bad[0]}; {remedy}"
        )


def note_numeric_code(column: Column, where: str, remedy: str) -> None:
    if column.levels is not None or column.chosen:
        return
    if code := numeric_code(column.values) or stray_code(column.values):
        count = np.count_nonzero(column.values == code)
        note(
            f"{where} has {code:g} in {counted(int(count), 'row')}, which looks like a code for a "
            f"missing value but is fitted as a number; if it is one, {remedy}"
        )
