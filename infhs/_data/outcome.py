"""The outcome, as a family reads it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from infhs._data.columns import (
    Column,
    note_numeric_code,
    read_column,
    read_columns,
    require_complete,
    require_distinct_labels,
)
from infhs._data.names import Labels, name_of, repeated
from infhs._data.samples import align_samples, labels_to_follow
from infhs._data.tables import is_series, is_table
from infhs._support.checks import preview
from infhs._support.reporting import note
from infhs._support.types import Floats, Indices, Names

DROP_SAMPLES = "drop those samples from X and y"


@dataclass(frozen=True)
class Response:
    """In the caller's units."""

    values: Floats
    classes: tuple[Any, ...] | None = None  # the labels that 0 and 1 stand for
    event: Floats | None = None  # 0 where a time is censored
    offset: Floats | None = None
    entry: Floats | None = None  # when each sample came under observation
    stratum: Indices | None = None  # each sample's place among the `strata`
    strata: Names | None = None
    strata_columns: Names = ()  # that they were made from, if those had names

    def per_sample(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}

    def take(self, rows: Any) -> "Response":
        return replace(self, **{name: x[rows] for name, x in self.per_sample().items()})

    def late_entry(self) -> Floats:
        """One who enters at 0 is at risk from the very start."""
        entry = np.zeros(len(self.values)) if self.entry is None else self.entry
        return np.where(entry > 0, entry, -np.inf)

    def stratum_codes(self) -> Indices:
        return np.zeros(len(self.values), np.int64) if self.stratum is None else self.stratum

    def digest(self) -> float:
        """Tells one outcome, or one order of it, from another."""
        values = self.values / np.abs(self.values).max(initial=1e-300)
        values = values - values.mean() + (0 if self.event is None else self.event)
        return float(np.sin(np.arange(1, len(values) + 1)) @ values / (values.std() or 1))


class Baseline(NamedTuple):
    """A fit without features. The engines fit what it leaves, in units of `scale`."""

    centre: float = 0.0
    scale: float = 1.0
    effects: Floats | None = None  # of the standardised covariates


class OutcomeReader(Protocol):
    def columns(self, y: Any) -> list[Column]: ...

    def read(self, columns: list[Column], offset: Floats | None) -> Response: ...

    def check_risk_sets(self, strata: object, entry: object) -> None: ...


class OutcomeColumns(list[Column]):
    """A y that has been split into its columns already."""

    def take(self, rows: Any) -> "OutcomeColumns":
        return OutcomeColumns(column.take(rows) for column in self)

    def sample_labels(self, of_features: Labels | None) -> Labels | None:
        """What every column with a value per sample is lined up with."""
        return labels_to_follow(of_features, (column.row_labels for column in self))


def outcome_column(y: Any) -> Column:
    """Under its own name, if it has one."""
    return read_column(name_of(y.name) if is_series(y) and y.name is not None else "y", y, "y")


def _per_sample(columns: list[Column], n: int, samples: Labels | None, where: str) -> list[Column]:
    columns = align_samples(columns, samples, where)
    for column in columns:
        if len(column.values) != n:
            raise ValueError(f"{where} has {len(column.values)} values, but X has {n} rows")
        require_complete(column, where, DROP_SAMPLES)
    return columns


def split_outcome(family: OutcomeReader, y: Any) -> OutcomeColumns:
    return y if isinstance(y, OutcomeColumns) else OutcomeColumns(family.columns(y))


def read_outcome(
    family: OutcomeReader,
    y: Any,
    n: int,
    samples: Labels | None,
    strata: Any = None,
    entry: Any = None,
) -> OutcomeColumns:
    """Complete, and in the order of X's rows. If there are strata or entry times, both follow."""
    family.check_risk_sets(strata, entry)
    y = split_outcome(family, y)
    columns = _per_sample(y, n, samples := y.sample_labels(samples), "y")
    if strata is not None or entry is not None:
        entry = read_column("entry", np.zeros(n) if entry is None else entry, "entry")
        columns += [read_strata(strata, n, samples), *_per_sample([entry], n, samples, "entry")]
    return OutcomeColumns(columns)


def _as_in_the_fit(columns: list[Column], fitted: Names) -> list[Column]:
    given = {column.name: column for column in columns}
    if set(given) == set(fitted):
        return [given[name] for name in fitted]
    note(
        f"the fit's strata came from {preview(fitted)}, and these come from {preview(list(given))}"
        ", in that order; check that they are the same"
    )
    return columns


def read_strata(strata: Any, n: int, samples: Labels | None, fitted: Names = ()) -> Column:
    """As labels. Several columns make a stratum of each combination, and None has no levels.
    Named ones take the order of the `fitted` columns."""
    if strata is None:
        return Column("", np.zeros(n))
    is_single = isinstance(strata, Column) or not (
        isinstance(strata, Mapping) or np.ndim(strata) > 1
    )
    columns = (
        [read_column("strata", strata, "strata")]
        if is_single
        else read_columns(strata, "strata", "strata")
    )
    if not columns:
        raise ValueError("strata has no columns; give each sample's stratum, or None")
    are_named = isinstance(strata, Mapping) or is_table(strata)
    columns = _as_in_the_fit(columns, fitted) if are_named and fitted else columns
    columns = _per_sample(columns, n, samples, "strata")
    for column in columns:
        require_distinct_labels(column, "strata")
    cells = [tuple(map(name_of, row)) for row in zip(*(x.cells() for x in columns), strict=True)]
    labels = list(map(", ".join, cells))
    if twice := repeated([", ".join(row) for row in set(cells)]):
        raise ValueError(
            f"two combinations of the strata's columns would both be called {twice[0]!r}; take "
            "the commas out of their labels"
        )
    levels, codes = np.unique(np.array(labels, dtype=object), return_inverse=True)
    parts = tuple(x.name for x in columns) if are_named else columns[0].parts
    return Column("strata", codes.astype(np.float64), tuple(levels), parts=parts)


def read_offset(offset: Any, n: int, samples: Labels | None) -> Floats | None:
    if offset is None:
        return None
    offset = np.full(n, offset) if np.isscalar(offset) else offset
    (column,) = _per_sample([read_column("offset", offset, "offset")], n, samples, "offset")
    return as_numbers(column, "offset", "it is the logarithm of each sample's exposure")


def as_numbers(column: Column, where: str, remedy: str) -> Floats:
    if column.levels is None:
        note_numeric_code(column, where, DROP_SAMPLES)
        return column.values
    if any(isinstance(level, str | bytes) for level in column.levels):
        raise ValueError(
            f"{where} holds labels ({preview(column.levels)}), but needs numbers; {remedy}"
        )
    return np.array(column.cells(), dtype=np.float64)


def require_variation(values: Floats) -> None:
    if values.min() == values.max():
        raise ValueError(f"y is constant (every value is {values[0]:g}): there is nothing to fit")
