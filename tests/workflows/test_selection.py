from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from sklearn.linear_model import lars_path

from engines import both_outcomes, every_engine, short_chains_may_warn
from infhs import (
    InfHSClassifier,
    InfHSRegressor,
    cross_validate,
    fit_ep,
    fit_vb,
    select_dss,
    select_interval,
    select_threshold,
    select_top,
)
from infhs._core.matrix.lasso import lasso_path
from infhs.datasets import simulate

pytestmark = short_chains_may_warn


@pytest.fixture(scope="module")
def fitted():
    data = simulate(80, 200, n_signals=6, noise=0.5, seed=0)
    X = data.X * np.geomspace(0.01, 100, 200) + 1000
    return X, data, fit_ep(X, data.y, data.codata)


def test_every_rule_finds_the_signals_and_predicts(fitted):
    X, data, fit = fitted
    rules = select_threshold(fit, 0.8), select_top(fit, 6), select_interval(fit), select_dss(fit, X)
    for selection in rules:
        assert set(data.support) <= set(selection.support)
        assert len(selection.support) <= 12
        assert_array_equal(np.flatnonzero(selection.coef), selection.support)
        assert np.std(selection.predict(X) - data.y) < 0.8
        assert_allclose(selection.predict(X).mean(), fit.predict(X).mean())
        assert selection.selected_names[0] in selection.summary()


def test_a_threshold_that_keeps_everything_warns(fitted):
    X, data, _ = fitted
    with pytest.warns(UserWarning, match="keeps every feature"):
        assert len(select_threshold(fit_vb(X, data.y, data.codata)).support) == 200


@every_engine
@both_outcomes
def test_dss_solves_the_adaptive_lasso(fit, family):
    data = simulate(50, 90, n_signals=6, family=family, seed=1)
    age = data.X[:, 0] + np.linspace(50, 52, 50)
    result = fit(data.X, data.y, data.codata, family=family, covariates=age)
    selection = select_dss(result, data.X, covariates=age, max_features=5)
    residual = result.linear_predictor(data.X, age) - selection.linear_predictor(data.X, age)
    if family != "gaussian":  # its intercept keeps the prevalence, and not the mean predictor
        residual -= residual.mean()
    pull = 2 * data.X.T @ residual / 50 * np.abs(result.coef)
    pull /= selection.path.penalty[selection.path.chosen]
    assert len(selection.support) == 5
    assert_allclose(pull[selection.support], np.sign(selection.coef[selection.support]), rtol=1e-6)
    assert np.abs(pull).max() < 1 + 1e-6
    assert_allclose([residual.mean(), residual @ age], 0, atol=1e-7 * np.abs(residual).max() * 50)
    assert selection.predict(data.X, age).shape == (50,)


def test_with_strata_dss_solves_the_lasso_with_a_free_level_for_each():
    """The treatment is commoner in one cohort, whose features also lie higher."""
    rng, cohort = np.random.default_rng(0), np.arange(400) % 2
    within, treated = rng.normal(size=(400, 20)), 1.0 * (rng.random(400) < 0.2 + 0.6 * cohort)
    time = rng.exponential(size=400) * np.exp(0.5 * treated - 0.5 * within[:, :6].sum(axis=1))
    X, y = within + 2 * cohort[:, None], np.column_stack([time, np.ones(400)])
    result = fit_ep(X, y, family="cox", strata=cohort, covariates=treated)
    panel = select_dss(result, X, covariates=treated, max_features=2)
    free = np.column_stack([cohort, 1 - cohort, treated])
    missed = X @ (result.coef - panel.coef)
    effects = np.linalg.lstsq(free, missed)[0]
    assert_allclose(panel.covariate_coef, result.covariate_coef + effects[2])
    assert panel.covariate_coef[0] < 0
    pull = 2 * np.abs(result.coef * ((missed - free @ effects) @ X)) / (400 - 2)
    assert_allclose(pull[panel.support], panel.path.penalty[panel.path.chosen])
    assert pull.max() < 1.000001 * pull[panel.support].max()
    assert f"{panel.covariate_coef[0]:.4g}" in panel.summary()


def test_a_covariate_that_is_constant_in_these_rows_keeps_its_effect():
    data, batch = simulate(80, 20, n_signals=3, seed=0), np.arange(80) % 2.0
    result = fit_ep(data.X, data.y + 3 * batch, covariates=batch)
    panel = select_dss(result, data.X[::2], covariates=batch[::2], max_features=2)
    assert_allclose(panel.covariate_coef, result.covariate_coef)


def test_only_a_result_can_be_selected_from(fitted):
    X, _, fit = fitted
    with pytest.raises(TypeError, match="takes a result, but got a Selection"):
        select_dss(select_top(fit, 3), X)
    with pytest.raises(TypeError, match="pass its result_"):
        select_top(InfHSRegressor(), 3)


def test_the_path_runs_from_nothing_to_the_whole_fit(fitted):
    X, _, fit = fitted
    path, whole = select_dss(fit, X).path, fit.predict(X)
    assert (path.size[0], path.explained[0]) == (0, 0)
    assert path.explained[-1] > 0.9999
    assert np.diff(path.explained).min() > -1e-9
    missed = whole[:, None] - X[:, path.features] @ path.coef.T
    assert_allclose(1 - missed.var(axis=0) / whole.var(), path.explained, atol=1e-8)


def test_dss_depends_on_neither_units_nor_storage(fitted):
    X, data, fit = fitted
    expected = select_dss(fit, X).support
    tiny = fit_ep(data.X, 1e-9 * data.y, data.codata)
    assert_array_equal(select_dss(tiny, data.X).support, expected)
    assert_array_equal(select_dss(fit, sparse.csr_array(X)).support, expected)


@pytest.mark.parametrize("max_features", [None, 0, 3])
def test_coefficients_at_zero_never_enter(fitted, max_features):
    X, data, fit = fitted
    coef = fit.coef * np.isin(np.arange(200), data.support[:2])
    for values in (coef, 0 * coef):
        selection = select_dss(replace(fit, coef=values), X, max_features=max_features)
        assert set(selection.support) <= set(np.flatnonzero(values))
        assert np.isfinite(selection.predict(X)).all()


def test_dss_copes_with_duplicate_columns():
    data = simulate(60, 40, n_signals=4, noise=0.3, seed=0)
    X = np.tile(data.X, 3)
    selection = select_dss(fit_ep(X, data.y), X, max_features=4)
    assert_array_equal(np.sort(selection.support % 40), data.support)


@pytest.mark.parametrize("shape", [(40, 15), (30, 90)], ids=["tall", "wide"])
@pytest.mark.parametrize("seed", range(4))
def test_the_lasso_path_is_that_of_scikit_learn(shape, seed):
    rng = np.random.default_rng(seed)
    X = (rng.normal(size=shape) + rng.normal(size=(shape[0], 1))) * rng.uniform(0.1, 1, shape[1])
    y = X[:, :5].sum(axis=1) + rng.normal(size=shape[0])
    expected, _, expected_coef = lars_path(X, y, method="lasso", alpha_min=1e-3)
    penalty, coef = lasso_path(X, y, 500, 1e-3)
    assert_allclose(penalty, expected, rtol=1e-7)
    assert_allclose(coef, expected_coef, atol=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_every_knot_is_optimal_among_collinear_genotypes(seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(3, size=(12, 20)) * 1.0
    X = np.column_stack([X, X[:, :5], X[:, :5] + X[:, 5:10], 0 * X[:, 0]])
    X, y = X - X.mean(axis=0), rng.integers(4, size=12) * 1.0
    penalty, coef = lasso_path(X, y, 500)
    correlation = X.T @ (y[:, None] - X @ coef) / len(y)
    assert penalty[-1] < 1e-8
    assert (np.abs(correlation) <= penalty + 1e-9).all()
    assert_allclose(correlation * coef, penalty * np.abs(coef), atol=1e-9)


def test_the_default_size_keeps_more_of_the_fit_than_one_standard_error():
    data = simulate(60, 300, n_signals=15, family="probit", seed=0)
    fit = fit_ep(data.X, data.y, data.codata, family="probit")
    default, small = (select_dss(fit, data.X, rule=rule) for rule in ("auto", "1se"))
    assert len(default.support) > len(small.support) > 0
    assert default.path.cv_kept >= default.path.cv_explained.max() - 0.02
    by_name = InfHSClassifier(data.codata, "ep", selection="dss-1se").fit(data.X, data.y)
    assert by_name.selection_.support.tolist() == small.support.tolist()
    with pytest.raises(ValueError, match="rule"):
        select_dss(fit, data.X, rule="min")


def test_the_weight_of_no_effects_can_speak_for_a_fit_whose_left_out_errors_do_not(fitted):
    X, _, fit = fitted
    doubtful = replace(fit, model_weights={"no effects": 0.3, "horseshoe": 0.7}, held_out_gain=1.0)
    assert "no better than the intercept" in select_dss(doubtful, X).summary()
    assert len(select_dss(doubtful, X).support) == 0
    likely = replace(fit, model_weights={"no effects": 0.2, "horseshoe": 0.8}, held_out_gain=1.0)
    assert len(select_dss(likely, X).support) > len(select_dss(likely, X, rule="1se").support) == 0


def test_a_doubtful_panel_says_so_and_an_empty_one_says_what_to_do(fitted):
    X, _, fit = fitted
    doubtful = replace(fit, model_weights={"no effects": 0.3, "horseshoe": 0.7}, held_out_gain=1.0)
    assert select_dss(fit, X).caution is None
    assert "max_features" in select_dss(doubtful, X).summary()
    assert "may be chance" in select_dss(doubtful, X, max_features=3).summary()
    assert "none helps to predict these 2 rows" in select_dss(fit, X[:2]).summary()


def test_a_summary_gives_the_share_that_is_kept_on_the_rows_themselves(fitted):
    X, _, fit = fitted
    panel = select_dss(fit, X, max_features=4)
    share = 1 - np.var(fit.predict(X) - panel.predict(X)) / np.var(fit.predict(X))
    assert f"keep {share:.1%} of the variance" in panel.summary()


def test_a_fit_that_rules_out_no_effects_is_excused_unless_it_did_not_converge(fitted):
    X, _, fit = fitted
    sure = replace(fit, model_weights={"no effects": 0.0, "horseshoe": 1.0}, held_out_gain=1.0)
    assert len(select_dss(sure, X).support) > 0
    assert len(select_dss(replace(sure, mismatch=np.array([3.0, 0.4])), X).support) == 0


@pytest.mark.parametrize("size", [0, 3, None])
def test_a_refit_is_least_squares_of_the_fitted_values_on_the_same_features(size):
    data = simulate(80, 200, n_signals=6, noise=0.5, seed=0)
    X, age = data.X * np.geomspace(0.1, 10, 200) + 5, data.X[:, data.support[0]] + np.arange(80)
    fit = fit_ep(X, data.y, covariates=age)
    plain, refit = (
        select_dss(fit, X, covariates=age, max_features=size, refit=x) for x in (False, True)
    )
    assert_array_equal(refit.support, plain.support)
    columns = np.column_stack([np.ones(80), age, X[:, refit.support]])
    expected = np.linalg.lstsq(columns, fit.predict(X, age))[0]
    found = [refit.intercept, *refit.covariate_coef, *refit.coef[refit.support]]
    assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


def test_a_refit_can_be_chosen_by_name_and_mends_a_panel_that_is_too_small():
    data = simulate(100, 150, n_signals=6, noise=0.5, seed=0)
    plain, refit = (
        cross_validate(data.X, data.y, method="ep", selection=x, max_features=2)
        for x in ("dss", "dss-refit")
    )
    assert refit.scores["model"]["R2"].value > plain.scores["model"]["R2"].value


@pytest.mark.parametrize("family", ["probit", "logit"])
def test_a_selection_gives_a_rare_class_its_share(family):
    """The intercept is fitted beside an uncertain predictor, and alone is far too extreme."""
    data = simulate(100, 500, n_signals=40, n_test=2000, seed=0)
    y = data.y > np.quantile(data.y, 0.8)
    fit = fit_ep(data.X, y, data.codata, family=family)
    selection = select_dss(fit, data.X, max_features=40)
    share = fit.predict_proba(data.X_test).mean()
    assert_allclose(selection.predict_proba(data.X_test).mean(), share, atol=0.02)
    plain = fit_ep(data.X, y, data.codata, family=family, calibrate=False)
    selection = select_dss(plain, data.X, max_features=40)
    link = special.ndtr if family == "probit" else special.expit
    assert_allclose(selection.predict_proba(data.X), link(selection.linear_predictor(data.X)))
