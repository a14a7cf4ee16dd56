"""The entry point of variational Bayes."""

from typing import Any

from infhs._core.runtime.threads import core_threads
from infhs._data.problem import Arguments
from infhs._engines.vb.run import Settings, run_vb
from infhs._models.families import ASSUMED_FAMILY, family_named
from infhs._models.priors import LocationPrior
from infhs._results.vb import VBResult
from infhs._support.checks import check_count, check_positive
from infhs._support.reporting import warn_not_converged


def fit_vb(
    X: Any,
    y: Any,
    codata: Any = None,
    *,
    family: str = ASSUMED_FAMILY,
    prior: LocationPrior | None = None,
    covariates: Any = None,
    standardize: bool = True,
    impute: str | None = None,
    log_cpm: bool = False,
    n_threads: int | None = None,
    progress: bool = False,
    tol: float = 1e-3,
    max_iter: int = 1000,
    accelerate: bool = True,
    client: Any = None,
) -> VBResult:
    """Fits Busatto and van de Wiel's informative horseshoe by their variational Bayes.

    The outcome depends on X beta, and feature j's co-data z_j shifts its local scale:

        beta_j ~ N(0, sigma^2 tau^2 lambda_j^2),    lambda_j ~ Cauchy(z_j' gamma, s0), above 0.

    It predicts much like a ridge with a penalty for each group. `fit` usually predicts better.

    Args:
        X: the features, of shape (n, p), with no column of ones: an array, a table, a sparse
            matrix, an AnnData, a Dask array, or the path of a .bed, VCF, .pgen or .traw file.
        y: the outcome, of shape (n,): numbers, or any two labels.
        codata: what is known of the features: a table or dict with p rows and a column for each
            source; gene sets, as a dict of lists or a GMT file; or a list of (p, k) matrices to use
            as given. Default None.
        family: "gaussian" or "probit". Default "gaussian".
        prior: a `LocationPrior`. Default None, which is `LocationPrior()`.
        covariates: fixed effects that are not shrunk, such as age or sex, of shape (n, q). Text
            becomes indicators. Default None.
        standardize: put the prior on features scaled to unit variance. Results are in your units
            either way. Default True.
        impute: "mean" fills each missing feature with its mean here, also when predicting. Default
            None, which refuses missing values, except in a .bed file.
        log_cpm: X holds counts, and the features are log2(1 + counts per million), also when
            predicting. Default False.
        n_threads: how many to use. The result is the same for any number. Default None, which is
            all that the process may use.
        progress: show a progress bar. Default False.
        tol: stop when the lower bound gains less than this. 0 runs to `max_iter`. Default 0.001.
        max_iter: the most sweeps. Default 1000.
        accelerate: add Newton steps and extrapolation to the paper's coordinate ascent. Default
            True.
        client: a Dask client, on whose workers the blocks of a Dask or Zarr array X then stay.
            Default None.

    Returns:
        A `VBResult`, with `coef`, `predict`, `summary` and `elbo`. Its `inclusion` is each
        feature's shrinkage weight, which ranks and is no probability.

    Raises:
        ValueError: the data do not fit together, have missing values or do not suit the family, or
            a setting is out of range.
        TypeError: `prior` is of another kind.
        MemoryError: the fit would not fit in memory. It says so before it starts.

    Warns:
        ConvergenceWarning: it reached `max_iter`, and `tol` is not 0.
        InputWarning: an input was not read just as it stands.
        UserWarning: the data show an artefact, such as repeated samples or co-data from this very
            outcome, or do not look like the family.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(80, 50, n_signals=3, seed=0)
        >>> infhs.fit_vb(data.X, data.y, data.codata).converged
        True
    """
    outcome = family_named(family, "vb")
    check_positive("tol", tol, allow_zero=True)
    check_count("max_iter", max_iter)
    prior = LocationPrior() if prior is None else prior
    if not isinstance(prior, LocationPrior):
        raise TypeError(f"fit_vb takes a LocationPrior, got {prior!r}; see fit_ep and fit_gibbs")

    given = Arguments(X, y, codata, covariates, standardize, impute, client=client, log_cpm=log_cpm)
    with core_threads(n_threads) as team:
        result = run_vb(given, Settings(outcome, prior, progress, tol, max_iter, accelerate), team)
    if tol > 0 and not result.converged:
        remedy = "raise max_iter" if accelerate else "raise max_iter, or use accelerate=True"
        warn_not_converged(f"variational Bayes did not converge in {max_iter} sweeps; {remedy}")
    return result
