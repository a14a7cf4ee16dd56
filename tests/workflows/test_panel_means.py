"""A small panel predicts the right prevalence, count or survival on average."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import infhs
from infhs import InfHSRegressor, fit_ep, fit_gibbs, fit_vb, select_dss
from infhs.datasets import simulate


@pytest.mark.parametrize("size", [0, 2, 5])
def test_a_small_panel_keeps_the_mean_count(size):
    data = simulate(150, 100, n_signals=5, family="poisson", seed=0)
    panel = select_dss(fit_ep(data.X, data.y, family="poisson"), data.X, max_features=size)
    assert_allclose(panel.predict(data.X).mean(), data.y.mean(), rtol=0.05)


def test_a_small_panel_keeps_the_mean_count_where_the_exposure_follows_a_feature():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 50))
    offset = 1.2 * X[:, 0]
    y = rng.poisson(np.exp(1 + offset + X[:, :4] @ [0.6, 0.5, -0.5, 0.4]))
    result = fit_ep(X, y, family="poisson", offset=offset)
    model = InfHSRegressor(family="poisson", selection="dss", max_features=1)
    for panel in (
        select_dss(result, X, max_features=1),
        select_dss(result, X[::-1], offset=offset[::-1], max_features=1),
        model.fit(X, y, offset=offset),
    ):
        assert_allclose(panel.predict(X, offset=offset).mean(), y.mean(), rtol=0.05)


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize(
    ("engine", "family"), [(infhs.fit, "probit"), (fit_ep, "logit"), (fit_vb, "probit")]
)
def test_a_small_panel_keeps_the_prevalence(engine, family, refit):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 40))
    y = X[:, :6].sum(axis=1) + rng.normal(size=300) > 3
    result = engine(X, y, family=family)
    for size in (0, 1, 3):
        panel = select_dss(result, X, max_features=size, refit=refit)
        assert_allclose(panel.predict_proba(X).mean(), y.mean(), atol=0.02)


@pytest.mark.parametrize("size", [0, 1, 3])
def test_a_small_panel_keeps_the_mean_survival(size):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 40))
    time = rng.exponential(size=300) * np.exp(-0.7 * X[:, :6].sum(axis=1))
    result = fit_ep(X, np.column_stack([time, np.ones(300)]), family="cox")
    curves = select_dss(result, X, max_features=size).predict_survival(
        X, np.quantile(time, [0.1, 0.5, 0.9])
    )
    assert_allclose(np.mean(curves, axis=0), [0.9, 0.5, 0.1], atol=0.02)


@pytest.fixture(scope="module")
def cohorts():
    """They differ in their hazards, and in how much the features vary. No time is censored."""
    rng, stratum = np.random.default_rng(0), np.arange(600) % 3
    X = rng.normal(size=(600, 20)) * np.array([0.3, 1, 1.3])[stratum, None] + stratum[:, None] / 4
    time = rng.exponential(size=600) * np.exp(-0.7 * X[:, :6].sum(axis=1) + stratum)
    y, names = np.column_stack([time, np.ones(600)]), np.array(["c", "a", "b"])[stratum]
    return X, y, names, fit_ep(X, y, family="cox", strata=names)


def assert_keeps_each_stratum(model, X, y, names):
    for name in np.unique(names):
        own = names == name
        times = np.quantile(y[own, 0], [0.1, 0.5, 0.9])
        curves = model.predict_survival(X[own], times, strata=name)
        assert_allclose(curves.mean(axis=0), [0.9, 0.5, 0.1], atol=0.03)


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("size", [0, 1, 3])
def test_a_small_panel_keeps_each_stratums_mean_survival(cohorts, size, refit):
    X, y, names, result = cohorts
    options = {"max_features": size, "refit": refit}
    assert_keeps_each_stratum(select_dss(result, X, **options), X, y, names)
    reordered = select_dss(result, X[::-1], strata=names[::-1], **options)
    assert_keeps_each_stratum(reordered, X, y, names)


def test_the_estimator_and_many_fits_pass_on_the_strata(cohorts):
    X, y, names, _ = cohorts
    options = {"method": "ep", "selection": "dss", "max_features": 1}
    assert_keeps_each_stratum(infhs.InfHSSurvival(**options).fit(X, y, strata=names), X, y, names)
    fits = infhs.fit_many([(X, y)], family="cox", strata=names, n_jobs=1, **options)
    assert_keeps_each_stratum(fits.selections[0], X, y, names)


def test_the_command_passes_on_the_strata(cohorts, run):
    X, y, names, _ = cohorts
    samples = pd.Index([f"s{i}" for i in range(len(X))], name="id")
    pd.DataFrame(X, samples).add_prefix("g").to_csv("x")
    pd.DataFrame({"t": y[:, 0], "dead": y[:, 1], "site": names}, samples)[::-1].to_csv("y")
    study = "x y --target t --event dead --strata site --method ep"
    assert run(f"fit {study} --max-features 1 --out out")[0] == 0
    assert_keeps_each_stratum(infhs.load("out/selection.npz"), X, y, names)


def test_a_result_without_its_training_data_needs_the_strata(cohorts, tmp_path):
    X, y, names, result = cohorts
    result.save(tmp_path / "whole.npz")
    result.save(tmp_path / "bare.npz", training_data=False)
    whole, bare = infhs.load(tmp_path / "whole.npz"), infhs.load(tmp_path / "bare.npz")
    assert bare.training_outcome is None
    with pytest.warns(UserWarning, match="so pass strata="):
        select_dss(bare, X, max_features=2)
    given = select_dss(bare, X, strata=names, max_features=2)
    assert_array_equal(given.coef, select_dss(whole, X, max_features=2).coef)
    assert_keeps_each_stratum(given, X, y, names)


def test_the_training_rows_with_other_strata_or_covariates_are_warned_of(cohorts):
    X, y, names, result = cohorts
    with pytest.warns(UserWarning, match="other values of strata"):
        select_dss(result, X, strata=names[::-1], max_features=1)
    result = fit_ep(X[:, 1:], np.log(y[:, 0]), covariates=X[:, 0])
    with pytest.warns(UserWarning, match="other values of covariates"):
        select_dss(result, X[:, 1:], covariates=X[::-1, 0], max_features=1)


def test_a_stratum_without_rows_keeps_its_average_samples_curve(cohorts):
    X, _, names, result = cohorts
    panel = select_dss(result, X[names == "a"], strata="a", max_features=1)
    average, times = X[names == "b"].mean(axis=0, keepdims=True), [0.1, 1, 10]
    everything = infhs.select_top(result, X.shape[1])
    assert_allclose(*(x.predict_survival(average, times, strata="b") for x in (panel, everything)))


def test_matched_pairs_keep_their_mean_survival_though_some_have_no_event():
    rng, pair = np.random.default_rng(0), np.arange(120) // 2
    X = rng.normal(size=(120, 5))
    y = np.column_stack([rng.exponential(size=120) * np.exp(-X[:, 0] - X[:, 1]), pair % 5 > 0])
    result = fit_ep(X, y, family="cox", strata=pair)
    models = select_dss(result, X, max_features=1), result
    curves = (x.predict_survival(X, [0.3, 3], strata=pair).reshape(60, 2, 2) for x in models)
    assert_allclose(*(x.mean(axis=1) for x in curves), atol=1e-3)


def test_strata_that_the_fit_did_not_have_are_refused(cohorts):
    X, y, names, result = cohorts
    with pytest.raises(ValueError, match="no baseline hazard for the strata 'd'"):
        select_dss(result, X, strata="d")
    with pytest.raises(ValueError, match="strata has 599 values, but X has 600 rows"):
        select_dss(result, X, strata=names[1:])
    with pytest.raises(ValueError, match="the fit had no strata"):
        select_dss(fit_ep(X, y, family="cox"), X, strata=names)


def test_a_panel_keeps_the_mean_count_that_the_fits_uncertainty_adds_to():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 300))
    y = rng.poisson(np.exp(-0.7 + X[:, :8].sum(axis=1) / 3))
    result = fit_ep(X, y, family="poisson", null_probability=0)
    assert result.predict(X).mean() > 1.05 * np.exp(result.linear_predictor(X)).mean()
    panel = select_dss(result, X, max_features=3)
    assert_allclose(panel.predict(X).mean(), result.predict(X).mean())


@pytest.mark.filterwarnings("ignore:the chains have not converged")
def test_a_panel_keeps_the_prevalence_of_draws_that_separate_the_classes():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 100))
    y = 2 * X[:, 0] + rng.normal(size=60) > 2.5
    result = fit_gibbs(X, y, family="probit", chains=2, draws=300, warmup=300, seed=0)
    panel = select_dss(result, X, max_features=2)
    assert_allclose(panel.predict_proba(X).mean(), result.predict_proba(X).mean())
    assert_allclose(panel.predict_proba(X).mean(), y.mean(), atol=0.02)


def test_a_wide_result_without_its_training_data_still_gives_a_panel(tmp_path):
    data = simulate(60, 100, n_signals=3, family="probit", seed=0)
    fit_ep(data.X, data.y, family="probit").save(tmp_path / "bare.npz", training_data=False)
    panel = select_dss(infhs.load(tmp_path / "bare.npz"), data.X, max_features=2)
    assert_allclose(panel.predict_proba(data.X).mean(), data.y.mean(), atol=0.03)


@pytest.mark.parametrize("size", [0, 1, 3])
def test_with_late_entry_a_panel_has_the_survival_of_everyone_and_not_of_survivors(size):
    rng = np.random.default_rng(0)
    X, entry = rng.normal(size=(3000, 10)), rng.exponential(0.5, 3000) * (rng.random(3000) < 0.8)
    time = rng.exponential(size=3000) * np.exp(-0.7 * X[:, :6].sum(axis=1))
    seen = time > entry
    y = np.column_stack([time, np.ones(3000)])[seen]
    result = fit_ep(X[seen], y, family="cox", entry=entry[seen])
    panel = select_dss(result, X[seen], max_features=size)
    curves = panel.predict_survival(X, np.quantile(time, [0.25, 0.5, 0.75]))
    assert_allclose(curves.mean(axis=0), [0.75, 0.5, 0.25], atol=0.04)
