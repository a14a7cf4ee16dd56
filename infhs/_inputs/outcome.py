"""The outcome as numbers."""

from typing import Any

import numpy as np

from infhs._support.checks import preview
from infhs._inputs.columns import Column, read_column, refuse_non_finite
from infhs._support.types import Floats


def _continuous(column: Column) -> Floats:
    values = column.values
    if column.levels is not None:
        if any(isinstance(level, str | bytes) for level in column.levels):
            raise ValueError(
                f"y holds labels ({preview(column.levels)}), but family='gaussian' needs numbers; "
                "use family='probit' for two classes"
            )
        values = np.array(column.levels, dtype=np.float64)[values.astype(np.int64)]
    with np.errstate(over="ignore"):
        spread = np.ptp(values)
    if spread <= 4 * np.finfo(float).eps * abs(values[0]):
        raise ValueError(f"y is constant (every value is {values[0]:g}): there is nothing to fit")
    if not 1e-150 < spread < 1e150:
        raise ValueError(f"y has a range of {spread:g}, too extreme to square; rescale it")
    return values


def _binary(column: Column, original: Any, family: str) -> tuple[Floats, tuple[Any, ...]]:
    _, first, codes = np.unique(column.values, return_index=True, return_inverse=True)
    classes = column.levels or tuple(np.asarray(original).ravel()[first].tolist())
    if len(classes) == 1:
        raise ValueError(f"y has only one class ({classes[0]!r}), but family={family!r} needs two")
    if len(classes) > 2:
        raise ValueError(
            f"y has {len(classes)} distinct values ({preview(classes)}), "
            f"but family={family!r} needs two classes"
        )
    return codes.astype(np.float64), classes


def read_outcome(y: Any, n: int, family: str) -> tuple[Floats, tuple[Any, ...] | None]:
    """The values and, for a binary family, the labels that 0 and 1 stand for."""
    column = read_column("y", y, "y")
    if len(column.values) != n:
        raise ValueError(f"y has {len(column.values)} values, but X has {n} rows")
    refuse_non_finite(column, "y", "drop those samples from X and y")
    return (_continuous(column), None) if family == "gaussian" else _binary(column, y, family)
