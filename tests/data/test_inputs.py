"""Every form of the arguments, and the errors for wrong ones."""

import sys
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import infhs
from engines import ENGINES, both_outcomes, every_engine, short_chains_may_warn
from infhs import LocationPrior, ScalePrior, fit_ep, fit_vb
from infhs.datasets import simulate

pytestmark = short_chains_may_warn
DATA = simulate(30, 40, n_signals=4, seed=0)
NAMED = pd.DataFrame(DATA.X).add_prefix("g")
SCORE, REGION = np.linspace(0, 1, 40) ** 2, np.resize(["a", "b", "c"], 40)


def genotypes(n, p):
    rng = np.random.default_rng(0)
    X = rng.binomial(2, 0.2, (n, p)).astype(np.int8)
    return X, X[:, :3] @ [2.0, -1, 1] + rng.normal(size=n)


def memory_mapped(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


@every_engine
@pytest.mark.parametrize("shape", [(25, 70), (70, 12)], ids=["wide", "tall"])
def test_storage_changes_nothing(fit, shape, tmp_path):
    X, y = genotypes(*shape)
    expected = fit(X.astype(float), y)
    forms = [X.astype(np.float32, order="F"), memory_mapped(X, tmp_path), sparse.csr_array(X)]
    for form in (*forms, np.repeat(X, 2, axis=1)[:, ::2], pl.DataFrame(X)):
        result = fit(form, y)
        assert_array_equal(result.coef, expected.coef)
        assert_allclose(result.predict_interval(form), expected.predict_interval(X))


@pytest.mark.parametrize("fit", [fit_vb, fit_ep])
@pytest.mark.parametrize("store", [np.asarray, np.asfortranarray, sparse.csc_array])
def test_x_is_neither_converted_nor_densified(fit, store):
    X, y = genotypes(400, 30_000)
    X = store(X)
    tracemalloc.start()
    fit(X, y, tol=0, max_iter=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 400 * 30_000 / 2


@every_engine
def test_a_job_beyond_memory_is_refused_with_its_need(fit):
    X = np.broadcast_to(np.int8(1), (10**6, 10**6))
    with pytest.raises(MemoryError, match=r"about [\d,.]+ GiB"):
        fit(X, np.arange(10**6))


@pytest.mark.parametrize("fit", [fit_vb, fit_ep])
def test_every_form_of_codata_gives_the_same_fit(fit):
    table = pd.DataFrame({"score": SCORE, "region": REGION}, index=NAMED.columns)
    expected = fit(DATA.X, DATA.y, {"score": SCORE, "region": REGION})
    longer = pd.concat([table[::-1], table[:1].rename(index={"g0": "extra"})])
    keyed = pl.DataFrame({"id": list(longer.index)} | longer.to_dict("list"))
    for codata in (longer, keyed, table.astype({"region": "category"}), table.to_numpy()):
        assert_allclose(fit(NAMED, DATA.y, codata).coef, expected.coef, atol=1e-9)
    own = [name for name in expected.codata_names if "(" not in name]
    assert own[-4:] == ["score", "region=a", "region=b", "region=c"]


def test_a_list_of_matrices_is_used_as_given():
    standard = (SCORE - SCORE.mean()) / SCORE.std()
    table = fit_vb(DATA.X, DATA.y, {"score": SCORE})
    given = fit_vb(DATA.X, DATA.y, [np.ones((40, 1)), standard[:, None]])
    assert_allclose(given.gamma, table.gamma, rtol=1e-5)
    shifted = fit_ep(DATA.X, DATA.y, [standard[:, None] + 7])
    linear = fit_ep(DATA.X, DATA.y, {"score": SCORE}, prior=ScalePrior(curves=False))
    assert_allclose(shifted.gamma, linear.gamma, atol=1e-5)


@every_engine
def test_covariates_are_not_shrunk(fit):
    data = simulate(200, 20, n_signals=2, seed=0)
    age, site = np.linspace(20, 80, 200), np.resize(["x", "y", "z"], 200)
    y = data.y + 0.02 * age + 0.3 * (site == "z")
    result = fit(data.X, y, covariates={"age": age, "site": site})
    fixed_effects = np.column_stack([np.ones(200), age, site == "y", site == "z"])
    least_squares = np.linalg.lstsq(fixed_effects, y - data.X @ result.coef)[0]
    assert result.covariate_names == ("age", "site=y", "site=z")
    assert np.abs((result.covariate_coef - least_squares[1:]) / result.covariate_sd).max() < 0.3


@pytest.mark.parametrize("fit", [fit_vb, fit_ep])
@both_outcomes
def test_units_change_nothing_but_the_units(fit, family):
    data = simulate(40, 60, n_signals=4, family=family, n_test=5, seed=0)
    scale, stretch = np.geomspace(1e-3, 1e3, 60), 1e4 if family == "gaussian" else 1
    plain = fit(data.X, data.y, data.codata, family=family)
    moved = fit(data.X * scale + 1e6, data.y * stretch + 50, data.codata, family=family)
    # A mean of 1e6 leaves a column of scale 1e-3 only seven digits.
    assert np.abs((moved.coef * scale / stretch - plain.coef) / plain.coef_sd).max() < 0.01
    new = data.X_test * scale + 1e6
    if family == "gaussian":
        limits = (moved.predict_interval(new) - 50) / stretch
        assert_allclose(limits, plain.predict_interval(data.X_test), atol=0.01)
    else:
        assert_allclose(moved.predict_proba(new), plain.predict_proba(data.X_test), atol=0.01)


@pytest.mark.parametrize("engine", ["gibbs", "gibbs-scale"])
def test_units_change_nothing_in_the_sampler(engine):
    """A rounding error sends a chain down another path, so these changes of units are exact."""
    data = simulate(32, 60, n_signals=4, seed=0)
    X, y = np.round(data.X * 64) / 64, np.round(data.y * 64) / 64
    scale = 2.0 ** (np.arange(60) % 21 - 10)
    plain = ENGINES[engine](X, y, data.codata)
    moved = ENGINES[engine](X * scale + 2**20, y * 1024 + 50, data.codata)
    assert_allclose(moved.coef * scale / 1024, plain.coef)
    limits = (moved.predict_interval(X * scale + 2**20) - 50) / 1024
    assert_allclose(limits, plain.predict_interval(X), atol=1e-4)


def spoiled(values, at, value=np.nan):
    values = np.array(values, dtype=float)
    values[at] = value
    return values


WRONG = [
    ({"X": DATA.X[0]}, "X must be 2-D"),
    ({"X": DATA.X[:1], "y": [1]}, "at least 2 samples"),
    ({"X": np.ones((30, 3))}, "every column of X is constant"),
    ({"X": spoiled(DATA.X, ([7, 4], [1, 9]))}, "X has 2 missing.*row 4, column 9.*impute"),
    ({"X": sparse.csr_array(spoiled(DATA.X, (2, 3), np.inf))}, "X has 1 .*row 2, column 3"),
    ({"X": NAMED.assign(g5="a")}, "X column 'g5' is not numeric"),
    ({"y": DATA.y[1:]}, "y has 29 values, but X has 30 rows"),
    ({"y": spoiled(DATA.y, [3, 8])}, "y has 2 missing.*row 3.*drop"),
    ({"y": np.full(30, 0.1)}, "y is constant"),
    ({"y": np.ones(30), "family": "probit"}, "y has only one class"),
    ({"family": "probit"}, "y has 30 distinct values"),
    ({"family": "gamma"}, "family must be one of"),
    ({"codata": SCORE[1:]}, "codata column 'z0' has 39 rows, but X has 40"),
    ({"codata": {"s": spoiled(SCORE, 6, np.inf)}}, "'s' has an infinite value at row 6"),
    ({"codata": {"id": [f"probe{j}" for j in range(40)]}}, "'id'.*like an identifier"),
    ({"X": NAMED, "codata": pd.Series(SCORE, NAMED.columns)[38:]}, "covers only 2 of the 40.*'g0'"),
    ({"covariates": {"age": spoiled(DATA.y, 5)}}, "covariates column 'age'.*row 5"),
    ({"n_threads": 0}, "n_threads"),
]


@every_engine
@pytest.mark.parametrize(("change", "message"), WRONG)
def test_wrong_input_names_its_cause(fit, change, message):
    with pytest.raises(ValueError, match=message):
        fit(**{"X": DATA.X, "y": DATA.y} | change)


@every_engine
def test_new_rows_are_checked_and_matched_by_name(fit):
    result = fit(NAMED, DATA.y)
    assert_allclose(result.predict(NAMED.iloc[:, ::-1]), result.predict(DATA.X))
    with pytest.raises(ValueError, match="X has 39 features"):
        result.predict(DATA.X[:, 1:])
    with pytest.raises(ValueError, match=r"row 2, column 3 \('g3'\)"):
        result.predict_interval(spoiled(DATA.X, (2, 3)))


@pytest.mark.parametrize("kind", [LocationPrior, ScalePrior])
@pytest.mark.parametrize("name", ["df", "sigma_scale", "kappa_scale"])
def test_a_priors_settings_are_checked(kind, name):
    with pytest.raises(ValueError, match=name):
        kind(**{name: -1})


@pytest.mark.parametrize("fit", [fit_ep, fit_vb])
def test_unstandardised_features_beyond_single_precision_stay_finite(fit):
    data = simulate(70, 1000, n_signals=2, seed=0)
    result = fit(data.X * 1e-45, data.y, standardize=False, max_iter=5, tol=0)
    assert np.isfinite([result.coef, result.coef_sd]).all()


@pytest.mark.filterwarnings("ignore:filled in")
@pytest.mark.parametrize(
    "form", [np.asarray, pd.DataFrame, lambda x: pd.DataFrame(x).astype({3: float}), pl.DataFrame]
)
def test_rs_missing_integer_is_missing_in_the_features(form):
    rng = np.random.default_rng(0)
    X, y = rng.binomial(2, 0.3, (30, 8)).astype(np.int32), rng.normal(size=30)
    X[0, 0] = np.iinfo(np.int32).min
    with pytest.raises(ValueError, match="X has 1 missing"):
        fit_ep(form(X), y)
    assert_allclose(fit_ep(form(X), y, impute="mean").feature_mean[0], X[1:, 0].mean())


@pytest.mark.parametrize("form", [np.asarray, np.ndarray.tolist, pd.Series])
def test_rs_missing_integer_is_missing_in_any_column(form):
    rng = np.random.default_rng(0)
    X, y, whole = rng.normal(size=(30, 30)), rng.normal(size=30), np.arange(30, dtype=np.int32)
    whole[0] = np.iinfo(np.int32).min
    for given in ({"y": form(whole)}, {"y": y, "covariates": {"age": form(whole)}}):
        with pytest.raises(ValueError, match="1 missing"):
            fit_ep(X, **given)
    assert "score (missing)" in fit_ep(X, y, {"score": form(whole)}).codata_names


def test_what_reticulate_loses_is_made_up_for(monkeypatch):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(30, 20)), columns=[str(7000 + j) for j in range(20)])
    y, region = rng.normal(size=30), ["NA", "EU"] * 15
    codata = pd.DataFrame({"p": rng.random(20)})
    assert fit_ep(X, y, codata, covariates={"region": region}).covariate_names == ("region=NA",)
    monkeypatch.setitem(sys.modules, "rpytools", object())
    with pytest.raises(ValueError, match="15 missing"):
        fit_ep(X, y, covariates={"region": region})
    with pytest.warns(UserWarning, match="reticulate drops integer row names"):
        fit_ep(X, y, codata)
    sets = {"several": ["7001", "7002", "7003"], "one": "7009"}
    assert fit_ep(X, y, sets).codata_names == ("set=several", "set=one")


@pytest.mark.parametrize("seed", [1.0, -1, "a"])
@pytest.mark.parametrize("call", [infhs.fit, infhs.fit_gibbs, infhs.cross_validate])
def test_a_wrong_seed_is_named(call, seed):
    data = simulate(30, 10, n_signals=2, seed=0)
    with pytest.raises((TypeError, ValueError), match="seed must be an integer"):
        call(data.X, data.y, seed=seed)
