"""`infhs.fit`, and the model without effects that `fit_ep` is averaged with."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score

import infhs
from common import eqtl, real_sets
from infhs._core.runtime.team import Team
from infhs._core.sites.tilted import Horseshoe
from infhs._models.families import FAMILIES
from infhs.datasets import simulate


def gain(fit, y, X_test, y_test):
    return 1 - np.mean((y_test - fit.predict(X_test)) ** 2) / np.mean((y_test - y.mean()) ** 2)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("p", [12, 300], ids=["tall", "wide"])
def test_predictions_and_findings_tell_one_story(family, p, tmp_path):
    rng = np.random.default_rng(0)
    X, age = rng.normal(size=(200, p)), rng.normal(size=200)
    size = 0.9 * FAMILIES[family].units.link_unit
    y = FAMILIES[family].simulate(rng, size * (X[:, 3] - X[:, 7]) + age / 2, 1.0)
    fit = infhs.fit(X, y, family=family, covariates=age)
    assert isinstance(fit, infhs.EPResult)
    assert sum(fit.model_weights.values()) == pytest.approx(1)
    assert sorted(x.tolist() for x in fit.signals.sets) == [[3], [7]]
    assert sorted(fit.clear_features()["feature"]) == ["x3", "x7"]
    assert_allclose(fit.coef[[3, 7]], fit.signals.effect[[3, 7]], rtol=0.15)
    assert_allclose([*fit.coef[[3, 7]], *fit.covariate_coef], [size, -size, 0.5], atol=0.4)
    assert fit.signals.verdict_on_features() in fit.summary()
    assert infhs.find_signals(fit, X, y, covariates=age) is fit.signals
    assert infhs.find_signals(fit, X, y, covariates=age, level=0.8).level == 0.8
    fit.save(tmp_path / "fit.npz", training_data=False)
    assert infhs.load(tmp_path / "fit.npz").signals.summary() == fit.signals.summary()


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.filterwarnings("ignore:the spike-and-slab sampler did not converge")
@pytest.mark.parametrize("engine", [infhs.fit, infhs.fit_ep])
def test_noise_is_not_fitted(engine):
    """A chance effect in one set of thirty makes up half of the loss, so it takes many sets. Now
    and then the chains disagree on one, and on which depends on the processor."""
    losses, unconverged = [], 0
    for rng in map(np.random.default_rng, range(200)):
        fit = engine(rng.normal(size=(200, 1000)), rng.normal(size=200), n_threads=1)
        # For new independent features, the error's variance is that of the noise plus this.
        losses.append(fit.coef @ fit.coef)
        unconverged += not fit.converged
    assert np.mean(losses) < 0.003
    assert unconverged <= 4


@pytest.mark.parametrize("probability", [0.2, 0.5])
def test_the_model_without_effects_is_weighted_by_its_evidence(probability):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(60, 100)), rng.random(60) < 0.3
    alone, fit = (infhs.fit_ep(X, y, family="probit", null_probability=x) for x in (0, probability))
    intercept = np.linspace(-3, 3, 601)
    log_likelihood = special.log_ndtr(np.outer(intercept, 2 * y - 1)).sum(axis=1)
    null = integrate.trapezoid(np.exp(log_likelihood) * stats.norm.pdf(intercept, 0, 5), intercept)
    weight = special.expit(special.logit(probability) + np.log(null) - alone.log_evidence)
    assert_allclose(fit.model_weights["no effects"], weight, atol=0.005)
    assert_allclose(fit.coef, (1 - weight) * alone.coef, rtol=0.03)
    new = rng.normal(size=(2000, 100))
    expected = weight * y.mean() + (1 - weight) * alone.predict_proba(new)
    assert np.abs(fit.predict_proba(new) - expected).mean() < 0.02


@pytest.mark.parametrize("family", FAMILIES)
def test_a_sure_null_is_the_fit_of_the_covariates_alone(family):
    rng = np.random.default_rng(0)
    X, age = rng.normal(size=(80, 120)), rng.normal(size=80)
    y, options = FAMILIES[family].simulate(rng, age / 2, 1.0), {"family": family, "covariates": age}
    fit = infhs.fit_ep(X, y, null_probability=1 - 1e-9, **options)
    alone = infhs.fit_ep(X[:, :0], y, **options)
    for name in ("intercept", "covariate_coef", "covariate_sd", "sigma", "loo"):
        assert_allclose(getattr(fit, name), getattr(alone, name), rtol=0.01, atol=1e-3)
    assert not fit.interval().any()


def test_codata_costs_no_evidence_where_the_data_say_nothing():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(4, 1000)), np.arange(4) % 2
    codata = {"a": rng.random(1000), "b": rng.integers(6, size=1000).astype(str)}
    plain, informed = (infhs.fit_ep(X, y, x, family="probit").log_evidence for x in (None, codata))
    assert_allclose(informed, plain, atol=0.25)


@pytest.mark.parametrize("mean", [-4.0, 0.3, 2.5, 6.0])
@pytest.mark.parametrize(("own", "rival"), [(0.5, 0.5), (0.4, 0.3), (0.98, 0.0), (0.03, 0.0)])
def test_limits_are_the_quantiles_of_the_whole_mixture(mean, own, rival):
    log_lambda, (scale, slab) = np.linspace(-25, 25, 5001), (0.2, 3.0)
    prior = 1 / (np.exp(-2 * log_lambda) / scale**2 + slab**-2)
    weight = stats.norm.pdf(mean, 0, np.sqrt(1 + prior)) / np.cosh(log_lambda)
    shrinkage = prior / (1 + prior)

    def below(x, at_zero):
        horseshoe = stats.norm.cdf(x, mean * shrinkage, np.sqrt(shrinkage)) @ weight / weight.sum()
        return own * horseshoe + rival * stats.norm.cdf(x, 3, 0.5) + (1 - own - rival) * at_zero

    cavity = np.array([[mean], [1], [np.log(scale)]])
    rivals = np.array([rival, 3, 0.25]).reshape(3, 1, 1)
    limits = Horseshoe(Team(), 1).limits(*cavity, slab, 0.025, None, own, rivals)[:, 0]
    for x, probability in zip(limits, (0.025, 0.975), strict=True):
        assert below(x, x > 0) - 5e-4 < probability < below(x, x >= 0) + 5e-4


def test_the_horseshoe_takes_over_where_the_effects_are_too_many_for_the_sampler():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1600, 250))
    y = X @ rng.normal(size=250) + rng.normal(size=1600)
    fit, least_squares = infhs.fit(X[:600], y[:600]), LinearRegression().fit(X[:600], y[:600])
    assert fit.model_weights["horseshoe"] > 0.9
    assert gain(fit, y, X[600:], y[600:]) > gain(least_squares, y, X[600:], y[600:]) - 0.002


@pytest.mark.parametrize("p", [15, 200])
def test_units_and_threads_change_nothing(p):
    data, age = simulate(60, p, n_signals=3, seed=0), np.random.default_rng(0).normal(size=60)
    plain, threaded = (
        infhs.fit(data.X, data.y, data.codata, covariates=age, n_threads=x) for x in (1, 3)
    )
    assert_array_equal(threaded.coef, plain.coef)
    unit = np.geomspace(1e-3, 1e3, p)
    moved = infhs.fit(data.X * unit + 7, 50 * data.y + 9 * age - 4, data.codata, covariates=age)
    assert_allclose(moved.coef * unit / 50, plain.coef, atol=1e-5)
    assert_allclose(moved.signals.probability, plain.signals.probability, atol=1e-5)


def test_a_seed_moves_the_result_by_little():
    data = simulate(80, 200, n_signals=5, seed=0)
    default, zero, other = (infhs.fit(data.X, data.y, seed=x) for x in (None, 0, 1))
    assert_array_equal(default.coef, zero.coef)
    assert 0 < np.abs(other.signals.probability - zero.signals.probability).max() < 0.15
    assert np.std(other.predict(data.X) - zero.predict(data.X)) < 0.1 * zero.sigma


@pytest.mark.filterwarnings("ignore:the spike-and-slab sampler did not converge")
def test_intervals_cover_new_outcomes():
    covered = []
    for seed, signals in enumerate([0, 0, 1, 3, 10, 30, 100, 200]):
        data = simulate(150, 200, n_signals=signals, correlation=0.8, n_test=500, seed=seed)
        lower, upper = infhs.fit(data.X, data.y).predict_interval(data.X_test).T
        covered.append(np.mean((lower < data.y_test) & (data.y_test < upper)))
    assert 0.92 < np.mean(covered) < 0.98


@pytest.mark.filterwarnings("ignore:the spike-and-slab sampler did not converge")
def test_leave_one_out_is_not_flattered_by_many_effects():
    gaps = []
    for seed in range(12):
        data = simulate(100, 1000, n_test=500, seed=seed)
        fit = infhs.fit(data.X, data.y)
        gaps.append(fit.loo_scores["R2"] - gain(fit, data.y, data.X_test, data.y_test))
    assert np.mean(gaps) < 0.1


def test_covariates_alone_have_no_signals():
    rng = np.random.default_rng(0)
    age = pd.DataFrame({"age": rng.normal(size=30)})
    fit = infhs.fit(np.ones((30, 2)), age["age"].to_numpy() + rng.normal(size=30), covariates=age)
    assert (fit.signals.sets, fit.signals.probability.tolist()) == ([], [0, 0])


@pytest.mark.parametrize("probability", [1, -0.1, np.nan, "half"])
def test_a_bad_null_probability_is_refused(probability):
    with pytest.raises(ValueError, match="null_probability"):
        infhs.fit(np.eye(5), np.arange(5), null_probability=probability)


def test_a_result_that_an_earlier_release_pickled_is_the_horseshoe_alone():
    data = simulate(30, 20, seed=0)
    old = infhs.fit_ep(data.X, data.y, null_probability=0)
    expected = old.interval()
    for name in ("model_weights", "rivals", "design_digest"):
        del vars(old)[name]
    assert_array_equal(pickle.loads(pickle.dumps(old)).interval(), expected)


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("cohort", "least"), [("geuvadis_chr22", 0.022), ("yeast_eqtl", 0.16)])
def test_real_genotypes_are_predicted_as_well_as_by_susie(data_folder, cohort, least):
    gains = [
        gain(infhs.fit(x.X, x.y, x.codata, n_threads=1), x.y, x.X_test, x.y_test)
        for x in getattr(eqtl, cohort)(data_folder)
    ]
    assert np.mean(gains) >= least


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.filterwarnings("ignore")
def test_linked_markers_are_predicted_better_than_by_a_ridge(data_folder):
    splits = real_sets.splits(real_sets.load(data_folder, "mice_hdl"))
    predicted = [infhs.fit(x.X, x.y, x.codata, n_threads=1).predict(x.X_test) for x in splits]
    assert r2_score(np.concatenate([x.y_test for x in splits]), np.concatenate(predicted)) >= 0.325


def test_outliers_do_not_inflate_the_noise_that_the_sampler_sees():
    data, rng = simulate(100, 300, n_signals=10, seed=0), np.random.default_rng(0)
    y = data.y + (np.arange(100) < 5) * rng.choice([-10, 10], 100) * data.y.std()
    ep, averaged = (f(data.X, y, data.codata, family="student") for f in (infhs.fit_ep, infhs.fit))
    assert 0.8 < averaged.sigma / ep.sigma < 1.25


def test_a_feature_does_not_vouch_for_its_own_codata():
    """Alone in its level of a source, a clear effect raises that level's scale, and no other
    feature bears it out."""
    data = simulate(100, 300, n_signals=5, seed=0)
    largest = np.abs(data.coef).argmax()
    cavities = infhs.fit_ep(data.X, data.y, {"mark": np.arange(300) == largest}).cavities
    raised, own = (x[largest] - np.median(x) for x in (cavities.log_scale, cavities.own_log_scale))
    assert raised > 0.3
    assert abs(own) < raised / 3
