"""The entry point for many fits."""

import inspect
import os
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator, Sized
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from infhs._archive import Sibling
from infhs._support.checks import preview
from infhs._inputs.columns import column_names
from infhs._inputs.matrix import NamedMatrix, as_matrix
from infhs._many.folder import Folder
from infhs._many.tasks import Outcome, outcomes_of, problems_of, run_task, with_matrix
from infhs._recipe import ENGINES, Recipe
from infhs._support.reporting import progress_bar, warn_not_converged
from infhs._results.base import Result
from infhs._results.normal import own_copy
from infhs._results.selection import Selection
from infhs._support.types import Seed


@dataclass(frozen=True, repr=False)
class Fits:
    """Dicts from each problem's name, or position, in the order given.

    Attributes:
        results, selections: of the problems that were fitted.
        errors: the message of each that was not.
        resumed: the names of those that were read from the output folder.
    """

    results: dict[Any, Result]
    selections: dict[Any, Selection]
    errors: dict[Any, str]
    resumed: tuple[Any, ...]

    def __repr__(self) -> str:
        return f"Fits({len(self.results)} results, {len(self.errors)} errors)"


def fit_many(
    data: Any,
    Y: Any = None,
    codata: Any = None,
    *,
    covariates: Any = None,
    method: str = "auto",
    selection: str | None = None,
    max_features: int | None = None,
    threshold: float = 0.5,
    out: str | os.PathLike[str] | None = None,
    n_jobs: int = -1,
    client: Any = None,
    seed: Seed = None,
    progress: bool = False,
    **options: Any,
) -> Fits:
    """Fits many problems side by side. One that fails is reported, and the rest go on.

    Args:
        data: a list, dict or generator of `(X, y, codata)`. Or one X, if Y is given.
        Y: a table, dict or 2-D array with a column per outcome.
        codata, covariates: for every problem that does not bring its own.
        method, selection, max_features, threshold: as for `InfHSRegressor`.
        out: a folder in which each fit is saved as it arrives. Another run with the same folder
            skips those whose data and settings are unchanged.
        n_jobs: how many local processes, of one thread each. -1 is one per core, and 1 fits in
            turn in this process, on all threads.
        client: a `distributed.Client`, to run on its cluster instead.
        seed: for the sampler. Each problem's draws depend on it and on the problem's name alone.
        options: further arguments of the engine, such as `family` or `prior`.
    """
    import joblib

    recipe = Recipe(method, selection, max_features, threshold, options)
    inspect.signature(ENGINES[recipe.engine]).bind(None, None, **options)
    entropy = int(np.random.default_rng(seed).integers(2**31))
    settings = joblib.hash((recipe, seed is not None and entropy))
    if n_jobs != 1 or client is not None:
        recipe = replace(recipe, options={"n_threads": 1} | options)
    folder = None if out is None else Folder(out)
    shared, stand_in, matrix = {"codata": codata, "covariates": covariates}, None, None
    if Y is None:
        problems = problems_of(data, shared)
        total = len(data) if isinstance(data, Sized) else None
    else:
        columns, matrix = outcomes_of(Y), own_copy(as_matrix(data))
        if repeated := [x for x, count in Counter(x for x, _ in columns).items() if count > 1]:
            raise ValueError(f"Y has these names more than once: {preview(repeated)}")
        features = column_names(data)
        shared["X"] = NamedMatrix(matrix, features) if features else matrix
        problems, total = ((name, shared | {"y": y}) for name, y in columns), len(columns)
        stand_in = Sibling(f"_features-{joblib.hash(matrix) if folder else ''}.npz")
        if folder:
            settings = joblib.hash((settings, stand_in, features, codata, covariates))
            folder.share(stand_in, matrix)

    tags: dict[Any, str] = {}
    done: dict[Any, Outcome] = {}
    resumed = []

    def unfinished() -> Iterator[Any]:
        for name, arguments in problems:
            own = arguments["y"] if stand_in else arguments
            tags[name] = joblib.hash((settings, own)) if folder else ""
            if folder and (found := folder.find(name, tags[name], selection is not None)):
                done[name] = found
                resumed.append(name)
                advance()
                continue
            own_seed = (entropy << 32) + zlib.crc32(str(name).encode(errors="replace"))
            yield joblib.delayed(run_task)(recipe, name, own_seed, stand_in, **arguments)

    backend = nullcontext() if client is None else joblib.parallel_config("dask", client=client)
    with backend, progress_bar(progress, total, "fits", "fit") as advance:
        parallel = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
        for outcome in parallel(unfinished()):
            done[outcome.name] = outcome
            if folder and outcome.result:
                folder.save(outcome, tags[outcome.name])
            advance()

    fits = _collect([done[name] for name in tags], matrix, tuple(resumed))
    if fits.errors:
        name, message = next(iter(fits.errors.items()))
        summary = f"{len(fits.errors)} of {len(done)} fits failed; see .errors. {name!r}: {message}"
        warnings.warn(summary, RuntimeWarning, stacklevel=2)
    if unsettled := [name for name, result in fits.results.items() if not result.converged]:
        warn_not_converged(f"{len(unsettled)} fits did not converge: {preview(unsettled)}")
    return fits


def _collect(outcomes: list[Outcome], matrix: Any, resumed: tuple[Any, ...]) -> Fits:
    results = {x.name: x.result for x in outcomes if x.result}
    if matrix is not None:
        results = {name: with_matrix(result, matrix) for name, result in results.items()}
    return Fits(
        results=results,
        selections={x.name: x.selection for x in outcomes if x.selection},
        errors={x.name: x.error for x in outcomes if x.error},
        resumed=resumed,
    )
