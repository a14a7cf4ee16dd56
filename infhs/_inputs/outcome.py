"""The outcome as numbers."""

from typing import Any

import numpy as np

from infhs._inputs.columns import Column, note_numeric_code, read_column, require_complete
from infhs._inputs.missing import numeric_code
from infhs._inputs.names import name_of
from infhs._inputs.tables import is_series
from infhs._support.checks import preview
from infhs._support.types import Floats

_DROP = "drop those samples from X and y"


def _continuous(column: Column) -> Floats:
    values = column.values
    if column.levels is not None:
        if any(isinstance(level, str | bytes) for level in column.levels):
            raise ValueError(
                f"y holds labels ({preview(column.levels)}), but family='gaussian' needs numbers; "
                "use family='probit' for two classes"
            )
        values = np.array(column.cells(), dtype=np.float64)
    with np.errstate(over="ignore"):
        spread = np.ptp(values)
    if spread == 0:
        raise ValueError(f"y is constant (every value is {values[0]:g}): there is nothing to fit")
    if not 1e-150 < spread < 1e150:
        raise ValueError(f"y has a range of {spread:g}, too extreme to square; rescale it")
    note_numeric_code(column, "y", _DROP)
    return values


def _binary(column: Column, family: str) -> tuple[Floats, tuple[Any, ...]]:
    distinct, codes = np.unique(column.values, return_inverse=True)
    classes = column.levels or tuple(map(int if column.integers else float, distinct))
    if len(classes) == 1:
        raise ValueError(f"y has only one class ({classes[0]!r}), but family={family!r} needs two")
    if len(classes) > 2:
        code = numeric_code(column.values)
        remedy = f"if {code:g} means missing, {_DROP}" if code else "merge or drop the others"
        raise ValueError(
            f"y has {len(classes)} distinct values ({preview(classes)}), "
            f"but family={family!r} needs two classes; {remedy}"
        )
    if column.order and column.order.index(classes[0]) > column.order.index(classes[1]):
        return (1 - codes).astype(np.float64), classes[::-1]
    return codes.astype(np.float64), classes


def outcome_column(y: Any) -> Column:
    """Under its own name, if it has one."""
    return read_column(name_of(y.name) if is_series(y) and y.name is not None else "y", y, "y")


def read_outcome(column: Column, n: int, family: str) -> tuple[Floats, tuple[Any, ...] | None]:
    """The values and, for a binary family, the labels that 0 and 1 stand for."""
    if len(column.values) != n:
        raise ValueError(f"y has {len(column.values)} values, but X has {n} rows")
    require_complete(column, "y", _DROP)
    return (_continuous(column), None) if family == "gaussian" else _binary(column, family)
