"""The shortcuts for large problems end where plain sweeps do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from common import tuned
from infhs import LocationPrior, fit_ep, fit_vb
from infhs._engines.ep.working_set import WorkingSet
from infhs.datasets import simulate

NO_WORKING_SET = {"working_set_features": np.inf}
# A working set of 150, and no shortcut.
TUNINGS = {
    tuned.fit_ep: (
        {
            "working_set_size": 150,
            "working_set_features": 1200,
            "working_set_features_per_sample": 1,
        },
        NO_WORKING_SET,
    ),
    tuned.fit_vb: (
        {"working_set_size": 150, "working_set_per_sample": 1},
        {"least_saving": np.inf, "wide_enough_to_hurry": np.inf},
    ),
}


def untidy_study(family, seed=0):
    """With copies, a constant, and co-data of each kind."""
    data, rng = simulate(80, 2000, n_signals=4, family=family, seed=seed), np.random.default_rng(0)
    X = data.X.copy()
    X[:, -20:], X[:, -21] = X[:, :20], 1
    return X, data.y, data.codata | {"score": rng.normal(size=2000) + 2 * (data.coef != 0)}


def both_ways(fit, *arguments, **options):
    return (fit(*arguments, tuning=tuning, **options) for tuning in TUNINGS[fit])


def assert_same_answer(short, plain):
    assert short.converged
    assert (np.abs(short.coef - plain.coef) <= 0.02 * plain.coef_sd).all()
    assert_allclose(short.coef_sd, plain.coef_sd, rtol=0.02)


@pytest.mark.parametrize(
    "family",
    [
        "gaussian",
        "logit",
        "cox",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("student", "probit", "poisson")),
    ],
)
@pytest.mark.filterwarnings("ignore:.*overdispers")
def test_ep_reaches_the_same_fixed_point_in_fewer_sweeps(family):
    covariates = np.random.default_rng(1).normal(size=80)
    short, plain = both_ways(
        tuned.fit_ep, *untidy_study(family), family=family, covariates=covariates, tol=1e-4
    )
    assert_same_answer(short, plain)
    assert_allclose(short.log_evidence, plain.log_evidence, atol=0.02)
    assert short.n_iter < plain.n_iter


@pytest.mark.parametrize(
    ("family", "codata", "prior"),
    [
        ("gaussian", True, None),
        ("gaussian", False, None),
        ("probit", True, None),
        ("gaussian", True, LocationPrior.published()),
    ],
)
def test_vb_reaches_the_same_bound_in_fewer_sweeps(family, codata, prior):
    X, y, sources = untidy_study(family)
    short, plain = both_ways(
        tuned.fit_vb, X, y, sources if codata else None, family=family, prior=prior
    )
    assert_same_answer(short, plain)
    assert_allclose(short.elbo[-1], plain.elbo[-1], atol=0.01)
    assert (np.diff(short.elbo) > -1e-8).all()
    assert short.n_iter < plain.n_iter


def test_ep_falls_back_to_plain_sweeps_if_the_working_set_fails(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(WorkingSet, "sweep", fail)
    short, plain = both_ways(tuned.fit_ep, *untidy_study("gaussian"), tol=1e-3)
    assert_same_answer(short, plain)


@pytest.mark.parametrize("fit", [fit_ep, fit_vb])
def test_any_number_of_threads_gives_the_same_bits(fit):
    data = simulate(40, 9000, n_signals=3, seed=0)
    one, many = (fit(data.X, data.y, data.codata, n_threads=k) for k in (1, 5))
    assert_array_equal([one.coef, one.coef_sd], [many.coef, many.coef_sd])


@pytest.mark.parametrize("fit", [fit_ep, fit_vb])
@pytest.mark.parametrize("n", [2, 3, 30])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:.*equals the outcome under another name")
def test_few_samples_and_no_noise_stay_finite(fit, n):
    X = np.random.default_rng(0).normal(size=(n, 7000))
    result = fit(X, X[:, 0], {"first": np.arange(7000) < 5}, max_iter=30)
    assert np.isfinite([result.coef, result.coef_sd]).all()


def test_chance_correlation_with_the_outcome_is_not_fitted_among_very_many_features():
    data = simulate(100, 250_000, n_test=20, seed=6)
    result = fit_ep(data.X, data.y, data.codata, max_iter=15)
    assert result.converged
    error, spread = (
        np.mean((data.y_test - x) ** 2) for x in (result.predict(data.X_test), data.y.mean())
    )
    assert error < 1.2 * spread


def test_a_nearly_exact_fit_has_the_intervals_of_plain_sweeps():
    data = simulate(100, 10_000, n_signals=3, noise=1e-5, n_test=20, seed=0)
    pooled = fit_ep(data.X, data.y, data.codata)
    plain = tuned.fit_ep(data.X, data.y, data.codata, tol=1e-4, tuning=NO_WORKING_SET)
    assert_allclose(pooled.coef, data.coef, atol=1e-4)
    assert_allclose(*(np.diff(x.predict_interval(data.X_test)) for x in (pooled, plain)), rtol=0.05)
