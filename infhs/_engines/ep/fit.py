"""The entry point of expectation propagation."""

from typing import Any, NamedTuple

import numpy as np

from infhs._core.runtime.team import Team
from infhs._core.runtime.threads import core_threads
from infhs._data.problem import Arguments, Problem, prepare
from infhs._engines.ep.describe import cost_of_choice, describe_horseshoe, estimate_of, tilt
from infhs._engines.ep.engine import Propagation
from infhs._engines.ep.estimate import Estimate, average
from infhs._engines.ep.iteration import Run, propagate
from infhs._engines.ep.null import weigh_null
from infhs._engines.ep.predictions import Describer
from infhs._linalg.gaussian_step import Observations, Posterior
from infhs._models.families import ASSUMED_FAMILY, family_named
from infhs._models.families.base import Family
from infhs._models.priors import ScalePrior
from infhs._results.ep import HORSESHOE, NO_EFFECTS, EPResult
from infhs._support.checks import check_count, check_fraction, check_positive
from infhs._support.reporting import progress_bar, warn_not_converged
from infhs._support.types import Floats


class Settings(NamedTuple):
    family: str
    prior: ScalePrior | None
    progress: bool
    tol: float
    max_iter: int
    calibrate: bool
    null_probability: float

    def checked(self) -> tuple[Family, ScalePrior]:
        family = family_named(self.family, "ep")
        check_positive("tol", self.tol, allow_zero=True)
        check_count("max_iter", self.max_iter)
        check_fraction("null_probability", self.null_probability, allow_zero=True)
        prior = ScalePrior() if self.prior is None else self.prior
        if not isinstance(prior, ScalePrior):
            raise TypeError(
                f"fit and fit_ep take a ScalePrior, got {prior!r}; see fit_vb and fit_gibbs"
            )
        return family, prior


class Fitted(NamedTuple):
    """An estimate, and what it takes to average it with another or to make it a result."""

    estimate: Estimate
    own_fields: dict[str, Any]  # those of a result that no other estimate changes
    model_weights: dict[str, float]
    describer: Describer
    posterior: Posterior  # of the horseshoe's last sweep
    cost_of_choice: float
    # The horseshoe's own, so that the sampler's data do not depend on `null_probability`.
    likelihood_state: Floats
    observed: Observations

    def result(self) -> EPResult:
        fields = self.describer.fields(self.estimate, self.posterior.single_precision)
        return EPResult(**fields, **self.own_fields, model_weights=self.model_weights)


def propagate_problem(problem: Problem, settings: Settings, team: Team) -> tuple[Propagation, Run]:
    engine, max_iter = Propagation(problem, *settings.checked(), team), settings.max_iter
    # A sweep that overflows is noticed by its mismatch, and taken back.
    with progress_bar(settings.progress, max_iter, "EP") as advance, np.errstate(all="ignore"):
        return engine, propagate(engine, settings.tol, max_iter, advance)


def run_ep(given: Arguments, settings: Settings, team: Team) -> Fitted:
    (family, prior), tol, max_iter = settings.checked(), settings.tol, settings.max_iter
    problem = prepare(given, family, prior, team)
    engine, (best, trace, converged) = propagate_problem(problem, settings, team)
    engine.likelihood.check_fit(best.state.likelihood, best.posterior)
    tilted = tilt(engine, best)
    estimate = estimate_of(engine, best, tilted)
    horseshoe = describe_horseshoe(engine, best, tilted)
    choice = cost_of_choice(best, tilted)
    variance = best.posterior.leave_one_out()[1]
    observed = engine.likelihood.as_normal(estimate.likelihood, estimate.held_out, variance)
    horseshoe["sample_sites"] = None if family.is_normal else observed._asdict()
    del tilted  # before the average, which is when a fit holds the most memory
    null = weigh_null(
        engine, best, prior, horseshoe["log_evidence"], settings.null_probability, tol
    )
    weight = null[1] if null else 0.0
    if null:
        estimate = average(estimate, *null, engine.likelihood)
    if tol > 0 and not converged:
        sampler = ", or use the exact sampler, fit_gibbs(..., prior=ScalePrior())"
        warn_not_converged(
            f"expectation propagation did not converge in {max_iter} sweeps (mismatch "
            f"{best.mismatch:.2g}); raise max_iter"
            + sampler
            * ("gibbs" in set(family.engines) & set(prior.engines))
        )
    run = {"n_iter": len(trace), "converged": converged, "mismatch": np.array(trace)}
    asked = {"family": family.name, "prior": prior, "null_probability": settings.null_probability}
    return Fitted(
        estimate=estimate,
        own_fields=horseshoe | run | asked,
        model_weights={NO_EFFECTS: weight, HORSESHOE: 1 - weight},
        describer=Describer(problem, family, engine.likelihood, settings.calibrate, team),
        posterior=best.posterior,
        cost_of_choice=choice,
        likelihood_state=best.state.likelihood,
        observed=observed,
    )


def fit_ep(
    X: Any,
    y: Any,
    codata: Any = None,
    *,
    family: str = ASSUMED_FAMILY,
    prior: ScalePrior | None = None,
    covariates: Any = None,
    standardize: bool = True,
    impute: str | None = None,
    log_cpm: bool = False,
    offset: Any = None,
    strata: Any = None,
    entry: Any = None,
    n_threads: int | None = None,
    progress: bool = False,
    tol: float = 1e-2,
    max_iter: int = 300,
    calibrate: bool = True,
    null_probability: float = 0.5,
    client: Any = None,
) -> EPResult:
    """Fits the scale prior by expectation propagation. `fit` builds on it, and predicts better.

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
        log_cpm: X holds counts, and the features are log2(1 + counts per million), also when
            predicting. A sample's total is over the features of the fit.
        offset: for "poisson", the logarithm of each sample's exposure.
        strata: for "cox", each sample's group with a baseline hazard of its own, such as its
            cohort. A table gives one to each combination of its columns.
        entry: for "cox", the time after which each sample was under observation. None is 0.
        n_threads: None takes all that the process may use. The result is the same.
        progress: show a progress bar.
        tol: stop when a whole, undamped update would move no mean by this many posterior
            standard deviations, and no scale by this fraction. Single coefficients may move
            more where the features are linked. 0 runs to `max_iter`.
        max_iter: the most sweeps. Reaching it warns, unless `tol` is 0, and gives the best one.
        calibrate: for two classes, make the probabilities as bold or as timid as the
            leave-one-out predictions bear out.
        null_probability: the prior probability that no feature has an effect. The fit is averaged
            with that model by their evidence. 0 gives the horseshoe alone.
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
    given = Arguments(X, y, codata, covariates, standardize, impute, offset, True, client, log_cpm)
    given = given._replace(strata=strata, entry=entry)
    settings = Settings(family, prior, progress, tol, max_iter, calibrate, null_probability)
    with core_threads(n_threads) as team:
        return run_ep(given, settings, team).result()
