"""The entry point for many fits."""

import inspect
import os
import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sized
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from infhs._inputs.imputation import imputed
from infhs._inputs.matrix import as_matrix, own_copy
from infhs._inputs.names import repeated
from infhs._inputs.tables import (
    NamedMatrix,
    as_table,
    column_labels,
    sample_labels,
)
from infhs._many.folder import Folder
from infhs._many.running import run_tasks
from infhs._many.tasks import Finished, Shared, outcomes_of, problems_of, run_task, with_matrix
from infhs._results.archive import Sibling
from infhs._results.base import Result
from infhs._results.selection import Selection
from infhs._selection.recipe import METHODS, Recipe
from infhs._support.checks import preview
from infhs._support.reporting import progress_bar, warn, warn_not_converged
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
    fdr: float = 0.1,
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
        Y: a table, dict or 2-D array with a column per outcome. For "cox", a dict of such y.
        codata, covariates: for every problem that does not bring its own.
        method, selection, max_features, threshold, fdr: as for `InfHSRegressor`.
        out: a folder in which each fit is saved as it arrives. Another run with the same folder
            skips those whose data and settings are unchanged.
        n_jobs: how many local processes, of one thread each. -1 is one per core, and 1 fits in
            turn in this process, on all threads.
        client: a `distributed.Client`, to run on its cluster instead.
        seed: for the sampler. Each problem's draws depend on it and on the problem's name alone.
            None is each engine's own default.
        progress: show a progress bar.
        options: further arguments of the engine, such as `family` or `prior`.

    Returns:
        `Fits`, with a result or an error for each problem.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(80, 50, n_signals=3, seed=0)
        >>> infhs.fit_many(data.X, {"a": data.y, "b": -data.y}, data.codata, n_jobs=1)
        Fits(2 results, 0 errors)
    """
    import joblib

    recipe = Recipe(method, selection, max_features, threshold, options, fdr)
    inspect.signature(METHODS[recipe.name]).bind(None, None, **options)
    entropy = int(np.random.default_rng(seed).integers(2**31))
    # What "auto" runs changes between releases, and a folder's earlier fits are then done again.
    runs = ("fit",) if recipe.name == "auto" else ()
    settings = joblib.hash((recipe, seed is not None and entropy, *runs))
    if n_jobs != 1 or client is not None:
        recipe = replace(recipe, options={"n_threads": 1} | options)
    folder = None if out is None else Folder(out)
    common, stand_in, matrix = {"codata": codata, "covariates": covariates}, None, None
    if Y is None:
        problems = problems_of(data)
        total = len(data) if isinstance(data, Sized) else None
    else:
        columns, X = outcomes_of(Y), _shared_matrix(data, options.get("impute"))
        if twice := repeated([name for name, _ in columns]):
            raise ValueError(f"Y has these names more than once: {preview(twice)}")
        common["X"], matrix = X, X.values
        problems, total = ((name, {"y": y}) for name, y in columns), len(columns)
        stand_in = Sibling(f"_features-{joblib.hash(matrix) if folder else ''}.npz")
        if folder:
            folder.share(stand_in, matrix)
    shared = Shared(common, stand_in)
    settings = joblib.hash((settings, _hashable(common))) if folder else ""

    tags: dict[Any, str] = {}
    done: dict[Any, Finished] = {}
    resumed = []

    def unfinished() -> Iterator[Any]:
        for name, own in problems:
            tags[name] = joblib.hash((settings, _hashable(own))) if folder else ""
            if folder and (found := folder.find(name, tags[name], selection is not None)):
                done[name] = found
                resumed.append(name)
                advance()
                continue
            own_seed = (entropy << 32) + zlib.crc32(str(name).encode(errors="replace"))
            yield joblib.delayed(run_task)(
                recipe, name, None if seed is None else own_seed, shared, own
            )

    in_memory = Y is not None or isinstance(data, list | tuple | dict)
    arrivals = run_tasks(unfinished(), in_memory, shared, n_jobs, client)
    with closing(arrivals), progress_bar(progress, total, "fits", "fit") as advance:
        for finished in arrivals:
            done[finished.name] = finished
            if folder and finished.result:
                folder.save(finished, tags[finished.name])
            advance()

    fits = _collect([done[name] for name in tags], matrix, tuple(resumed))
    if fits.errors:
        name, message = next(iter(fits.errors.items()))
        summary = f"{len(fits.errors)} of {len(done)} fits failed; see .errors. {name!r}: {message}"
        warnings.warn(summary, RuntimeWarning, stacklevel=2)
    _repeat_warnings([done[name] for name in tags], expects_convergence=options.get("tol") != 0)
    return fits


def _shared_matrix(data: Any, impute: Any) -> NamedMatrix:
    """Converted and imputed once, so that every fit refers to the same array."""
    table = as_table(data)
    values = imputed(as_matrix(table)) if impute else as_matrix(table)
    samples = sample_labels(table)
    return NamedMatrix(own_copy(values), column_labels(table), samples)


def _hashable(arguments: dict[str, Any]) -> dict[str, Any]:
    """A file of gene sets stands for its content."""
    codata = arguments.get("codata")
    sources = codata.values() if isinstance(codata, dict) else [codata]
    paths = [Path(x) for x in sources if isinstance(x, str | os.PathLike)]
    return arguments | {"files": [path.read_bytes() for path in paths if path.is_file()]}


def _repeat_warnings(tasks: list[Finished], expects_convergence: bool) -> None:
    """Each once, with the fits that gave it."""
    from sklearn.exceptions import ConvergenceWarning

    givers = defaultdict(list)
    for finished in tasks:
        for warning in finished.warnings:
            if not isinstance(warning, ConvergenceWarning):
                givers[type(warning), str(warning)].append(finished.name)
    for (kind, message), names in givers.items():
        warn(kind(f"in the fit{'s' * (len(names) > 1)} {preview(names, 3)}: {message}"))
    unsettled = [x.name for x in tasks if x.result and not x.result.converged]
    if unsettled and expects_convergence:
        warn_not_converged(f"{len(unsettled)} fits did not converge: {preview(unsettled)}")


def _collect(tasks: list[Finished], matrix: Any, resumed: tuple[Any, ...]) -> Fits:
    results = {x.name: x.result for x in tasks if x.result}
    if matrix is not None:
        results = {name: with_matrix(result, matrix) for name, result in results.items()}
    return Fits(
        results=results,
        selections={x.name: x.selection for x in tasks if x.selection},
        errors={x.name: x.error for x in tasks if x.error},
        resumed=resumed,
    )
