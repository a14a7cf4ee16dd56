"""The default holds on dense signals, strong covariates and co-data as it comes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score

import infhs
from common import real_sets
from engines import ENGINES, every_engine, short_chains_may_warn
from infhs import ScalePrior, fit_ep
from infhs._data.codata.curves import curve_columns
from infhs._models.inference.noise import NoisePrior
from infhs.datasets import simulate

pytestmark = short_chains_may_warn
RNG = np.random.default_rng(0)
X, NOISE, BATCH = RNG.normal(size=(80, 200)), RNG.normal(size=80), np.arange(80) % 2
SIGNAL = X[:, :4].sum(axis=1)


def score(data, codata):
    return r2_score(data.y_test, fit_ep(data.X, data.y, codata).predict(data.X_test))


@pytest.mark.parametrize("engine", ["ep", "gibbs-scale"])
def test_many_small_effects_are_dense_and_fitted_as_by_a_ridge(engine):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1200, 150))
    y = X @ rng.choice([-1, 1], 150) / np.sqrt(150) + rng.normal(0, 0.5, 1200)
    fit, ridge = (
        ENGINES[engine](X[:200], y[:200]),
        RidgeCV(np.logspace(0, 4, 20)).fit(X[:200], y[:200]),
    )
    assert r2_score(y[200:], fit.predict(X[200:])) > ridge.score(X[200:], y[200:]) - 0.02
    assert fit.variance_shares["dense"] > 0.6
    assert_allclose(fit.variance_shares["noise"], 0.2, atol=0.07)


def test_a_few_large_effects_are_sparse_and_one_setting_turns_the_dense_part_off():
    shares = fit_ep(X, SIGNAL + NOISE).variance_shares
    assert shares["dense"] < 0.05 < 0.7 < shares["sparse"]
    assert sum(shares.values()) == pytest.approx(1)
    assert fit_ep(X, SIGNAL + NOISE, prior=ScalePrior(dense=False)).variance_shares["dense"] == 0


def test_a_small_group_in_which_every_feature_matters():
    group, losses = np.arange(1000) < 25, []
    for rng in map(np.random.default_rng, range(5)):
        X = rng.normal(size=(600, 1000))
        y = X[:, group] @ rng.choice([-0.2, 0.2], 25) + rng.normal(0, 0.5, 600)
        oracle = RidgeCV(np.logspace(-1, 3, 20)).fit(X[:100, group], y[:100])
        fit = fit_ep(X[:100], y[:100], {"group": group})
        losses += [oracle.score(X[100:, group], y[100:]) - r2_score(y[100:], fit.predict(X[100:]))]
    assert np.mean(losses) < 0.05


@pytest.mark.parametrize(
    ("engine", "family"), [("ep", "gaussian"), ("ep", "student"), ("vb", "gaussian")]
)
def test_adding_a_covariate_to_y_changes_only_its_coefficient(engine, family):
    plain, moved = (
        ENGINES[engine](X, SIGNAL + NOISE + k * BATCH, covariates=BATCH, family=family)
        for k in (0, 1e5)
    )
    assert_allclose(moved.coef, plain.coef, atol=1e-4)
    assert_allclose(moved.covariate_coef - 1e5, plain.covariate_coef, atol=1e-4)
    assert_allclose(moved.predict(X, BATCH) - 1e5 * BATCH, plain.predict(X, BATCH), atol=1e-3)


@every_engine
@pytest.mark.parametrize("by", ["covariate", "feature"])
def test_a_dominant_effect_does_not_hide_the_rest(fit, by):
    result = fit(
        X, SIGNAL + NOISE + 200 * (BATCH if by == "covariate" else X[:, 9]), covariates=BATCH
    )
    assert_allclose(result.coef[:4], 1, atol=0.35)
    assert 0.6 < result.sigma < 1.4


@pytest.mark.parametrize("seed", range(3))
def test_variational_bayes_finds_nothing_in_noise(seed):
    rng = np.random.default_rng(seed)
    result = infhs.fit_vb(rng.normal(size=(100, 1000)), rng.normal(size=100))
    assert 0.8 < result.sigma < 1.2
    assert len(infhs.select_interval(result).support) <= 1
    assert (np.diff(result.elbo) > -1e-9).all()


def test_variational_bayes_fits_many_small_effects_as_a_ridge_does():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(800, 15)) @ rng.normal(size=(15, 600)) + 2 * rng.normal(size=(800, 600))
    y = stats.zscore(X @ rng.normal(size=600)) + rng.normal(size=800)
    fit, ridge = (
        infhs.fit_vb(X[:200], y[:200]),
        RidgeCV(np.logspace(1, 7, 25)).fit(X[:200], y[:200]),
    )
    assert r2_score(y[200:], fit.predict(X[200:])) > ridge.score(X[200:], y[200:]) - 0.03
    assert (fit.gamma.size, fit.codata_names) == (0, ())
    assert (np.diff(fit.elbo) > -1e-9).all()


def test_variational_bayes_keeps_a_marker_that_separates_two_classes():
    """Many other features differ a little, so a ridge fits too, but is far less sure."""
    errors = []
    for rng in map(np.random.default_rng, range(5)):
        y, shift = np.arange(340) % 2, np.append(8, rng.normal(0, 0.8, 1999))
        X = rng.normal(size=(340, 2000)) + np.outer(y, shift)
        fit = infhs.fit_vb(X[:40], y[:40], family="probit")
        errors.append(np.mean((fit.predict_proba(X[40:]) - y[40:]) ** 2))
    assert np.mean(errors) < 0.01


@pytest.mark.parametrize(("name", "least"), [("mirna88", -0.03), ("wheat_yield", 0.17)])
def test_variational_bayes_needs_no_codata_on_real_sets(data_folder, name, least):
    data, predicted = real_sets.load(data_folder, name), []
    for split in (splits := real_sets.splits(data)):
        fit = infhs.fit_vb(split.X, split.y, family=data.family)
        predicted.extend((fit.predict_proba if fit.classes else fit.predict)(split.X_test))
    assert r2_score(np.concatenate([x.y_test for x in splits]), predicted) > least


@pytest.mark.parametrize("log_variance", [-8, -2, 1])
def test_the_learned_noise_prior_is_the_mixture_that_it_claims(log_variance):
    prior, variance = NoisePrior(1.5, 0.0, False, 3.0, 0.04), np.exp(log_variance)
    density = stats.betaprime.pdf(variance, 3.0, 1.5, scale=0.04) * variance
    mixture = integrate.quad(
        lambda rate: (
            stats.gamma.pdf(rate, 3, scale=0.04) * stats.invgamma.pdf(variance, 1.5, scale=rate)
        ),
        0,
        min(3, 60 * variance),
    )[0]
    assert_allclose(
        [np.exp(prior.log_density(log_variance)), mixture * variance], density, rtol=1e-6
    )
    best = prior.best_precision(20, variance)
    assert_allclose(best, 20 / (prior.rate_given(best) + variance))


def test_every_form_of_a_study_does_as_well():
    data = simulate(100, 600, n_test=500, seed=0)
    z = np.random.default_rng(0).normal(size=600) + 3 * np.sign(data.coef)
    p = 2 * stats.norm.sf(np.abs(z))
    outlier = np.where(p == p.min(), 300, -np.log10(p))
    scores = [score(data, {"study": x}) for x in (p, -np.log10(p), outlier, z, 2 ** (z / 3))]
    assert_allclose(scores[:3], scores[0], atol=1e-3)
    assert min(scores) > max(scores) - 0.03 > score(data, None) + 0.05
    fit = fit_ep(data.X, data.y, {"z": z})
    curve = fit.codata_curves["z"]
    assert fit.codata_names[0] == "z"
    assert min(curve["gamma"][[0, -1]]) > curve["gamma"][np.abs(curve["value"]).argmin()] + 1


@pytest.mark.parametrize("distinct", [3, 4, 10, 500])
def test_a_curves_columns_are_orthogonal_and_depend_on_ranks_alone(distinct):
    values = np.random.default_rng(0).integers(distinct, size=500) * 1.0
    columns, _ = curve_columns(values)
    products = columns @ columns.T / 500
    assert_allclose(products, np.diag(products.diagonal()), atol=1e-9)
    assert_allclose(columns, curve_columns(np.exp(values / 50))[0])
    assert (np.diff(columns[0, values.argsort()]) >= 0).all()


def test_useless_codata_typically_costs_next_to_nothing():
    losses = []
    for seed in range(7):
        data, rng = (
            simulate(80, 300, n_signals=8, n_test=500, seed=seed),
            np.random.default_rng(seed),
        )
        useless = rng.normal(size=(300, 10)), rng.integers(20, size=300).astype(str)
        losses.append(score(data, None) - np.array([score(data, x) for x in useless]))
    # Now and then any change sends EP to another mode. bench/ has the mean.
    assert np.median(losses, axis=0).max() < 0.01


def test_the_few_gene_sets_that_matter_are_found():
    data, rng = simulate(100, 2000, n_signals=16, n_test=500, seed=0), np.random.default_rng(0)
    sets = {k: set(rng.choice(2000, 30).tolist()) for k in range(2500)}
    sets[7], sets[8] = ({*data.support[k::2].tolist(), *range(k, 30, 2)} for k in (0, 1))
    fit = fit_ep(data.X, data.y, sets)
    table = fit.codata_table()
    assert table["codata"][table["lower"] > 0].tolist() == ["set=7", "set=8"]
    assert r2_score(data.y_test, fit.predict(data.X_test)) >= score(data, None)


@pytest.mark.parametrize("family", ["probit", "logit"])
@pytest.mark.parametrize("cases", [10, 5])
def test_leaving_a_sample_out_does_not_make_a_weak_fit_more_timid(family, cases):
    """Without effects, the held-out predictions lean away from each sample's own class."""
    fit = fit_ep(X[:20], np.arange(20) < cases, family=family, null_probability=0.999)
    assert_allclose(fit.family_parameters["slope"], 1, atol=0.05)


def test_probabilities_are_bold_where_the_classes_plainly_differ():
    rng, y = np.random.default_rng(0), np.arange(360) % 2
    X = rng.normal(size=(360, 1500)) + np.outer(y, rng.normal(0, 0.3, 1500))
    errors = [
        np.mean(
            (fit_ep(X[:60], y[:60], family="probit", calibrate=x).predict_proba(X[60:]) - y[60:])
            ** 2
        )
        for x in (True, False)
    ]
    assert errors[0] < 0.7 * errors[1]
