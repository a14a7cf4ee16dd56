"""The outcome, as a family reads it."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from infhs._inputs.columns import Column, note_numeric_code, read_column, require_complete
from infhs._inputs.names import Labels, name_of
from infhs._inputs.samples import align_samples
from infhs._inputs.tables import is_series
from infhs._support.checks import preview
from infhs._support.types import Floats

DROP_SAMPLES = "drop those samples from X and y"


@dataclass(frozen=True)
class Response:
    """In the caller's units."""

    values: Floats
    classes: tuple[Any, ...] | None = None  # the labels that 0 and 1 stand for
    event: Floats | None = None  # 0 where a time is censored
    offset: Floats | None = None

    def take(self, rows: Any) -> "Response":
        event, offset = (None if x is None else x[rows] for x in (self.event, self.offset))
        return Response(self.values[rows], self.classes, event, offset)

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


class OutcomeColumns(list[Column]):
    """A y that has been split into its columns already."""

    def take(self, rows: Any) -> "OutcomeColumns":
        return OutcomeColumns(column.take(rows) for column in self)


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


def read_outcome(family: OutcomeReader, y: Any, n: int, samples: Labels | None) -> OutcomeColumns:
    """Complete, and in the order of X's rows."""
    columns = y if isinstance(y, OutcomeColumns) else family.columns(y)
    return OutcomeColumns(_per_sample(columns, n, samples, "y"))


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
