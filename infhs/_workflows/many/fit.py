"""The entry point for many fits."""

import inspect
import os
import warnings
from collections.abc import Sized
from dataclasses import replace
from typing import Any

from infhs._data.columns import Column
from infhs._data.features import read_features
from infhs._data.names import repeated
from infhs._data.samples import labels_to_follow
from infhs._data.storage import storage_of
from infhs._results.archive import Sibling
from infhs._results.fits import Fits
from infhs._support.checks import preview
from infhs._support.types import Seed
from infhs._workflows.many.batch import Batch, Completed, repeat_warnings
from infhs._workflows.many.folder import Folder
from infhs._workflows.many.sharing import check_sharing
from infhs._workflows.many.tasks import Shared, outcomes_of, problems_of
from infhs._workflows.selection.recipe import METHODS, Recipe


def fit_many(
    data: Any,
    Y: Any = None,
    codata: Any = None,
    *,
    covariates: Any = None,
    share_codata: bool = False,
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

    With `share_codata`, the problems have one set of co-data effects gamma, which maximises their
    summed evidence. One outcome seldom has enough effects to show what its co-data means.

    Args:
        data: a list, dict or generator of `(X, y, codata)` or `(X, y, codata, covariates)`. Or one
            X of shape (n, p), if Y is given.
        Y: a table, dict or array of shape (n, outcomes). For "cox", a dict of such y. Default None.
        codata: for every problem that does not bring its own: a table or dict with p rows, or gene
            sets. Default None.
        covariates: for every problem that does not bring its own, of shape (n, q). Default None.
        share_codata: learn one set of co-data effects from all the problems, which may have
            different features. A generator's problems are then kept in a temporary file. Default
            False.
        method: "auto" for `infhs.fit`, which may improve in a later release, or "ep", "vb" or
            "gibbs" for that engine. Default "auto".
        selection: select features within each fit, and predict from those alone: "fdr" by their
            PIPs, "dss" by a lasso on the fitted values, "threshold" or "top" by `inclusion`, or
            "interval" if their intervals exclude 0. "dss-1se" is DSS with `rule="1se"`, and
            "dss-refit" with `refit=True`. Default None.
        max_features: the size for "top", or for DSS in place of its own choice. Default None.
        threshold: for "threshold", the `inclusion` to exceed. Default 0.5.
        fdr: for "fdr", the false discovery rate. Default 0.1.
        out: a folder in which each fit is saved as it arrives. Another run with the same folder
            skips those whose data and settings are unchanged. Default None.
        n_jobs: how many local processes, of one thread each. 1 fits in turn in this process, on all
            threads. Default -1, which is one for each core.
        client: a `distributed.Client`, to run on its cluster instead. Default None.
        seed: for any sampler. Each problem's draws depend on it and on the problem's name alone.
            Default None, which is each engine's own default.
        progress: show a progress bar. Default False.
        options: further arguments of the engine, such as `family` or `prior`.

    Returns:
        `Fits`, with a result or an error for each problem, and any shared `prior`.

    Raises:
        TypeError: a problem is not in one of those forms.
        ValueError: the method, family or selection is unknown, or they do not go together. What
            an engine refuses, be it data or one of its own settings, goes into `errors` instead.

    Warns:
        RuntimeWarning: some fits failed.
        UserWarning: the fits' own warnings come once each, with their names.
        ConvergenceWarning: some fits, or the shared effects, did not converge.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(80, 50, n_signals=3, seed=0)
        >>> infhs.fit_many(data.X, {"a": data.y, "b": -data.y}, data.codata, n_jobs=1)
        Fits(2 results, 0 errors)
    """
    import joblib

    recipe = Recipe(method, selection, max_features, threshold, options, fdr)
    inspect.signature(METHODS[recipe.name]).bind(None, None, **options)
    if share_codata:
        check_sharing(recipe)
    folder = None if out is None else Folder(out)
    common, placeholder, matrix = {"codata": codata, "covariates": covariates}, None, None
    if Y is None:
        problems = problems_of(data)
        total = len(data) if isinstance(data, Sized) else None
    else:
        columns, X = outcomes_of(Y), read_features(data)
        if twice := repeated([name for name, _ in columns]):
            raise ValueError(f"Y has these names more than once: {preview(twice)}")
        problems, total = ((name, {"y": y}) for name, y in columns), len(columns)
        labels = [y.row_labels for _, y in columns if isinstance(y, Column)]
        if len(set(filter(None, labels))) > 1:
            X = replace(X, index=labels_to_follow(X.index, labels))
        common["X"] = X = replace(X, storage=storage_of(X.storage.loaded().for_result()))
        # Every result refers to one matrix, unless a fit makes its own by what its outcome is.
        if not options.get("log_cpm"):
            matrix = (X.storage.filled() if options.get("impute") else X.storage).values
            placeholder = Sibling(f"_features-{joblib.hash(matrix) if folder else ''}.npz")
        if folder and placeholder:
            folder.share(placeholder, matrix)
    batch = Batch(recipe, Shared(common, placeholder), folder, n_jobs, client, seed, progress)
    in_memory = Y is not None or isinstance(data, list | tuple | dict)
    completed = batch.run(problems, total, in_memory, share_codata)
    fits = collect_fits(completed, matrix)
    repeat_warnings(completed.finished, expects_convergence=options.get("tol") != 0)
    return fits


def collect_fits(completed: Completed, matrix: Any) -> Fits:
    """With one warning for all that failed."""
    tasks = completed.finished
    results = {x.name: x.result for x in tasks if x.result}
    if matrix is not None:
        results = {name: result._with_matrix(matrix) for name, result in results.items()}
    if errors := {x.name: x.error for x in tasks if x.error}:
        name, message = next(iter(errors.items()))
        summary = f"{len(errors)} of {len(tasks)} fits failed; see .errors. {name!r}: {message}"
        warnings.warn(summary, RuntimeWarning, stacklevel=3)
    return Fits(
        results=results,
        selections={x.name: x.selection for x in tasks if x.selection},
        errors=errors,
        resumed=completed.resumed,
        prior=completed.prior,
    )
