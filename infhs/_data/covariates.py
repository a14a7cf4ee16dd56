"""Fixed effects. A categorical one becomes indicators of all levels but the first."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from infhs._data.columns import Column, note_numeric_code, read_columns, require_complete
from infhs._data.lone_labels import note_lone_labels
from infhs._data.names import Labels, name_of, positions, repeated
from infhs._data.samples import align_samples
from infhs._support.checks import preview
from infhs._support.reporting import note
from infhs._support.types import Floats, Indices, Names

_PREFIX = "covariate"


def read_covariates(covariates: Any, n: int, samples: Labels | None = None) -> list[Column]:
    columns = [] if covariates is None else read_columns(covariates, "covariates", _PREFIX)
    columns = align_samples(columns, samples, "covariates")
    for column in columns:
        where, remedy = f"covariates column {column.name!r}", "impute them or drop those samples"
        if len(column.values) != n:
            raise ValueError(f"{where} has {len(column.values)} rows, but X has {n}")
        require_complete(column, where, remedy)
        note_numeric_code(column, where, remedy)
    return columns


def covariate_columns(choice: Any, labels: Labels | None, width: int) -> Indices:
    """The columns of X that a mask, positions or names stand for."""
    wanted = [] if choice is None else np.ravel(np.asarray(choice, dtype=object)).tolist()
    if wanted and all(isinstance(k, bool | np.bool_) for k in wanted):
        if len(wanted) != width:
            raise ValueError(f"covariates is a mask of {len(wanted)}, but X has {width} columns")
        return np.flatnonzero(wanted)
    names = tuple(map(name_of, wanted))
    if twice := repeated(names):
        raise ValueError(f"covariates has {preview(twice)} more than once")
    if all(isinstance(k, Integral) and 0 <= int(k) < width for k in wanted):
        if labels and any(x != labels.names[int(x)] and x in labels.names for x in names):
            note(
                f"covariates ({preview(names)}) are taken as positions, though X has columns with "
                "those names; to mean the names, give them as text"
            )
        return np.array(wanted, dtype=np.int64)
    if labels is None:
        raise ValueError(
            f"covariates ({preview(wanted)}) must be positions of columns of X, a mask, or the "
            "columns' names if X is a table"
        )
    return positions(names, labels.names, "X", "correct covariates")


def _indicators(column: Column, levels: Names) -> Floats:
    _, first, codes = np.unique(column.values, return_index=True, return_inverse=True)
    seen = [name_of(level) for level in column.levels or column.values[first].tolist()]
    if unknown := [level for level in seen if level not in levels]:
        raise ValueError(
            f"covariates column {column.name!r} has levels that the fit did not see: "
            f"{preview(unknown)}; recode them as one of {preview(levels)}, or drop those samples"
        )
    return np.eye(len(levels))[[levels.index(level) for level in seen]][codes, 1:]


@dataclass(frozen=True)
class CovariateCoding:
    sources: Names
    levels: tuple[Names | None, ...]

    @classmethod
    def learn(cls, columns: list[Column]) -> "CovariateCoding":
        for column in columns:
            if column.values.min() == column.values.max() and "=" not in column.name:
                note(f"the covariate {column.name!r} is constant, so it has no effect")
            if column.levels is not None and len(column.levels) == len(column.values) > 2:
                raise ValueError(
                    f"covariates column {column.name!r} has a different label in every row, "
                    "like an identifier; drop it"
                )
            note_lone_labels(f"the covariate {column.name!r}", column.values, column.levels)
        levels = (c.levels and tuple(map(name_of, c.levels)) for c in columns)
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

    def encode(self, columns: list[Column], n: int) -> Floats:
        blocks = [np.empty((n, 0))]
        for column, levels in zip(self._match(columns), self.levels, strict=True):
            if levels is None and column.levels is not None:
                raise ValueError(
                    f"covariates column {column.name!r} was numeric in the fit; convert it"
                )
            blocks.append(column.values[:, None] if levels is None else _indicators(column, levels))
        return np.hstack(blocks)
