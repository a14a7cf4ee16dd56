"""One fit of many: what a worker is sent, and what it sends back."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from uuid import UUID, uuid4

import numpy as np

from infhs._data.columns import Column
from infhs._data.names import name_of
from infhs._data.outcome import outcome_column
from infhs._data.tables import as_table, is_table, row_labels, table_columns
from infhs._results.selection import Selection
from infhs._support.reporting import collecting_warnings
from infhs._support.terminal import printable
from infhs._workflows.selection.recipe import Recipe

_PARTS = ("X", "y", "codata", "covariates")


@dataclass(frozen=True)
class Finished:
    name: Any
    result: Any = None
    selection: Selection | None = None
    error: str | None = None
    warnings: tuple[Warning, ...] = ()

    @property
    def message(self) -> str:
        """The error without its type."""
        return (self.error or "").partition(": ")[2]


@dataclass(frozen=True, eq=False)
class Shared:
    """The arguments that all problems have in common, which a cluster is sent once."""

    arguments: dict[str, Any]
    placeholder: Any = None  # sent back in place of X
    # Dask names data by its content, and an earlier call may still be releasing that name.
    call: UUID = field(default_factory=uuid4)

    def problem(self, own: Any) -> dict[str, Any]:
        """`own` is a problem's arguments, or a function that reads them."""
        return self.arguments | (own() if callable(own) else own)


def _named(name: Any, y: Any) -> Any:
    """So that a column of X with the outcome's name is known for what it is."""
    try:
        return replace(outcome_column(y), name=name_of(name))
    except ValueError:
        return y  # its own fit reports that


def outcomes_of(Y: Any) -> list[tuple[Any, Any]]:
    """The name and values of each column."""
    if is_table(Y := as_table(Y)):
        labels = row_labels(Y)
        columns = [(name, _named(name, y)) for name, y in table_columns(Y)]
        return [
            (k, replace(y, row_labels=labels) if isinstance(y, Column) else y) for k, y in columns
        ]
    if isinstance(Y, Mapping):
        return [(name, _named(name, y)) for name, y in Y.items()]
    Y = np.asanyarray(Y)
    if Y.ndim != 2:
        raise ValueError(f"Y must have a row per sample and a column per outcome, not {Y.shape}")
    return list(enumerate(Y.T))


def problems_of(problems: Any) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Each one's name and arguments, read only when they are needed."""
    if is_table(problems) or hasattr(problems, "shape"):
        raise TypeError("fit_many needs Y beside a matrix, or else a list of (X, y, codata)")
    for name, problem in problems.items() if isinstance(problems, Mapping) else enumerate(problems):
        if isinstance(problem, tuple | list) and len(problem) <= len(_PARTS):
            problem = dict(zip(_PARTS, problem, strict=False))
        if not (isinstance(problem, Mapping) and {"X", "y"} <= set(problem) <= set(_PARTS)):
            raise TypeError(
                f"problem {name!r} must be (X, y), (X, y, codata) or (X, y, codata, covariates), "
                "or a dict with those keys"
            )
        yield name, dict(problem)


def number_of(name: Any) -> int:
    return zlib.crc32(str(name).encode(errors="replace"))


def describe_error(error: Exception) -> str:
    return printable(f"{type(error).__name__}: {error}")


def run_task(recipe: Recipe, name: Any, seed: int | None, shared: Shared, own: Any) -> Finished:
    """Never raises for bad data."""
    try:
        with collecting_warnings() as warnings:
            result, selection = recipe.run(**shared.problem(own), seed=seed)
    except Exception as error:
        return Finished(name, error=describe_error(error))
    result = result._with_matrix(shared.placeholder) if shared.placeholder else result
    return Finished(name, result, selection, warnings=tuple(warnings))
