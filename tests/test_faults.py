"""Awkward data, for every engine."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import roc_auc_score

from engines import ENGINES, both_outcomes, every_engine, short_chains_may_warn
from infhs import fit_ep, fit_gibbs, select_dss
from infhs.datasets import simulate

pytestmark = short_chains_may_warn


def assert_sound(result, X):
    numbers = [result.coef, result.coef_sd, result.gamma, result.gamma_sd, result.interval()]
    numbers += [result.predict_proba(X) if result.classes else result.predict_interval(X)]
    numbers += [[result.tau, result.sigma, result.intercept, result.intercept_sd]]
    assert all(np.isfinite(x).all() for x in numbers)
    assert 0 <= result.inclusion.min() <= result.inclusion.max() <= 1 + 1e-12
    assert result.converged or result.method == "Gibbs sampler"


@every_engine
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_constant_column_gets_zero_and_changes_nothing(fit, dtype):
    data = simulate(30, 40, n_signals=4, seed=0)
    X, group = data.X.astype(dtype), data.codata["group"]
    padded = np.insert(X, 3, 0.1, axis=1)
    result = fit(padded, data.y, {"group": np.insert(group, 3, True)})
    assert [result.coef[3], result.coef_sd[3], result.inclusion[3], *result.interval()[3]] == [
        0
    ] * 5
    assert_array_equal(np.delete(result.coef, 3), fit(X, data.y, data.codata).coef)
    varied = padded.copy()
    varied[0, 3] = 5  # as in a test fold
    assert_allclose(result.predict_interval(varied), result.predict_interval(padded))


@every_engine
def test_duplicate_columns_share_their_effect(fit):
    data = simulate(60, 20, n_signals=2, noise=0.3, seed=0)
    result = fit(np.tile(data.X, 2), data.y)
    assert_sound(result, np.tile(data.X, 2))
    assert_allclose(result.coef[:20] + result.coef[20:], data.coef, atol=0.15)


@every_engine
def test_one_feature(fit):
    data = simulate(200, 1, seed=0)
    result = fit(data.X, data.y, {"score": [0.3]})
    assert_sound(result, data.X)
    assert_allclose(result.coef[0], np.polyfit(data.X[:, 0], data.y, 1)[0], atol=result.coef_sd[0])


@every_engine
@both_outcomes
@pytest.mark.parametrize("p", [1, 30])
def test_two_samples(fit, family, p):
    X = np.random.default_rng(0).normal(size=(2, p))
    result = fit(X, [0, 1], family=family)
    assert_sound(result, X)
    assert np.isfinite(select_dss(result, X).coef).all()


BINARY = [(name, "probit") for name in ENGINES] + [(name, "logit") for name in list(ENGINES)[1:]]


@pytest.mark.parametrize(("engine", "family"), BINARY)
@pytest.mark.parametrize("shape", [(60, 150), (150, 5)], ids=["wide", "tall"])
@pytest.mark.parametrize("positives", [0.5, 0.02], ids=["separable", "unbalanced"])
def test_extreme_classes(engine, family, shape, positives):
    X = np.random.default_rng(0).normal(size=shape)
    y = X[:, 0] > np.quantile(X[:, 0], 1 - positives)
    result = ENGINES[engine](X, y, family=family)
    assert_sound(result, X)
    assert roc_auc_score(y, result.predict_proba(X)) > 0.95
    assert abs(result.predict_proba(X).mean() - y.mean()) < 0.05


@pytest.mark.parametrize(("engine", "family"), BINARY)
def test_a_linear_predictor_of_fifty(engine, family):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 4))
    y = X[:, 0] * 20 + rng.normal(size=300) > 0
    result = ENGINES[engine](X, y, family=family)
    assert_sound(result, X)
    far = np.outer([-60, 60], [1 / result.coef[0], 0, 0, 0])
    assert np.abs(result.linear_predictor(far)).min() > 50
    assert_allclose(result.predict_proba(far), [0, 1], atol=0.01)


def awkward_codata(group):
    rng, p = np.random.default_rng(0), len(group)
    return {
        "constant": {"a": np.full(p, 3.0), "b": ["same"] * p},
        "collinear": {"a": group, "b": group * 2.0, "c": ~group},
        "partly missing": {"a": np.where(rng.random(p) < 0.3, np.nan, group), "b": [None] * p},
        "lone level": {"a": ["lone", *np.where(group, "in", "out")[1:]]},
        "many levels": {"a": [f"set{k}" for k in rng.integers(200, size=p)]},
        "raw p-values": {"a": np.where(group, 10 ** -rng.uniform(5, 300, p), rng.random(p))},
    }


@every_engine
@pytest.mark.parametrize("kind", awkward_codata(np.ones(2, bool)))
@pytest.mark.filterwarnings(r"ignore:.*skipped as no co-data.*\(constant\)")
def test_awkward_codata_does_no_harm(fit, kind):
    data = simulate(80, 400, n_signals=6, seed=0)
    result = fit(data.X, data.y, awkward_codata(data.codata["group"])[kind])
    assert_sound(result, data.X)
    assert roc_auc_score(data.coef != 0, np.abs(result.coef)) > 0.85


@pytest.mark.parametrize("fit", [fit_ep, fit_gibbs])
def test_a_covariate_that_separates_the_classes(fit):
    data = simulate(40, 10, family="probit", seed=0)
    options = {"draws": 200, "warmup": 100, "seed": 0} if fit is fit_gibbs else {}
    result = fit(data.X, data.y, family="logit", covariates=data.y * 1.0, **options)
    assert_array_equal(result.predict(data.X, data.y * 1.0), data.y)


@pytest.mark.parametrize("family", ["probit", "logit"])
def test_many_covariates_do_not_inflate_the_effects_on_two_classes(family):
    """With a wide prior for each covariate, their effects were six times the truth."""
    sizes = []
    for rng in map(np.random.default_rng, range(4)):
        X, covariates = rng.normal(size=(100, 1000)), rng.normal(size=(100, 12))
        error = rng.normal(size=100) if family == "probit" else rng.logistic(size=100) / 1.7
        y = X[:, :3] @ [1, -1, 1] + covariates.sum(axis=1) / 2 + error > 0
        result = fit_ep(X, y, family=family, covariates=covariates)
        sizes.append(result.covariate_coef.mean() / (0.5 if family == "probit" else 0.85))
    assert 0.5 < np.mean(sizes) < 3


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:y has '1' in one sample alone")  # as it has of three
@every_engine
@settings(max_examples=25)
@given(
    n=st.integers(2, 40),
    p=st.integers(1, 80),
    dtype=st.sampled_from(["float64", "float32", "int8", "bool", "int64"]),
    order=st.sampled_from("CF"),
    family=st.sampled_from(["gaussian", "probit"]),
    log_scale=st.integers(-25, 25),
    seed=st.integers(0, 1000),
)
def test_any_shape_type_and_scale(fit, n, p, dtype, order, family, log_scale, seed):
    rng = np.random.default_rng(seed)
    X = (
        rng.normal(size=(n, p)) * 10.0**log_scale
        if "float" in dtype
        else rng.integers(3, size=(n, p))
    )
    X[:2, 0] = 0, X.max() or 1
    X = X.astype(dtype, order=order)
    y = rng.normal(size=n) * 100.0**log_scale if family == "gaussian" else np.arange(n) % 2
    assert_sound(fit(X, y, {"score": rng.normal(size=p)}, family=family), X)
