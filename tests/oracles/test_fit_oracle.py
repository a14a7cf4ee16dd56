"""`infhs.fit` agrees with the enumerated posterior, within its sampler's Monte Carlo error."""

import functools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import infhs
import plain_fit
from common import tuned
from oracle_problems import simulate
from plain_spike_slab import spike_slab_posterior
from plain_stacking import stack

pytestmark = pytest.mark.filterwarnings("error")

N_SEEDS = 24
# A sound sampler's mean over the seeds is this many standard errors out once in 100,000 times.
STANDARD_ERRORS = stats.t.isf(0.5e-5, N_SEEDS - 1)
# What EP's stopping and quadrature may add, as a share of the value.
EP_ERROR = 1e-3

# Each is a problem and its null probability.
CASES = {
    "independent": ({"n": 40, "p": 5, "effects": (0.8, -0.4)}, 0.5),
    "labels and covariates": (
        {"n": 40, "p": 5, "effects": (0.8, -0.4), "sources": ["two labels"], "n_covariates": 2},
        0.5,
    ),
    "near copies and a number": (
        {"n": 40, "p": 5, "effects": (0.8, 0, 0, 0.3), "correlation": 0.9, "sources": ["number"]},
        0.5,
    ),
    "a likely null": ({"n": 40, "p": 4, "effects": (0.6,)}, 0.95),
    "an unlikely null": ({"n": 40, "p": 4, "effects": (0.35,)}, 0.05),
    # The noise factor differs much between states.
    "few samples": ({"n": 12, "p": 5, "effects": (1.5,), "correlation": 0.5}, 0.5),
    # The limit on a support's size binds, and theta has its whole grid.
    "wide": ({"n": 6, "p": 8, "effects": (3.0,), "sources": ["two labels"]}, 0.5),
}
each_case = pytest.mark.parametrize("name", CASES)
each_family = pytest.mark.parametrize("family", ["gaussian", "probit"])


@functools.cache
def fit_both(name, family):
    settings, null_probability = CASES[name]
    problem = {**simulate(family, **settings), "null_probability": null_probability}
    options = {"tol": 1e-6, "max_iter": 5000, "calibrate": False, "n_threads": 1}
    oracle = plain_fit.fit(**problem)
    ep = infhs.fit_ep(**problem, **options)
    # Among so few samples, each decides the support. The importance weights that leave it out are
    # then truncated, and only reach the page's value with many draws.
    many_draws = functools.partial(tuned.fit, tuning={"leave_one_out_draws": 10_000})
    fit = many_draws if settings["n"] < 10 and family == "gaussian" else infhs.fit
    results = [fit(**problem, **options, seed=seed) for seed in range(N_SEEDS)]

    # "horseshoe" has (1 - W)(1 - W_0), which gives away each run's stacking weight. Mixing the
    # oracle's models at that weight keeps the leave-one-out correction, which it lacks, out of it.
    weights = [1 - r.model_weights["horseshoe"] / ep.model_weights["horseshoe"] for r in results]
    mixtures = [plain_fit.mixture(oracle.ep, oracle.spike_slab, W) for W in weights]
    return SimpleNamespace(
        oracle=oracle, ep=ep, results=results, weights=weights, mixtures=mixtures
    )


def assert_within_monte_carlo_error(runs, expected, allowance=None):
    """`runs` has a row for each seed, and `expected` one row or as many."""
    errors = np.array(runs) - np.array(expected)
    if allowance is None:
        allowance = EP_ERROR * np.abs(np.mean(runs, axis=0))
    standard_error = errors.std(axis=0, ddof=1) / np.sqrt(N_SEEDS)
    error, limit = errors.mean(axis=0), STANDARD_ERRORS * standard_error + allowance
    assert np.all(np.abs(error) <= limit), f"the mean errors {error} exceed {limit}"


@each_family
@each_case
def test_inclusion_probabilities_and_effects(name, family):
    fits = fit_both(name, family)
    signals, exact = [result.signals for result in fits.results], fits.oracle.signals
    assert_within_monte_carlo_error([s.probability for s in signals], exact.probability)
    assert_within_monte_carlo_error([s.effect for s in signals], exact.effect)


@each_family
@each_case
def test_bayes_factor(name, family):
    fits = fit_both(name, family)
    runs = [result.signals.log_bayes_factor for result in fits.results]
    assert_within_monte_carlo_error(runs, fits.oracle.signals.log_bayes_factor)


@each_family
@each_case
def test_means_of_the_mixture(name, family):
    fits = fit_both(name, family)
    fields = ["coef", "intercept", "covariate_coef", "inclusion"]
    if family == "gaussian":
        fields.append("sigma")
    for field in fields:
        assert_within_monte_carlo_error(
            [getattr(result, field) for result in fits.results],
            [getattr(mixture, field) for mixture in fits.mixtures],
        )
    for model in fits.oracle.model_weights:
        assert_within_monte_carlo_error(
            [result.model_weights[model] for result in fits.results],
            [mixture.model_weights[model] for mixture in fits.mixtures],
        )


@each_family
@each_case
def test_sds_of_the_mixture(name, family):
    fits = fit_both(name, family)
    assert_within_monte_carlo_error(
        [result.coef_sd for result in fits.results],
        [mixture.coef_sd for mixture in fits.mixtures],
    )


@each_case
def test_stacking_given_the_held_out_predictors_of_ep(name):
    # Only a Gaussian `loo` is the predictor itself.
    fits = fit_both(name, "gaussian")
    data, horseshoe = fits.oracle.ep.data, fits.oracle.ep.horseshoe

    def standardised(predictor):
        return (predictor - data.F @ data.least_squares) / data.y_scale

    mu_ep, mu_spike_slab = standardised(fits.ep.loo), fits.oracle.spike_slab.loo_predictor
    stacking = stack(
        horseshoe.y_tilde,
        horseshoe.S,
        horseshoe.upsilon,
        mu_ep,
        mu_spike_slab,
        optimism=horseshoe.optimism,
        learn_noise=True,
    )
    assert_within_monte_carlo_error(fits.weights, stacking.weight)

    # On a grid, an interval's end is defined only to within a step.
    assert_within_monte_carlo_error(
        [standardised(result.loo) for result in fits.results],
        stacking.loo_predictor,
        allowance=np.abs(mu_spike_slab - mu_ep) / 200,
    )


@each_family
@each_case
def test_end_to_end(name, family):
    # The oracle's own stacking weight lacks the leave-one-out correction, so this is coarser.
    fits = fit_both(name, family)
    oracle = fits.oracle
    coef = np.mean([result.coef for result in fits.results], axis=0)
    assert_allclose((coef - oracle.coef) / oracle.coef_sd, 0, atol=0.05)
    for model, weight in oracle.model_weights.items():
        runs = [result.model_weights[model] for result in fits.results]
        assert_within_monte_carlo_error(runs, weight, allowance=0.02)


def test_the_oracle_treats_shared_noise_as_more_fixed_effects():
    # With a known noise, N N' in S and V F F' are the same kind of term.
    rng = np.random.default_rng(0)
    X, N, y = rng.normal(size=(20, 3)), rng.normal(size=(20, 2)), rng.normal(size=20)
    ones, S = np.ones((20, 1)), rng.uniform(0.5, 2, size=20)
    prior = {"learn_noise": False, "V": 25, "L": 1, "log_scales": np.zeros(3), "count": 1}

    as_noise = spike_slab_posterior(X, ones, y, S, N=N, **prior)
    as_fixed_effects = spike_slab_posterior(X, np.hstack([ones, N / 5]), y, S, **prior)
    assert_allclose(as_noise.pip, as_fixed_effects.pip)
    assert_allclose(as_noise.beta, as_fixed_effects.beta)
