"""Codes, masks, annotation and rounding are not taken for data, and gaps are filled on request."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.impute import SimpleImputer
from sklearn.metrics import get_scorer

import infhs
from engines import every_engine, gaps_are_noted, short_chains_may_warn
from infhs import InfHSClassifier, InfHSRegressor, InputWarning, fit_ep, fit_many
from infhs.datasets import simulate

pytestmark = short_chains_may_warn
DATA = simulate(30, 40, n_signals=4, seed=0)
TABLE, SCORE = pd.DataFrame(DATA.X).add_prefix("g"), np.linspace(0, 1, 40)
GAPS = np.random.default_rng(0).random(DATA.X.shape) < 0.1
GENOTYPES = np.random.default_rng(0).binomial(2, 0.3, DATA.X.shape).astype(np.int8)


@pytest.mark.parametrize(
    "annotation",
    [
        {"Gene.symbol": [f"SYM{j // 3}" for j in range(40)]},
        {"nearest": [f"SYM{j * 3 // 4}" for j in range(40)]},
        {"A1": list("ACGT") * 10, "CHR": [1, 2] * 20, "BP": np.arange(40) * 1000},
        {"entrez_id": np.arange(40) * 17 + 900},
    ],
    ids=lambda x: next(iter(x)),
)
def test_annotation_is_no_codata(annotation):
    with pytest.warns(InputWarning, match=f"skipped as annotation: '{next(iter(annotation))}'"):
        result = fit_ep(TABLE, DATA.y, annotation | {"score": SCORE})
    assert_array_equal(result.coef, fit_ep(TABLE, DATA.y, {"score": SCORE}).coef)


def test_a_categorical_is_used_whatever_it_holds():
    result = fit_ep(TABLE, DATA.y, {"A1": pd.Categorical(list("ACGT") * 10)})
    assert len(result.codata_names) == 4


def test_gene_sets_are_one_source_of_indicators(tmp_path):
    sets = {"A": ["g1", "g2", "g3", "absent"], "B": ["g3", "g9"], "C": ["g3", "g9", "g20"]}
    path = tmp_path / "sets.gmt"
    path.write_text("".join("\t".join([name, "na", *x]) + "\n" for name, x in sets.items()))
    matrix = np.column_stack([TABLE.columns.isin(x) for x in sets.values()]) * 1.0
    expected = infhs.fit_vb(TABLE, DATA.y, [np.ones((40, 1)), matrix])
    for codata in (sets, path, {"set": sets}):
        result = infhs.fit_vb(TABLE, DATA.y, codata)
        assert result.codata_names == ("intercept", "set=A", "set=B", "set=C")
        assert_allclose(result.coef, expected.coef, atol=1e-8)
    with pytest.raises(ValueError, match="same kind of identifier"):
        fit_ep(TABLE.add_prefix("x"), DATA.y, sets)


@pytest.mark.parametrize("code", ["[Not Available]", "not reported", "NA", "--"])
def test_numbers_that_a_code_turned_into_text_are_numbers(code):
    cells = [code, *map(str, SCORE[1:])]
    expected = fit_ep(DATA.X, DATA.y, {"score": np.append(np.nan, SCORE[1:])})
    assert_array_equal(fit_ep(DATA.X, DATA.y, {"score": cells}).coef, expected.coef)
    with pytest.raises(ValueError, match="'age' has 1 missing"):
        fit_ep(DATA.X, DATA.y, covariates={"age": cells[:30]})


def test_a_failed_formula_is_an_error():
    with pytest.raises(ValueError, match=r"spreadsheet error '#NUM!' \(row 0"):
        fit_ep(DATA.X, DATA.y, {"score": ["#NUM!", *"ab" * 19, "a"]})


@pytest.mark.filterwarnings("ignore:y has 2 outliers")
def test_minus_nine_is_recognised():
    y = np.append([-9, -9], 1 + (DATA.y[2:] > 0))
    with pytest.warns(InputWarning, match="-9 in 2 rows.*code for a missing value"):
        fit_ep(DATA.X, y, family="gaussian")
    with pytest.raises(ValueError, match="if -9 means missing"):
        fit_ep(DATA.X, y, family="probit")
    for code in (-9, -127):
        with pytest.raises(ValueError, match=f"but for {code}.*impute"):
            fit_ep(np.where(GAPS, code, GENOTYPES), DATA.y)


def test_a_mask_means_missing_everywhere():
    X, y = np.ma.array(DATA.X, mask=GAPS), np.ma.array(DATA.y, mask=GAPS[:, 0])
    for fit in (fit_ep, InfHSRegressor().fit):
        for arguments in ((X, DATA.y), (list(X), DATA.y), (DATA.X, y)):
            with pytest.raises(ValueError, match="missing"):
                fit(*arguments)
    with pytest.raises(ValueError, match="missing"):
        InfHSRegressor().fit(DATA.X, DATA.y).predict(X)
    with pytest.warns(RuntimeWarning, match="missing"):
        fit_many(DATA.X, y[:, None], n_jobs=1)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_an_ordered_outcome_keeps_its_order(library):
    labels, order = np.where(DATA.X[:, 0] > 0, "case", "control"), ["control", "case"]
    y = pd.Series(pd.Categorical(labels, order, ordered=True))
    y = y if library == "pandas" else pl.Series(labels, dtype=pl.Enum(order))
    result = infhs.fit(DATA.X, y, family="probit")
    assert (result.classes, result.coef[0] > 0) == (tuple(order), True)
    model = InfHSClassifier().fit(DATA.X, y)
    assert model.result_.classes == tuple(order)
    assert_array_equal(model.predict(DATA.X), result.predict(DATA.X))
    assert get_scorer("roc_auc")(model, DATA.X, labels) > 0.9
    assert model.coef_[0, 0] == -result.coef[0]


@pytest.mark.parametrize("store", [np.asarray, pd.DataFrame, "mixed"])
def test_a_float32_column_that_varies_by_rounding_is_constant(store):
    X = DATA.X.astype(np.float32)
    X[:, 0] = np.where(DATA.y > 0, np.nextafter(np.float32(0.1), np.float32(1)), np.float32(0.1))
    table = pd.DataFrame(X).astype({1: float}) if store == "mixed" else store(X)
    result = fit_ep(table, DATA.y)
    assert result.coef[0] == result.coef_sd[0] == 0
    with pytest.warns(InputWarning, match="constant"):
        assert fit_ep(DATA.X, DATA.y, covariates=X[:, 0]).covariate_coef == 0


@every_engine
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@gaps_are_noted
def test_imputation_learns_the_means_and_keeps_them(fit, store, tmp_path):
    X = np.where(GAPS, np.nan, GENOTYPES)
    imputer, given = SimpleImputer().fit(X[:20]), store(X[:20])
    expected = fit(imputer.transform(X[:20]), DATA.y[:20])
    fit(given, DATA.y[:20], impute="mean").save(tmp_path / "model")
    result = infhs.load(tmp_path / "model")
    assert_allclose(
        result.predict(store(X[20:])), expected.predict(imputer.transform(X[20:])), atol=1e-6
    )
    assert np.isnan(given.sum())


@gaps_are_noted
def test_imputation_reaches_selections_estimators_and_many_fits():
    X = np.where(GAPS, -9, GENOTYPES).astype(np.int8)
    filled = SimpleImputer(missing_values=-9).fit_transform(X.astype(float))
    expected = infhs.select_dss(infhs.fit(filled, DATA.y), filled, max_features=3).predict(filled)
    options = {"impute": "mean", "selection": "dss", "max_features": 3}
    fits = fit_many(X, DATA.y[:, None], n_jobs=1, **options)
    for model in (InfHSRegressor(**options).fit(X, DATA.y), fits.selections[0]):
        assert_allclose(model.predict(X), expected, atol=1e-4)


def test_control_characters_are_spelled_out():
    result = fit_ep(TABLE.add_suffix("\x1b[2J"), DATA.y, {"\x07bell": SCORE})
    text = result.summary() + infhs.select_top(result, 2).summary()
    assert text.replace("\n", "").isprintable()
    assert r"\x1b[2J" in text
