"""Unshrunk columns. A categorical one becomes indicators of all levels but the first."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from infhs._support.checks import preview
from infhs._inputs.columns import Column, positions, read_columns, refuse_non_finite
from infhs._support.types import Floats, Names

_PREFIX = "covariate"


def _read(covariates: Any, n: int) -> list[Column]:
    columns = [] if covariates is None else read_columns(covariates, "covariates", _PREFIX)
    for column in columns:
        where = f"covariates column {column.name!r}"
        if len(column.values) != n:
            raise ValueError(f"{where} has {len(column.values)} rows, but X has {n}")
        refuse_non_finite(column, where, "impute them or drop those samples")
    return columns


def _label(level: Any) -> str:
    """2 and 2.0 are one level."""
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)


def _indicators(column: Column, levels: Names) -> Floats:
    _, first, codes = np.unique(column.values, return_index=True, return_inverse=True)
    seen = [_label(level) for level in column.levels or column.values[first].tolist()]
    if unknown := [level for level in seen if level not in levels]:
        raise ValueError(
            f"covariates column {column.name!r} has levels that the fit did not see: "
            f"{preview(unknown)}"
        )
    return np.eye(len(levels))[[levels.index(level) for level in seen]][codes, 1:]


@dataclass(frozen=True)
class CovariateCoding:
    sources: Names
    levels: tuple[Names | None, ...]

    @classmethod
    def learn(cls, covariates: Any, n: int) -> "CovariateCoding":
        columns = _read(covariates, n)
        for column in columns:
            if column.levels is not None and len(column.levels) == n > 2:
                raise ValueError(
                    f"covariates column {column.name!r} has a different label in every row, "
                    "like an identifier; drop it"
                )
        levels = (c.levels and tuple(map(_label, c.levels)) for c in columns)
        return cls(tuple(column.name for column in columns), tuple(levels))

    @property
    def names(self) -> Names:
        names: list[str] = []
        for source, levels in zip(self.sources, self.levels, strict=True):
            names += [source] if levels is None else [f"{source}={level}" for level in levels[1:]]
        return tuple(names)

    def _match(self, columns: list[Column]) -> list[Column]:
        names = [column.name for column in columns]
        if self.sources and not columns:
            raise ValueError(
                f"the model has covariates ({preview(self.sources)}): pass covariates="
            )
        if self.sources and f"{_PREFIX}0" not in (names[0], self.sources[0]):
            return [columns[k] for k in positions(self.sources, names, "covariates")]
        if len(columns) != len(self.sources):
            raise ValueError(
                f"covariates has {len(columns)} columns, but the fit had {len(self.sources)}"
            )
        return columns

    def encode(self, covariates: Any, n: int) -> Floats:
        blocks = [np.empty((n, 0))]
        for column, levels in zip(self._match(_read(covariates, n)), self.levels, strict=True):
            if levels is None and column.levels is not None:
                raise ValueError(f"covariates column {column.name!r} was numeric in the fit")
            blocks.append(column.values[:, None] if levels is None else _indicators(column, levels))
        return np.hstack(blocks)
