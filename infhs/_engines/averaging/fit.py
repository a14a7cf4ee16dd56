"""The entry point that a user needs."""

from functools import partial
from typing import Any

import numpy as np

from infhs._core.runtime.threads import core_threads
from infhs._data.problem import Arguments
from infhs._engines.averaging.classes import fit_classes
from infhs._engines.averaging.spike_slab_estimate import FewEffects
from infhs._engines.averaging.stacking import stack
from infhs._engines.ep.estimate import average
from infhs._engines.ep.fit import Fitted, Settings, run_ep
from infhs._engines.ep.redundancy import even_gram
from infhs._engines.spike_slab.find import (
    LEVEL,
    describe_signals,
    draw_seed,
    generator_of,
    guide_of,
    no_signals,
)
from infhs._engines.spike_slab.posterior import search
from infhs._models.families import ASSUMED_FAMILY, MULTINOMIAL
from infhs._models.priors import ScalePrior
from infhs._results.averaged import AveragedResult, SamplerInputs
from infhs._results.ep import FEW_EFFECTS, HORSESHOE, NO_EFFECTS
from infhs._support.types import Seed


def _with_few_effects(fitted: Fitted, seed: int) -> AveragedResult:
    estimate, own_fields, weights, describer, posterior, choice, state, observed = fitted
    problem, likelihood, team = describer.problem, describer.likelihood, describer.team
    if problem.p == 0:
        return AveragedResult(**vars(result := fitted.result()), signals=no_signals(result))
    variance = posterior.leave_one_out()[1]
    cavities, prior = own_fields["cavities"], own_fields["prior"]
    inclusion = estimate.inclusion / weights[HORSESHOE]
    guide = guide_of(cavities, inclusion, prior, problem.n, own_fields["null_probability"])
    design, family, rng = problem.design, describer.family, np.random.default_rng(seed)
    gram = partial(even_gram, problem, design, team) if posterior.single_precision else None
    found = search(design, problem.feature_variance, family, observed, guide, rng, team, gram)
    few = FewEffects(found)
    rival = few.estimate(estimate._replace(likelihood=state), likelihood)
    weight, held_out = stack(
        estimate.held_out, rival.held_out, observed, variance, choice, family.has_noise
    )
    weights = {name: (1 - weight) * own for name, own in weights.items()}
    weights[NO_EFFECTS] += weight * few.null_probability
    weights[FEW_EFFECTS] = weight * (1 - few.null_probability)
    converged = own_fields["converged"] and found.chain.converged
    result = fitted._replace(
        estimate=average(estimate, rival, weight, likelihood)._replace(held_out=held_out),
        own_fields=own_fields | {"rivals": few.rivals(weight), "converged": converged},
        model_weights=weights,
    ).result()
    return AveragedResult(
        **vars(result),
        signals=describe_signals(result, found, LEVEL),
        sampler_inputs=SamplerInputs(seed, guide.start, observed._asdict()),
    )


def fit(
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
    seed: Seed = None,
    n_threads: int | None = None,
    progress: bool = False,
    tol: float = 1e-2,
    max_iter: int = 300,
    calibrate: bool = True,
    null_probability: float = 0.5,
    client: Any = None,
) -> Any:
    """Predicts the outcome, and finds the features that have effects. Start with this.

    It averages three accounts of the data: that no feature has an effect; `fit_ep`'s horseshoe,
    which learns what the co-data means; and `find_signals`' few effects on a dense background.

    Args:
        X, y, codata, covariates, standardize, impute, log_cpm: as for `fit_ep`.
        offset, strata, entry: as for `fit_ep`.
        family: as for `fit_ep`, or "multinomial" for any number of classes.
        prior: None is `ScalePrior()`. The `prior` of `Fits` brings co-data effects with it.
        seed: for the sampler. None is 0, so that the same data give the same result.
        n_threads, progress, tol, max_iter, calibrate, null_probability, client: as for `fit_ep`.

    Returns:
        An `AveragedResult`, which is an `EPResult` with `signals`. For "multinomial", a
        `MultinomialResult`, which holds one for each class.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(100, 200, n_signals=3, n_test=5, seed=0)
        >>> result = infhs.fit(data.X, data.y, data.codata)
        >>> result.predict_interval(data.X_test).shape
        (5, 2)
        >>> set(result.signals.select(fdr=0.1).support) <= set(data.support)
        True
    """
    given = Arguments(X, y, codata, covariates, standardize, impute, offset, True, client, log_cpm)
    given = given._replace(strata=strata, entry=entry)
    settings = Settings(family, prior, progress, tol, max_iter, calibrate, null_probability)
    rng = generator_of(seed)
    with core_threads(n_threads) as team:

        def fit_one(given: Arguments, settings: Settings) -> AveragedResult:
            return _with_few_effects(run_ep(given, settings, team), draw_seed(rng))

        if family == MULTINOMIAL.name:
            return fit_classes(fit_one, given, settings, rng, team)
        return fit_one(given, settings)
