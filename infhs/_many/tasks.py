"""One fit of many: what a worker is sent, and what it sends back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from infhs._inputs.columns import is_table
from infhs._recipe import Recipe
from infhs._support.reporting import quiet_convergence
from infhs._results.base import Result
from infhs._results.normal import NormalResult
from infhs._results.selection import Selection

_PARTS = ("X", "y", "codata", "covariates")


@dataclass(frozen=True)
class Outcome:
    name: Any
    result: Result | None = None
    selection: Selection | None = None
    error: str | None = None


def outcomes_of(Y: Any) -> list[tuple[Any, Any]]:
    """The name and values of each column."""
    if hasattr(Y, "items") and getattr(Y, "ndim", 2) == 2:
        return list(Y.items())
    if is_table(Y):
        return [(name, Y[name]) for name in Y.columns]
    Y = np.asarray(Y)
    if Y.ndim != 2:
        raise ValueError(f"Y must have a row per sample and a column per outcome, not {Y.shape}")
    return list(enumerate(Y.T))


def problems_of(problems: Any, shared: Mapping[str, Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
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
        yield name, {**shared, **problem}


def with_matrix(result: Result, X: Any) -> Result:
    """The result with X in place of the training matrix that it holds, if it holds one."""
    if isinstance(result, NormalResult) and result.covariance.X is not None:
        return replace(result, covariance=replace(result.covariance, X=X))
    return result


def run_task(
    recipe: Recipe,
    name: Any,
    seed: int,
    stand_in: Any,
    X: Any,
    y: Any,
    codata: Any,
    covariates: Any,
) -> Outcome:
    """Never raises for bad data. A `stand_in` is sent back in place of X."""
    try:
        with quiet_convergence():
            result, selection = recipe.run(X, y, codata, covariates, seed)
    except Exception as error:
        return Outcome(name, error=f"{type(error).__name__}: {error}")
    return Outcome(name, with_matrix(result, stand_in) if stand_in else result, selection)
