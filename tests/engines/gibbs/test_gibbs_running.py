"""A default run goes on until it has converged. Any other has the length that was asked for."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from infhs import fit_ep, fit_gibbs, fit_vb, select_dss
from infhs._engines.gibbs import running
from infhs.datasets import simulate

DATA = simulate(20, 30, n_signals=2, seed=0)


def fit(**options):
    return fit_gibbs(DATA.X, DATA.y, DATA.codata, seed=0, **options)


@pytest.fixture
def short_defaults(monkeypatch):
    """Their 40 draws can never have an effective size of 100."""
    monkeypatch.setattr(running, "_DRAWS", 10)
    monkeypatch.setattr(running, "_WARMUP", 5)
    monkeypatch.setattr(running, "_SHORT_WARMUP", 5)


@pytest.mark.usefixtures("short_defaults")
def test_the_thin_doubles_up_to_its_cap_and_the_draws_keep_their_shape():
    with pytest.warns(ConvergenceWarning, match="in 155 sweeps.*a thin above 8"):
        result = fit()
    with pytest.warns(ConvergenceWarning, match="raise draws or thin"):
        whole = fit(draws=150)
    assert result.n_iter == whole.n_iter == 5 + 10 * (1 + 2 + 4 + 8)
    assert_array_equal(result.draws["coef"], whole.draws["coef"][:, 77::8])
    assert_allclose(result.coef, result.draws["coef"].mean(axis=(0, 1)))


@pytest.mark.usefixtures("short_defaults")
@pytest.mark.parametrize("given", [{"draws": 10}, {"warmup": 5}, {"thin": 1}])
def test_any_explicit_length_is_kept(given):
    with pytest.warns(ConvergenceWarning):
        assert fit(**given).n_iter == 15


def test_it_stops_at_the_first_draws_that_have_converged(monkeypatch):
    monkeypatch.setattr(running, "_DRAWS", 100)
    monkeypatch.setattr(running, "_SHORT_WARMUP", 200)
    result = fit()
    assert result.converged
    assert result.n_iter in (200 + 300, 200 + 700, 200 + 1500)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("threads", [1, 3])
def test_the_progress_bar_shows_the_worst_mixing_and_changes_no_draw(capsys, monkeypatch, threads):
    monkeypatch.setattr(running, "_SMALL_SWEEP", 0)
    monkeypatch.setattr(running, "_DRAWS_BETWEEN_REPORTS", 7)
    result = fit(draws=30, warmup=10, progress=True, n_threads=threads)
    rhat, ess = result.diagnostics["rhat"].max(), result.diagnostics["ess_bulk"].min()
    last = capsys.readouterr().err.split("\r")[-1]
    assert "160/160" in last
    assert f"R-hat {rhat:.2f}, ESS {ess:.0f}" in last
    assert_array_equal(result.draws["coef"], fit(draws=30, warmup=10, n_threads=2).draws["coef"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the chains have not converged")
@pytest.mark.parametrize(("family", "p"), [("probit", 80), ("logit", 80), ("gaussian", 400)])
def test_draws_that_fit_noise_exactly_do_not_say_that_it_predicts(family, p):
    def verdict(seed):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(40, p)), rng.normal(size=40)
        y, codata = y if family == "gaussian" else y > 0, {"kind": rng.choice(["a", "b"], p)}
        result = fit_gibbs(X, y, codata, family=family, chains=2, draws=500, warmup=300, seed=0)
        return result.verdicts()[0].partition(".")[0]

    verdicts = list(map(verdict, range(8)))
    assert "Yes" not in verdicts
    assert verdicts.count("No") >= 6


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "student"])
@pytest.mark.filterwarnings("ignore:the chains have not converged")
def test_a_default_run_is_no_surer_than_ep_that_noise_predicts(family):
    """The draws alone say Yes to a quarter of such sets. bench/findings/verdicts.py has rates."""
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(50, 300)), rng.normal(size=50)
        gain = fit_gibbs(X, y, family=family, seed=0).held_out_gain
        assert gain < fit_ep(X, y, family=family).held_out_gain + 0.5


@pytest.mark.filterwarnings("ignore:the chains have not converged")
def test_a_long_tail_does_not_hide_an_interval_that_excludes_zero():
    result = fit(chains=2, draws=500, warmup=10)
    draws = result.draws["coef"].copy()
    draws[..., 5] = np.exp(3 * np.random.default_rng(0).normal(size=(2, 500)))
    moments = {"coef": draws.mean(axis=(0, 1)), "coef_sd": draws.std(axis=(0, 1))}
    result = replace(result, draws=result.draws | {"coef": draws}, **moments)
    assert result.coef[5] < result.coef_sd[5]
    clear = np.flatnonzero(result.interval().prod(axis=1) > 0)
    assert 5 in clear
    assert set(result.clear_features()["feature"]) == {f"x{j}" for j in clear}


@pytest.mark.filterwarnings("ignore:the chains have not converged")
def test_a_panel_is_not_as_sure_as_the_means_of_draws_that_separate_the_classes():
    data = simulate(40, 80, n_signals=4, family="logit", n_test=2000, seed=1)
    run = {"family": "logit", "chains": 2, "draws": 500, "warmup": 300, "seed": 0}
    result = fit_gibbs(data.X, data.y, data.codata, **run)
    assert "separates the two classes" in result.summary()
    chance = select_dss(result, data.X, max_features=5).predict_proba(data.X_test)
    assert -np.mean(np.log(np.where(data.y_test, chance, 1 - chance))) < 0.8


@pytest.mark.filterwarnings("ignore:the chains have not converged")
@pytest.mark.parametrize("family", ["gaussian", "student"])
def test_many_covariates_do_not_drive_sigma_to_zero(family):
    rng = np.random.default_rng(0)
    X, covariates = rng.normal(size=(60, 80)), rng.normal(size=(60, 15))
    y = covariates[:, 0] + rng.normal(size=60)
    options = {"family": family, "chains": 2, "draws": 400, "warmup": 400, "seed": 0}
    result = fit_gibbs(X, y, covariates=covariates, **options)
    assert 0.25 < result.sigma < 1.5
    assert not len(result.clear_features()["feature"])


@pytest.mark.filterwarnings("ignore:the chains have not converged")
def test_probabilities_without_all_the_draws_are_those_with_them():
    X, y = np.random.default_rng(0).normal(size=(70, 150)), np.arange(70) < 9
    options = {"family": "probit", "draws": 500, "warmup": 300, "seed": 0}
    full, small = (fit_gibbs(X, y, keep_draws=x, **options).predict_proba(X) for x in (True, False))
    assert small.mean() == pytest.approx(full.mean(), abs=0.01)


@pytest.mark.parametrize("engine", [fit_vb, partial(fit_gibbs, seed=0)])
def test_each_covariate_takes_a_degree_of_freedom_as_in_least_squares(engine):
    rng = np.random.default_rng(0)
    X, covariates = rng.normal(size=(200, 2)), rng.normal(size=(200, 100))
    y = X @ [0.5, -0.5] + rng.normal(size=200)
    squares = np.linalg.lstsq(np.column_stack([np.ones(200), X, covariates]), y)[1][0]
    result = engine(X, y, covariates=covariates)
    assert result.sigma == pytest.approx(np.sqrt(squares / (200 - 103)), rel=0.05)
