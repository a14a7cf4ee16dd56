"""The entry point of expectation propagation."""

from typing import Any

import numpy as np

from infhs._core.runtime.threads import core_threads
from infhs._ep.describe import describe_fit
from infhs._ep.iteration import propagate
from infhs._ep.sweep import Propagation
from infhs._families import family_named
from infhs._inputs.problem import Arguments, prepare
from infhs._priors import ScalePrior
from infhs._results.ep import EPResult
from infhs._support.checks import check_count, check_positive
from infhs._support.reporting import progress_bar, warn_not_converged


def fit_ep(
    X: Any,
    y: Any,
    codata: Any = None,
    *,
    family: str = "gaussian",
    prior: ScalePrior | None = None,
    covariates: Any = None,
    standardize: bool = True,
    impute: str | None = None,
    offset: Any = None,
    n_threads: int | None = None,
    progress: bool = False,
    tol: float = 1e-3,
    max_iter: int = 300,
    calibrate: bool = True,
    client: Any = None,
) -> EPResult:
    """Fits the scale prior by expectation propagation. This is the engine to start with.

    Args:
        X: samples by features, with no column of ones: an array, a table, a sparse matrix, an
            AnnData, a Dask array, or the path of a PLINK .bed file, which is read in place with
            its missing calls at their variant's mean. It may have no columns if there are
            covariates.
        y: numbers, counts or any two labels. For "cox", two columns (time, event), or
            scikit-survival's structured array.
        codata: a table or dict with a row per feature and a column per source; gene sets, as a
            dict of lists or a GMT file; or a list of matrices to use as given. None is none.
        family: "gaussian", "student", "probit", "logit", "poisson" or "cox".
        prior: None is `ScalePrior()`.
        covariates: columns that are not shrunk, such as age or sex.
        standardize: put the prior on features scaled to unit variance.
        impute: "mean" fills each missing feature with its mean here, also when predicting.
        offset: for "poisson", the logarithm of each sample's exposure.
        n_threads: None takes all that the process may use. The result is the same.
        progress: show a progress bar.
        tol: stop when a whole, undamped update would move no mean by this many posterior
            standard deviations, and no standard deviation or scale by this fraction. 0 runs
            to `max_iter`.
        max_iter: the most sweeps. Reaching it warns, unless `tol` is 0, and gives the best one.
        calibrate: for two classes, make the probabilities as bold or as timid as the
            leave-one-out predictions bear out.
        client: a Dask client. The blocks of a Dask or Zarr array X then stay on its workers.

    Returns:
        An `EPResult`.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(80, 200, n_signals=5, seed=0)
        >>> result = infhs.fit_ep(data.X, data.y, data.codata)
        >>> bool(result.ranking()[0] in data.support)
        True
    """
    outcome = family_named(family, "ep")
    check_positive("tol", tol, allow_zero=True)
    check_count("max_iter", max_iter)
    prior = ScalePrior() if prior is None else prior
    if not isinstance(prior, ScalePrior):
        raise TypeError(f"fit_ep takes a ScalePrior, got {prior!r}; see fit_vb and fit_gibbs")

    with core_threads(n_threads) as team:
        problem = prepare(
            Arguments(X, y, codata, covariates, standardize, impute, offset, True, client),
            outcome,
            prior,
            team,
        )
        engine = Propagation(problem, outcome, prior, team)
        # A sweep that overflows is noticed by its mismatch, and taken back.
        with progress_bar(progress, max_iter, "EP") as advance, np.errstate(all="ignore"):
            best, trace = propagate(engine, tol, max_iter, advance)
        engine.likelihood.check_fit(best.state.likelihood, best.posterior)
        result = EPResult(
            **describe_fit(engine, best, calibrate),
            family=family,
            n_iter=len(trace),
            converged=best.mismatch < tol,
            prior=prior,
            mismatch=np.array(trace),
        )
    if tol > 0 and not result.converged:
        sampler = ", or use the exact sampler, fit_gibbs(..., prior=ScalePrior())"
        warn_not_converged(
            f"expectation propagation did not converge in {max_iter} sweeps (mismatch "
            f"{best.mismatch:.2g}); raise max_iter" + sampler * ("gibbs" in outcome.engines)
        )
    return result
