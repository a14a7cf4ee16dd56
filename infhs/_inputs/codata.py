"""Co-data in every accepted form, matched to the features and coded as one matrix Z."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from infhs._support.checks import preview
from infhs._core.slots import SlotMatrix
from infhs._inputs.columns import Column, positions, read_columns, refuse_non_finite
from infhs._priors import PerSource
from infhs._support.types import Floats, Indices, Names

INTERCEPT = "intercept"
# Each sweep factors a matrix with a row per co-data column.
_MAX_COLUMNS = 2000
_FEWEST_IDENTIFIERS = 11


@dataclass(frozen=True)
class _Source:
    """Each slot gives every feature one (column, value) entry, with columns counted from 0."""

    name: str
    columns: list[str]
    slots: list[tuple[Any, Floats]]


@dataclass(frozen=True)
class Codata:
    matrix: SlotMatrix
    names: Names
    sources: Names
    source_of: Indices
    source_sizes: Indices
    added_intercept: bool

    def per_source(self, argument: str, setting: PerSource, default: Floats) -> Floats:
        """A prior's setting, with a value for each source."""
        defaults = np.broadcast_to(default, len(self.sources))
        if isinstance(setting, Mapping):
            if unknown := [name for name in setting if name not in self.sources]:
                raise ValueError(
                    f"{argument} names {preview(unknown)}, but the co-data sources are "
                    f"{preview(self.sources, 20) or 'none'}"
                )
            return np.array(list(map(setting.get, self.sources, defaults)), dtype=float)
        values = np.asarray(setting, dtype=np.float64)
        given = len(self.sources) - self.added_intercept
        if values.ndim == 0:
            return np.full(len(self.sources), values)
        if values.shape == (given,):
            return np.concatenate([defaults[: self.added_intercept], values])
        if values.shape != (len(self.sources),):
            raise ValueError(f"{argument} has {values.size} values for {given} co-data sources")
        return values

    def sum_by_source(self, values: Floats) -> Floats:
        return np.bincount(self.source_of, values, minlength=len(self.sources)).astype(
            float, copy=False
        )

    def log_prior(self, gamma: Floats, kappa_shape: Floats, kappa_scale: Floats) -> float:
        """Of gamma, up to a constant, with each source's kappa integrated out."""
        rate = kappa_scale + self.sum_by_source(gamma * gamma) / 2
        return -float((kappa_shape + self.source_sizes / 2) @ np.log(rate))


def _holds_names(column: Column, features: Names) -> bool:
    if column.levels is None or len(column.levels) < max(len(features), 2):
        return False
    return 2 * len(set(features).intersection(column.levels)) > len(features)


def _label_rows(columns: list[Column], features: Names | None) -> list[Column]:
    """Takes a column of feature names as the index, which a polars table cannot have."""
    for column in columns:
        if features is not None and column.levels and _holds_names(column, features):
            labels = ["" if np.isnan(k) else column.levels[int(k)] for k in column.values]
            return [replace(other, row_labels=labels) for other in columns if other is not column]
    return columns


def _matching_rows(column: Column, features: Names | None, p: int) -> Indices:
    labels = column.row_labels
    # A table that was sorted or filtered keeps its old row numbers, which name nothing.
    if (
        features is not None
        and labels
        and (features[0].isdecimal() or not isinstance(labels[0], int))
    ):
        return positions(features, [str(label) for label in labels], "codata")
    if len(column.values) != p:
        raise ValueError(
            f"codata column {column.name!r} has {len(column.values)} rows, but X has {p} features; "
            "give a row per feature, or name the features in both X and codata"
        )
    return np.arange(p)


def _align(columns: list[Column], features: Names | None, p: int, kept: Indices) -> list[Column]:
    aligned: list[Column] = []
    for k, column in enumerate(columns):
        if column.row_labels is None or k == 0 or column.row_labels != columns[k - 1].row_labels:
            rows = _matching_rows(column, features, p)
        elif len(column.values) != len(column.row_labels):
            raise ValueError(f"codata column {column.name!r} differs in length from the others")
        if np.isinf(column.values[rows]).any():
            row = rows[np.isinf(column.values[rows])].min()
            raise ValueError(f"codata column {column.name!r} has an infinite value at row {row}")
        aligned.append(column.take(rows[kept]))
    return aligned


def _standardised(values: Floats, present: Any) -> Floats:
    result = np.zeros(len(values))
    known = values[present]
    if known.size and known.min() < known.max():
        known = known / np.abs(known).max()  # so that the squares neither overflow nor vanish
        result[present] = (known - known.mean()) / known.std()
    return result


def _code(column: Column) -> _Source:
    name, levels = column.name, column.levels
    present = ~np.isnan(column.values)
    codes = np.nan_to_num(column.values)
    if levels is None:
        source = _Source(name, [name], [(0, _standardised(column.values, present))])
    elif len(levels) >= max(_FEWEST_IDENTIFIERS, 0.9 * len(codes)):
        raise ValueError(
            f"codata column {name!r} has {len(levels)} different labels for {len(codes)} features "
            f"({preview(levels, 3)}), like an identifier; drop it, or make it the table's index"
        )
    elif len(levels) <= 2:
        source = _Source(name, [f"{name}={levels[-1]}" if levels else name], [(0, codes)])
    else:
        source = _Source(name, [f"{name}={level}" for level in levels], [(codes, present * 1.0)])
    if present.any() and not present.all():
        source.slots.append((len(source.columns), ~present * 1.0))
        source.columns.append(f"{name} (missing)")
    return source


def _as_given(name: str, columns: list[Column]) -> _Source:
    slots = []
    for k, column in enumerate(columns):
        where = f"codata matrix {name}, column {k},"
        refuse_non_finite(column, where, "pass a table instead, which allows missing values")
        if any(isinstance(level, str) for level in column.levels or ()):
            raise ValueError(f"{where} holds text; pass a table instead, which codes it")
        values = column.values
        if column.levels is not None:
            values = np.array(column.levels, dtype=np.float64)[values.astype(np.int64)]
        slots.append((k, values))
    return _Source(name, [f"{name}[{k}]" for k in range(len(columns))], slots)


def _assemble(sources: Sequence[_Source], p: int, added_intercept: bool) -> Codata:
    names = tuple(name for source in sources for name in source.columns)
    if len(names) > _MAX_COLUMNS:
        widest = max(sources, key=lambda source: len(source.columns))
        raise ValueError(
            f"codata codes to {len(names)} columns, and the limit is {_MAX_COLUMNS}; "
            f"merge levels of {widest.name!r}, which has {len(widest.columns)}"
        )
    sizes = np.array([len(source.columns) for source in sources], dtype=np.int64)
    slots = [
        (offset + column, value)
        for source, offset in zip(sources, np.cumsum(sizes) - sizes, strict=True)
        for column, value in source.slots
    ]
    column, value = np.empty((len(slots), p), np.int32), np.empty((len(slots), p))
    for k, slot in enumerate(slots):
        column[k], value[k] = slot
    return Codata(
        matrix=SlotMatrix(column, value, len(names)),
        names=names,
        sources=tuple(source.name for source in sources),
        source_of=np.repeat(np.arange(len(sources)), sizes),
        source_sizes=sizes,
        added_intercept=added_intercept,
    )


def read_codata(
    codata: Any, features: Names | None, p: int, kept: Indices, with_intercept: bool
) -> Codata:
    """Z for the `kept` ones among X's p features."""
    if codata is None:
        return _assemble([], len(kept), False)
    if isinstance(codata, list | tuple) and (not codata or any(np.ndim(z) == 2 for z in codata)):
        matrices = [read_columns(matrix, "codata", f"Z{d}_") for d, matrix in enumerate(codata)]
        sources = [
            _as_given(f"Z{d}", _align(columns, features, p, kept))
            for d, columns in enumerate(matrices)
        ]
        return _assemble(sources, len(kept), False)
    columns = _label_rows(read_columns(codata, "codata", "z"), features)
    sources = [_code(column) for column in _align(columns, features, p, kept)]
    if with_intercept:
        sources.insert(0, _Source(INTERCEPT, [INTERCEPT], [(0, np.ones(len(kept)))]))
    return _assemble(sources, len(kept), with_intercept)
