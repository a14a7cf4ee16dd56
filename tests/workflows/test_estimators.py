import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.feature_selection import SelectFromModel, SelectKBest, f_regression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

import infhs
from infhs import InfHSClassifier, InfHSRegressor
from infhs.datasets import simulate

SHORT_CHAINS = {"engine_options": {"draws": 30, "warmup": 30, "chains": 1}, "random_state": 0}
ESTIMATORS = [
    kind(**options)
    for kind in (InfHSRegressor, InfHSClassifier)
    for options in ({}, {"method": "vb"}, {"method": "gibbs", **SHORT_CHAINS}, {"selection": "dss"})
]


@pytest.mark.filterwarnings("ignore:the chains have not converged")
@parametrize_with_checks(ESTIMATORS)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", [InfHSRegressor, InfHSClassifier])
def test_column_names_are_checked(kind):
    check_dataframe_column_names_consistency(kind.__name__, kind())


@pytest.fixture(scope="module")
def tables():
    data = simulate(60, 60, n_signals=6, seed=0)
    X = pd.DataFrame(data.X).add_prefix("g")
    return X, data.y, pd.DataFrame(data.codata, index=X.columns)[::-1], data.support


def test_auto_is_the_average_unless_the_prior_rules_it_out(tables):
    X, y, codata, _ = tables
    assert_array_equal(InfHSRegressor(codata).fit(X, y).coef_, infhs.fit(X, y, codata).coef)
    located = InfHSRegressor(codata, prior=infhs.LocationPrior()).fit(X, y)
    assert isinstance(located.result_, infhs.VBResult)


def test_codata_survives_cross_validation_when_p_equals_n(tables):
    X, y, codata, _ = tables
    search = GridSearchCV(
        InfHSRegressor(codata), {"method": ["ep", "vb"]}, cv=3, error_score="raise"
    )
    assert search.fit(X, y).best_score_ > 0.5


def test_codata_follows_a_filter_upstream(tables):
    X, y, codata, _ = tables
    keep = SelectKBest(f_regression, k=25).set_output(transform="pandas")
    model = make_pipeline(keep, InfHSRegressor(codata)).fit(X, y)[-1]
    names = model.feature_names_in_
    assert_allclose(model.coef_, infhs.fit(X[names], y, codata.loc[names]).coef)


def test_select_from_model_finds_signals(tables):
    X, y, codata, support = tables
    selector = SelectFromModel(InfHSRegressor(codata), max_features=3).fit(X, y)
    assert len(np.intersect1d(selector.get_support(indices=True), support)) == 3


@pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
def test_covariates_are_named_columns(tables, library):
    X, y, codata, _ = tables
    clinical = {"sex": ["f", "m"] * 30, "age": np.linspace(20, 70, 60)}
    y = y + 3 * (np.array(clinical["sex"]) == "m")
    frame = library.DataFrame(clinical | {name: column.to_numpy() for name, column in X.items()})
    options = {"covariates": ["age", "sex"], "selection": "top", "max_features": 4}
    model = InfHSRegressor(codata, **options).fit(frame, y)
    direct = infhs.select_top(infhs.fit(X, y, codata, covariates=clinical), 4)
    assert_allclose(model.predict(frame), direct.predict(X, clinical), atol=0.02)
    assert_allclose(model.coef_[:2], direct.covariate_coef, atol=0.02)
    assert model.support_.sum() == 6
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(frame), model.predict(frame))


def test_covariates_by_position(tables):
    X, y, _, _ = tables
    X = X.to_numpy()
    model = InfHSRegressor(covariates=[5]).fit(X, y)
    assert_allclose(model.predict(X), X @ model.coef_ + model.intercept_)
    with pytest.raises(ValueError, match="covariates"):
        InfHSRegressor(covariates=["age"]).fit(X, y)


@pytest.mark.parametrize("family", ["probit", "logit"])
def test_any_two_labels(tables, family):
    X, y, codata, _ = tables
    labels = np.where(y > np.median(y), "case", "control")
    model = InfHSClassifier(codata, family=family).fit(X, labels)
    assert model.classes_.tolist() == ["case", "control"]
    assert np.mean(model.predict(X) == labels) > 0.8


def test_selection_inside_fit_leaks_nothing():
    data = simulate(120, 600, n_signals=0, family="probit", seed=0)
    model = InfHSClassifier(selection="dss", max_features=10)
    assert model.fit(data.X, data.y).support_.sum() == 10
    assert cross_val_score(model, data.X, data.y, scoring="roc_auc").mean() < 0.7
