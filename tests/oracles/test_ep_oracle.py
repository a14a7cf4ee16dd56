"""`infhs.fit_ep` reaches the fixed point and the evidence that the methods page describes."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import infhs
import plain_ep
from oracle_problems import simulate

pytestmark = pytest.mark.filterwarnings("error")

# Both sides stop at a residual of 1e-6. The rest allows for slow contraction, and for their
# different rules of quadrature, whose errors the evidence sums over the features.
TOLERANCE = 1e-3
EVIDENCE_TOLERANCE = 5e-3
# The core's rule for the local scales has an absolute error, which shows in the smallest weights.
QUADRATURE = 1e-4

CLEAR = (1.2, 0, 0, -1.0, 0, 0, 0.8)
TALL = {"n": 80, "p": 30, "effects": CLEAR}
WIDE = {"n": 60, "p": 100, "effects": CLEAR}
PROBLEMS = {
    "tall": TALL,
    "wide": WIDE,
    "tall, correlated": {**TALL, "correlation": 0.7},
    "wide, correlated, two labels": {**WIDE, "correlation": 0.6, "sources": ["two labels"]},
    "tall, three labels": {**TALL, "sources": ["three labels"]},
    "tall, a number with two values": {**TALL, "sources": ["two values"]},
    "wide, a number": {**WIDE, "sources": ["number"]},
    "tall, two sources": {**TALL, "sources": ["three labels", "number"]},
    "tall, covariates": {**TALL, "n_covariates": 2},
    "wide, everything": {
        **WIDE,
        "correlation": 0.5,
        "sources": ["two labels", "number"],
        "n_covariates": 2,
    },
    "tall, a doubtful effect": {**TALL, "effects": (0.4,)},
}


def fit_package(problem, **options):
    return infhs.fit_ep(**problem, **options, tol=1e-6, max_iter=5000, n_threads=1)


@functools.cache
def fit_both(name, family, null_probability):
    problem = {**simulate(family, **PROBLEMS[name]), "null_probability": null_probability}
    return plain_ep.fit_ep(**problem), fit_package(problem)


@pytest.mark.parametrize("null_probability", [0, 0.5, 0.95])
@pytest.mark.parametrize("family", ["gaussian", "probit"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_estimates_and_evidence(name, family, null_probability):
    oracle, result = fit_both(name, family, null_probability)

    # The null model's weight carries the evidence's error into whatever is averaged.
    averaged = TOLERANCE if null_probability == 0 else TOLERANCE + EVIDENCE_TOLERANCE

    assert result.converged
    assert_allclose((result.coef - oracle.coef) / oracle.coef_sd, 0, atol=averaged)
    assert_allclose(result.coef_sd, oracle.coef_sd, rtol=averaged)
    assert abs(result.intercept - oracle.intercept) < averaged * result.intercept_sd
    if "n_covariates" in PROBLEMS[name]:
        error = result.covariate_coef - oracle.covariate_coef
        assert_allclose(error / result.covariate_sd, 0, atol=averaged)
    if family == "gaussian":
        assert_allclose(result.sigma, oracle.sigma, rtol=TOLERANCE)

    assert_allclose(result.tau, oracle.tau, rtol=TOLERANCE)
    assert_allclose(result.gamma, oracle.gamma, atol=TOLERANCE)
    assert_allclose(result.log_evidence, oracle.log_evidence, atol=EVIDENCE_TOLERANCE, rtol=0)
    for model, weight in oracle.model_weights.items():
        assert_allclose(result.model_weights.get(model, 0), weight, atol=EVIDENCE_TOLERANCE / 4)


@pytest.mark.parametrize("family", ["gaussian", "probit"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_shrinkage_weights(name, family):
    for null_probability, tolerance in [(0, TOLERANCE), (0.5, TOLERANCE + EVIDENCE_TOLERANCE)]:
        oracle, result = fit_both(name, family, null_probability)
        assert_allclose(result.inclusion, oracle.inclusion, rtol=tolerance, atol=QUADRATURE)


@pytest.mark.parametrize("family", ["gaussian", "probit"])
def test_gamma_sd_beyond_the_four_clearest(family):
    # The number comes last, as the package lists a curve's further columns after all sources.
    problem = simulate(family, **TALL, sources=["three labels", "two labels", "number"])
    oracle = plain_ep.fit_ep(**problem)
    result = fit_package(problem)

    unclear = np.argsort(np.abs(oracle.gamma) / oracle.gamma_sd)[:-4]
    assert_allclose(result.gamma_sd[unclear], oracle.gamma_sd[unclear], rtol=TOLERANCE)


def test_most_held_out_predictors_of_tall_data_are_the_plain_cavity():
    # One sample among so many seldom moves a cavity by the 0.15 sds that start the correction.
    problem = simulate("gaussian", n=200, p=8, effects=CLEAR, n_covariates=1)
    oracle = plain_ep.fit_ep(**problem)
    result = fit_package(problem, calibrate=False)

    assert np.median(np.abs(result.loo - oracle.loo_predictor)) < 1e-5 * oracle.sigma
