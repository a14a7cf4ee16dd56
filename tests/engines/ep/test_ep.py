import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import r2_score

from common import public_data
from infhs import LocationPrior, ScalePrior, fit_ep, fit_gibbs
from infhs.datasets import simulate

FAMILIES = ["gaussian", "probit", "logit"]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.slow
@pytest.mark.parametrize("shape", [(60, 100), (150, 30)], ids=["wide", "tall"])
@pytest.mark.parametrize("family", FAMILIES)
def test_is_close_to_the_exact_sampler(family, shape):
    data = simulate(*shape, n_signals=6, family=family, seed=0)
    age = np.random.default_rng(0).normal(size=shape[0])
    # EP holds the overall scales at their modes, and few binary samples leave them very uncertain.
    prior = ScalePrior(slab_width=0.7, slab_df=1000, dense=family == "gaussian")
    options = {"family": family, "prior": prior, "covariates": age}
    fit = fit_ep(data.X, data.y, data.codata, null_probability=0, **options)
    exact = fit_gibbs(data.X, data.y, data.codata, chains=2, draws=3000, seed=0, **options)
    for name, sd in (
        ("coef", "coef_sd"),
        ("gamma", "gamma_sd"),
        ("covariate_coef", "covariate_sd"),
    ):
        distance = (getattr(fit, name) - getattr(exact, name)) / getattr(exact, sd)
        assert np.abs(distance).max() < 1
    assert_allclose(fit.coef_sd[data.support].mean(), exact.coef_sd[data.support].mean(), rtol=0.4)


@pytest.mark.parametrize("shape", [(40, 120), (90, 25)], ids=["wide", "tall"])
@pytest.mark.parametrize("dense", [False, True])
def test_ends_at_the_fixed_point_that_plain_algebra_gives(shape, dense):
    data = simulate(*shape, n_signals=5, correlation=0.5, seed=1)
    X = np.column_stack([stats.zscore(data.X), np.ones(shape[0])])
    y = stats.zscore(data.y)
    fit = fit_ep(X[:, :-1], y, data.codata, tol=1e-6, prior=ScalePrior(dense=dense))
    d, mean = fit.covariance.prior_variance, np.append(fit.coef, fit.intercept)
    covariance = np.linalg.inv(X.T @ X / fit.sigma**2 + np.diag(1 / d))
    v = 1 / (1 / covariance.diagonal() - 1 / d)
    m = mean + v * (X.T @ (y - X @ mean)) / fit.sigma**2
    nodes, group = np.arange(-30, 30, 0.1)[:, None], data.codata["group"]
    u = (fit.tau * np.exp((group - group.mean()) * fit.gamma[0] + nodes)) ** 2
    normal = fit.cavities.dense * fit.cavities.variance
    assert_allclose(normal, normal.sum() * special.softmax(group * fit.gamma[0]))
    assert normal.any() == dense
    w, m, v = 1 / (1 / u + fit.cavities.slab**-2) + normal, m[:-1], v[:-1]
    weight = special.softmax(stats.norm.logpdf(m, 0, np.sqrt(v + w)) - np.log(np.cosh(nodes)), 0)
    rho = w / (v + w)
    assert_allclose(fit.coef, (weight * m * rho).sum(axis=0), rtol=1e-3, atol=1e-6)
    variance = (weight * (v * rho + (m * rho - fit.coef) ** 2)).sum(axis=0)
    assert_allclose(fit.coef_sd**2, variance, rtol=2e-3)
    uncapped = variance < 0.7 * v
    assert_allclose(covariance.diagonal()[:-1][uncapped], variance[uncapped], rtol=2e-3)
    limits = fit.interval(0.9).T[:, None]
    below = (weight * stats.norm.cdf(limits, m * rho, np.sqrt(v * rho))).sum(axis=1)
    alone = fit.cavities.swaps is None or ~np.isin(np.arange(shape[1]), fit.cavities.swaps.features)
    assert_allclose(np.diff(below, axis=0)[0, alone], 0.9, atol=2e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_log_evidence_matches_monte_carlo_over_the_prior(family):
    n, p, size, rng = 14, 6, 600_000, np.random.default_rng(0)
    data = simulate(n, p, n_signals=2, family=family, noise=2, seed=3)
    X, z = stats.zscore(data.X), stats.zscore(np.arange(p))
    settings = {"n_signals": 3, "slab_width": 0.5, "kappa_shape": 3, "kappa_scale": 1}
    # So few classes leave the ridge component's posterior too skewed for Laplace's method.
    prior = ScalePrior(curves=False, dense=family == "gaussian", **settings)
    tau = 3 * (1.7 if family == "logit" else 1) / (p * np.sqrt(n)) * rng.standard_cauchy((size, 1))
    gamma = rng.normal(size=(size, 1)) / np.sqrt(rng.gamma(3, size=(size, 1)))
    dense_sd = 0.5 * prior.dense * rng.standard_cauchy((size, 1))
    dense = dense_sd**2 * special.softmax(gamma * z, axis=1)
    u = (tau * np.exp(gamma * z) * rng.standard_cauchy((size, p))) ** 2
    predictor = rng.normal(0, np.sqrt(dense + 1 / (1 / u + rng.chisquare(4, (size, 1))))) @ X.T
    if family == "gaussian":
        variance = rng.gamma(3, 1 / 30, (size, 1)) / rng.exponential(size=(size, 1))
        terms = stats.norm.logpdf(stats.zscore(data.y), predictor, np.sqrt(variance)).sum(axis=1)
        terms -= np.log1p(1e4 * n / variance[:, 0]) / 2 + n * np.log(data.y.std())
    else:
        predictor += rng.normal(0, 5 if family == "probit" else 8, (size, 1))
        link = special.log_ndtr if family == "probit" else special.log_expit
        terms = link((2 * data.y - 1) * predictor).sum(axis=1)
    fit = fit_ep(X, data.y, {"z": z}, family=family, prior=prior)
    assert_allclose(fit.log_evidence, special.logsumexp(terms) - np.log(size), atol=0.5)


def test_the_result_tells_useful_codata_from_useless():
    useful, useless = (simulate(100, 1000, scheme=s, n_test=500, seed=0) for s in ("G3", "G1"))
    X, y = useful.X, useful.y
    none, good, idle = (fit_ep(X, y, z) for z in (None, useful.codata, useless.codata))
    assert good.log_evidence > none.log_evidence + 10
    assert abs(idle.log_evidence - none.log_evidence) < 3
    assert good.codata_table()["fold_lower"][0] > 5
    assert idle.codata_table()["fold_lower"][0] < 1 < idle.codata_table()["fold_upper"][0]
    scores = [r2_score(useful.y_test, fit.predict(useful.X_test)) for fit in (none, good)]
    assert scores[1] > scores[0] + 0.2


@pytest.mark.slow
@pytest.mark.parametrize("name", public_data.TARGETS)
@pytest.mark.filterwarnings("ignore:.*positions in the genome")
def test_converges_on_every_fold_of_the_public_data(data_folder, name):
    X, y, codata, family = data = public_data.load(data_folder, name)
    for rows, _ in public_data.folds(data):
        assert fit_ep(X.iloc[rows], y.iloc[rows], codata, family=family, n_threads=1).converged


HARD = {
    "blocks": {"correlation": 0.9},
    "large blocks": {"correlation": 0.9, "block_size": 100, "n_signals": 5},
    "one block": {"correlation": 0.9, "block_size": 600},
    "noise": {"n_signals": 0, "scheme": "G1"},
    "separable": {"noise": 0, "n_signals": 3},
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("case", HARD)
@pytest.mark.parametrize("family", FAMILIES)
def test_converges_on_hard_simulations(family, case, seed):
    data = simulate(80, 600, family=family, seed=seed, **HARD[case])
    fit = fit_ep(data.X, data.y, data.codata if seed else None, family=family, tol=1e-3)
    assert fit.mismatch[-1] < 1e-3
    assert np.isfinite([*fit.coef, *fit.coef_sd, *fit.loo, fit.log_evidence]).all()


@pytest.mark.parametrize("jitter", [0, 0.03])
@pytest.mark.parametrize("family", ["gaussian", "probit"])
def test_converges_on_duplicate_columns(family, jitter):
    data = simulate(80, 150, n_signals=5, family=family, seed=0)
    X = np.tile(data.X, 4) + np.random.default_rng(0).normal(0, jitter, (80, 600))
    assert fit_ep(X, data.y, family=family).converged


def test_copies_share_an_effect_by_their_prior_scales():
    data = simulate(100, 60, n_signals=9, seed=0)
    j, group = np.abs(data.coef).argmax(), data.codata["group"].copy()
    X, group[j] = np.column_stack([data.X, 5 - 2 * data.X[:, j], data.X[:, j]]), True
    fit = fit_ep(X, data.y, {"group": np.append(group, [True, False])})
    effects = fit.coef[[j, -2, -1]] * [1, -2, 1]
    assert_allclose(effects / effects[0], [1, 1, np.exp(-fit.gamma[0])])
    assert_allclose(effects.sum(), data.coef[j], atol=0.3)
    assert fit.interval()[j].prod() == 0


def test_a_fit_that_is_cut_short_points_to_the_sampler():
    data = simulate(30, 60, seed=0)
    with pytest.warns(ConvergenceWarning, match="fit_gibbs"):
        assert not fit_ep(data.X, data.y, data.codata, max_iter=3).converged


def test_zero_tolerance_runs_to_the_end():
    data = simulate(30, 60, seed=0)
    fit = fit_ep(data.X, data.y, data.codata, tol=0, max_iter=120)
    assert fit.n_iter == 120
    assert fit.mismatch.min() < 1e-6


def test_prior_settings_act_as_documented():
    data = simulate(50, 300, n_signals=6, seed=0)

    def fit(**settings):
        return fit_ep(data.X, data.y, data.codata, prior=ScalePrior(**settings))

    assert fit(n_signals=100).tau > fit(n_signals=1).tau
    assert abs(fit(kappa_scale={"group": 1e-4}).gamma[0]) < 0.01 < fit().gamma[0]
    assert_allclose(fit(slab_width=0.1, slab_df=1e8).cavities.slab, 0.1, rtol=1e-4)
    assert fit(df=20).inclusion.std() < fit().inclusion.std()
    with pytest.raises(TypeError, match="ScalePrior"):
        fit_ep(data.X, data.y, prior=LocationPrior())


@pytest.mark.parametrize("shape", [(80, 120), (150, 30)])
@pytest.mark.slow
def test_the_default_is_close_to_a_converged_sampler(shape):
    data = simulate(*shape, n_signals=6, seed=0)
    fit = fit_ep(data.X, data.y, data.codata)
    exact = fit_gibbs(data.X, data.y, data.codata, prior=ScalePrior(), draws=3000, thin=2, seed=0)
    assert exact.converged
    assert np.abs((fit.coef - exact.coef) / exact.coef_sd).max() < 1
    assert abs(fit.gamma - exact.gamma) < exact.gamma_sd
    assert_allclose(fit.gamma_sd, exact.gamma_sd, rtol=0.4)
    assert_allclose(fit.coef_sd[data.support], exact.coef_sd[data.support], rtol=0.4)


def test_more_sweeps_are_advised_only_while_they_help():
    data = simulate(40, 60, n_signals=3, seed=0)
    with pytest.warns(ConvergenceWarning, match="raise max_iter"):
        fit_ep(data.X, data.y, max_iter=3)
    with pytest.warns(ConvergenceWarning, match="it has stalled"):
        fit_ep(data.X, data.y, tol=1e-300, max_iter=2000)
