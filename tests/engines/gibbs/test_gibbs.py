import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from infhs import LocationPrior, ScalePrior, fit_gibbs, fit_vb
from infhs._engines.gibbs.diagnostics import diagnose
from infhs._models.families.logit import draw_polya_gamma
from infhs.datasets import simulate

unconverged = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.fixture(scope="module")
def arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pytest.importorskip("arviz")


@pytest.fixture(scope="module")
def fitted():
    data = simulate(80, 20, n_signals=4, n_test=2000, seed=0)
    X = pd.DataFrame(data.X).add_prefix("gene")
    return data, fit_gibbs(X, data.y, data.codata, prior=ScalePrior(), seed=0)


@pytest.mark.parametrize("z", [0, 1, 5, 99, 101, 200, 1e4])
def test_polya_gamma_has_its_laplace_transform(z):
    draws = draw_polya_gamma(np.full(200_000, float(z)), np.random.default_rng(0))
    for t in np.array([0.3, 2]) / draws.mean():
        log_cosh = [np.logaddexp(x, -x) for x in (z / 2, np.sqrt(z * z / 4 + t / 2))]
        values = np.exp(-t * draws)
        assert abs(values.mean() - np.exp(2 * (log_cosh[0] - log_cosh[1]))) < 4 * stats.sem(values)


@unconverged
@pytest.mark.parametrize("family", ["gaussian", "probit", "logit"])
@pytest.mark.parametrize("prior", [LocationPrior(), ScalePrior()], ids=["location", "scale"])
def test_draws_are_the_same_on_any_number_of_threads(family, prior):
    data = simulate(50, 2500, family=family, seed=0)
    options = {"family": family, "prior": prior, "draws": 8, "warmup": 4, "chains": 2}
    one, many = (
        fit_gibbs(data.X, data.y, data.codata, n_threads=threads, seed=seed, **options)
        for threads, seed in ((1, 7), (5, np.random.default_rng(7)))
    )
    for name, draws in one.draws.items():
        assert_array_equal(many.draws[name], draws)
    assert not np.array_equal(*one.draws["coef"])


@unconverged
def test_thinning_keeps_every_kth_draw():
    data = simulate(20, 30, seed=0)
    whole = fit_gibbs(data.X, data.y, data.codata, seed=1, draws=30, warmup=5)
    thinned = fit_gibbs(data.X, data.y, data.codata, seed=1, draws=10, warmup=5, thin=3)
    assert_array_equal(thinned.draws["coef"], whole.draws["coef"][:, 2::3])
    assert thinned.n_iter == whole.n_iter == 35


@pytest.mark.slow
def test_summaries_are_those_of_the_draws(fitted):
    _, fit = fitted
    coef = fit.draws["coef"].reshape(-1, 20)
    assert fit.converged
    assert "R-hat" in fit.summary()
    assert_allclose([fit.coef, fit.coef_sd], [coef.mean(axis=0), coef.std(axis=0)], atol=1e-12)
    assert_allclose(fit.interval(0.8), np.quantile(coef, [0.1, 0.9], axis=0).T)
    assert_allclose(fit.intercept, fit.draws["intercept"].mean())


@pytest.mark.slow
def test_predictive_interval_has_its_level_under_the_draws(fitted):
    data, fit = fitted
    rows = data.X_test[:50]
    mean = fit.draws["coef"] @ rows.T + fit.draws["intercept"][..., None]
    for limit, level in zip(fit.predict_interval(rows, level=0.9).T, (0.05, 0.95), strict=True):
        below = stats.norm.cdf(limit, mean, fit.draws["sigma"][..., None]).mean(axis=(0, 1))
        assert_allclose(below, level, atol=0.01)


@pytest.mark.slow
@unconverged
@pytest.mark.parametrize("family", ["gaussian", "probit"])
def test_running_summaries_match_the_draws(family):
    data = simulate(80, 10, n_signals=2, family=family, seed=0)
    options = {"family": family, "prior": ScalePrior(), "seed": 0, "draws": 300, "warmup": 100}
    full, light = (fit_gibbs(data.X, data.y, keep_draws=k, **options) for k in (True, False))
    assert "coef" not in light.draws
    assert_array_equal([light.coef, light.coef_sd], [full.coef, full.coef_sd])
    predictor = full.draws["coef"] @ data.X.T + full.draws["intercept"][..., None]
    mean, variance = predictor.mean(axis=(0, 1)), predictor[:, ::6].var(axis=(0, 1))
    sd = np.sqrt(variance + full.sigma**2)
    if family == "gaussian":
        assert_allclose(light.predict_interval(data.X).T, stats.norm.interval(0.95, mean, sd))
    else:
        sample = stats.norm.cdf(predictor[:, ::6])
        assert_allclose(light.predict_proba(data.X), sample.mean(axis=(0, 1)))
        assert_allclose(full.predict_proba(data.X), stats.norm.cdf(predictor).mean(axis=(0, 1)))


def test_too_many_draws_are_refused_with_the_remedy():
    data = simulate(10, 50_000, seed=0)
    with pytest.raises(MemoryError, match=r"GiB.*thin.*keep_draws=False"):
        fit_gibbs(data.X, data.y, draws=10**8)


@pytest.mark.parametrize("draws", [1, 30])
def test_short_chains_warn(draws):
    data = simulate(30, 60, seed=0)
    with pytest.warns(ConvergenceWarning, match="R-hat"):
        assert not fit_gibbs(data.X, data.y, data.codata, draws=draws, warmup=0, seed=0).converged


def test_diagnostics_agree_with_arviz(arviz):
    draws = np.random.default_rng(0).standard_t(3, (4, 1001, 3))
    for step in range(1, 1001):
        draws[:, step] += [0, 0.6, 0.9] * draws[:, step - 1]
    draws[0, :, 1] *= 1.5
    ours = diagnose(draws)
    for k in range(3):
        assert_allclose(ours["rhat"][k], arviz.rhat(draws[..., k]), rtol=1e-4)
        assert_allclose(ours["ess_bulk"][k], arviz.ess(draws[..., k]), rtol=0.03)
        tail = arviz.ess(draws[..., k], method="tail", prob=(0.05, 0.95))
        assert_allclose(ours["ess_tail"][k], tail, rtol=0.03)


@pytest.mark.slow
def test_export_to_arviz_names_the_features(arviz, fitted):
    _, fit = fitted
    posterior = fit.to_arviz().posterior
    assert_array_equal(posterior["coef"].sel(feature="gene3"), fit.draws["coef"][..., 3])
    assert_array_equal(posterior["gamma"].sel(codata="group=True"), fit.draws["gamma"][..., 0])


@unconverged
@pytest.mark.parametrize("scheme", ["G0", "G3"])
@pytest.mark.slow
def test_agrees_with_vb_at_the_level_of_the_papers_table(scheme):
    data = simulate(100, 75, scheme=scheme, seed=0)
    options = {"prior": LocationPrior.published(), "standardize": False}
    exact = fit_gibbs(data.X, data.y, data.codata, draws=1500, chains=2, seed=0, **options)
    approximate = fit_vb(data.X, data.y, data.codata, **options)
    assert np.mean((exact.coef - approximate.coef) ** 2) < 0.001
