"""The entry point that a user needs."""

from dataclasses import replace
from typing import Any

import numpy as np

from infhs._averaging.few_effects import FewEffects
from infhs._averaging.stacking import stack
from infhs._core.runtime.threads import core_threads
from infhs._ep.fit import Fitted, Settings, run_ep
from infhs._inference.estimate import average
from infhs._inputs.problem import Arguments
from infhs._linalg.gaussian_step import Observations
from infhs._priors import ScalePrior
from infhs._results.averaged import AveragedResult
from infhs._results.ep import FEW_EFFECTS, NO_EFFECTS
from infhs._signals.find import LEVEL, describe_signals, generator_of, no_signals, search_from
from infhs._support.types import Seed


def _with_few_effects(fitted: Fitted, rng: np.random.Generator) -> AveragedResult:
    result, describer, estimate, posterior, choice = fitted
    problem, likelihood = describer.problem, describer.likelihood
    if problem.p == 0:
        return AveragedResult(**vars(result), signals=no_signals(result))
    sites, team = result.sample_sites, describer.team
    observed = posterior.observed if sites is None else Observations(**sites)
    found = search_from(result, problem.design, problem.feature_variance, observed, rng, team)
    few = FewEffects(found)
    rival = few.estimate(estimate, likelihood)
    weight, held_out = stack(estimate.held_out, rival.held_out, posterior, choice)
    estimate = average(estimate, rival, weight, likelihood)._replace(held_out=held_out)
    weights = {name: (1 - weight) * own for name, own in result.model_weights.items()}
    weights[NO_EFFECTS] += weight * few.null_probability
    weights[FEW_EFFECTS] = weight * (1 - few.null_probability)
    result = replace(
        result,
        **describer.fields(estimate, describer.posterior(estimate)),
        model_weights=weights,
        rivals=few.rivals(weight),
    )
    return AveragedResult(**vars(result), signals=describe_signals(result, found, LEVEL))


def fit(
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
    seed: Seed = None,
    n_threads: int | None = None,
    progress: bool = False,
    tol: float = 1e-3,
    max_iter: int = 300,
    calibrate: bool = True,
    null_probability: float = 0.5,
    client: Any = None,
) -> AveragedResult:
    """Predicts the outcome, and finds the features that have effects. Start with this.

    It averages three accounts of the data: that no feature has an effect; `fit_ep`'s horseshoe,
    which learns what the co-data means; and `find_signals`' few effects on a dense background.

    Args:
        X, y, codata, family, prior, covariates, standardize, impute, offset: as for `fit_ep`.
        seed: for the sampler. None is 0, so that the same data give the same result.
        n_threads, progress, tol, max_iter, calibrate, null_probability, client: as for `fit_ep`.

    Returns:
        An `AveragedResult`, which is an `EPResult` with `signals`.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(100, 200, n_signals=3, n_test=5, seed=0)
        >>> result = infhs.fit(data.X, data.y, data.codata)
        >>> result.predict_interval(data.X_test).shape
        (5, 2)
        >>> set(result.signals.select(fdr=0.1).support) <= set(data.support)
        True
    """
    given = Arguments(X, y, codata, covariates, standardize, impute, offset, True, client)
    settings = Settings(family, prior, progress, tol, max_iter, calibrate, null_probability)
    rng = generator_of(seed)
    with core_threads(n_threads) as team:
        return _with_few_effects(run_ep(given, settings, team), rng)
