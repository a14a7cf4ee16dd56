"""The shortcuts for large problems end where plain sweeps do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from common.scenarios import untidy_study
from infhs import LocationPrior, fit_ep, fit_vb
from infhs._engines.ep import inner_iterations as rounds
from infhs._engines.ep.working_set import WorkingSet
from infhs._linalg import pools
from infhs.datasets import simulate


@pytest.fixture
def both_ways(monkeypatch):
    """Fits with a working set of 150, and with no shortcut."""
    monkeypatch.setattr(pools, "_FEWEST", 150)
    monkeypatch.setattr(pools, "_PER_SAMPLE", 1)
    for name, value in (("_SIZE", 150), ("_FEWEST_FEATURES", 1200), ("_FEWEST_PER_SAMPLE", 1)):
        monkeypatch.setattr(rounds, name, value)

    def fit_twice(fit, *arguments, **options):
        short = fit(*arguments, **options)
        with monkeypatch.context() as patch:
            patch.setattr(pools, "_LEAST_SAVING", np.inf)
            patch.setattr(rounds, "_FEWEST_FEATURES", np.inf)
            patch.setattr("infhs._engines.vb.ascent._WIDE", np.inf)
            return short, fit(*arguments, **options)

    return fit_twice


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
def test_ep_reaches_the_same_fixed_point_in_fewer_sweeps(family, both_ways):
    covariates = np.random.default_rng(1).normal(size=80)
    short, plain = both_ways(
        fit_ep, *untidy_study(family), family=family, covariates=covariates, tol=1e-4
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
def test_vb_reaches_the_same_bound_in_fewer_sweeps(family, codata, prior, both_ways):
    X, y, sources = untidy_study(family)
    short, plain = both_ways(fit_vb, X, y, sources if codata else None, family=family, prior=prior)
    assert_same_answer(short, plain)
    assert_allclose(short.elbo[-1], plain.elbo[-1], atol=0.01)
    assert (np.diff(short.elbo) > -1e-8).all()
    assert short.n_iter < plain.n_iter


def test_ep_falls_back_to_plain_sweeps_if_the_working_set_fails(both_ways, monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(WorkingSet, "assess", fail)
    short, plain = both_ways(fit_ep, *untidy_study("gaussian"), tol=1e-3)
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


def test_chance_likeness_to_the_outcome_is_not_fitted_among_very_many_features():
    data = simulate(100, 250_000, n_test=20, seed=6)
    result = fit_ep(data.X, data.y, data.codata, max_iter=15)
    assert result.converged
    error, spread = (
        np.mean((data.y_test - x) ** 2) for x in (result.predict(data.X_test), data.y.mean())
    )
    assert error < 1.2 * spread


def test_a_nearly_exact_fit_has_the_intervals_of_plain_sweeps(monkeypatch):
    data = simulate(100, 10_000, n_signals=3, noise=1e-5, n_test=20, seed=0)
    pooled = fit_ep(data.X, data.y, data.codata)
    monkeypatch.setattr(rounds, "_FEWEST_FEATURES", np.inf)
    plain = fit_ep(data.X, data.y, data.codata, tol=1e-4)
    assert_allclose(pooled.coef, data.coef, atol=1e-4)
    assert_allclose(*(np.diff(x.predict_interval(data.X_test)) for x in (pooled, plain)), rtol=0.05)
