"""Features and samples find each other by name, at every entry point."""

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import infhs
from infhs import InfHSRegressor, InputWarning, fit_many, select_top
from infhs._data.names import locate
from infhs.datasets import simulate

N, P = 30, 40
DATA = simulate(N, P, n_signals=4, seed=0)
SCORE = np.abs(DATA.coef) + np.linspace(0, 1, P)
SHUFFLE = np.random.default_rng(0).permutation(P)
ROWS = np.random.default_rng(0).permutation(N)
SAMPLES, GENES = [f"s{i}" for i in range(N)], [f"g{j}" for j in range(P)]
TABLE = pd.DataFrame(DATA.X, SAMPLES, GENES)
EXPECTED = infhs.fit(DATA.X, DATA.y, {"score": SCORE})


def by_engine(X, y, codata=None):
    result = infhs.fit(X, y, codata)
    return result.coef, result.predict


def by_estimator(X, y, codata=None):
    model = InfHSRegressor(codata).fit(X, y)
    return model.coef_, model.predict


def by_fit_many(X, y, codata=None):
    result = fit_many(X, {"trait": y}, codata, n_jobs=1).results["trait"]
    return result.coef, result.predict


every_entry = pytest.mark.parametrize("fit", [by_engine, by_estimator, by_fit_many])
NAMES = {
    "entrez": SHUFFLE * 7 + 5000,
    "floats": SHUFFLE * 7.0 + 5000,
    "from zero": np.arange(P),
    "from zero, shuffled": SHUFFLE,
    "mixed": np.array([*range(100, 99 + P), "TP53"], dtype=object),
}


@every_entry
@pytest.mark.parametrize("names", NAMES.values(), ids=NAMES)
def test_names_of_any_type_match(fit, names):
    X = pd.DataFrame(DATA.X, columns=names)
    codata = pd.DataFrame({"score": SCORE}, names).iloc[np.argsort(SHUFFLE)]
    coef, predict = fit(X, DATA.y, codata)
    assert_allclose(coef, EXPECTED.coef)
    assert_allclose(predict(X.iloc[:, np.argsort(SHUFFLE)]), EXPECTED.predict(DATA.X))


LIBRARIES = {
    "arrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
    "anndata": lambda frame: anndata.AnnData(frame),
    "sparse anndata": lambda frame: anndata.AnnData(
        sparse.csr_matrix(frame), frame.iloc[:, :0], frame.T.iloc[:, :0]
    ),
    "lazy polars": lambda frame: pl.LazyFrame(frame.to_dict("list")),
    "records": lambda frame: frame.to_records(index=False),
    "xarray": lambda frame: __import__("xarray").DataArray(frame),
}


@every_entry
@pytest.mark.parametrize("library", LIBRARIES)
def test_tables_of_any_library_match(fit, library):
    codata = pd.DataFrame({"score": SCORE}, GENES).iloc[SHUFFLE]
    coef, predict = fit(LIBRARIES[library](TABLE), DATA.y, codata)
    assert_allclose(coef, EXPECTED.coef)
    new = TABLE if library == "lazy polars" else TABLE.iloc[:, SHUFFLE]
    assert_allclose(predict(LIBRARIES[library](new)), EXPECTED.predict(DATA.X))


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table, dict])
def test_a_column_of_integer_names_is_the_index(library):
    ids = NAMES["entrez"]
    codata = library({"gene": ids[SHUFFLE], "score": SCORE[SHUFFLE]})
    result = infhs.fit(pd.DataFrame(DATA.X, columns=ids.astype(str)), DATA.y, codata)
    assert_allclose(result.coef, EXPECTED.coef)


def test_ranks_are_not_taken_for_names():
    result = infhs.fit(pd.DataFrame(DATA.X, columns=range(1, P + 1)), DATA.y, {"rank": SHUFFLE + 1})
    assert result.codata_names[0] == "rank"


@pytest.mark.parametrize("names", [GENES, np.arange(P) + 5000])
def test_named_codata_beside_unnamed_features_warns(names):
    model = make_pipeline(StandardScaler(), InfHSRegressor(pd.DataFrame({"score": SCORE}, names)))
    with pytest.warns(InputWarning, match="codata names its rows.*set_output") as caught:
        model.fit(pd.DataFrame(DATA.X, columns=names), DATA.y)
    assert "infhs/_" not in caught[0].filename


@every_entry
def test_codata_that_lacks_features_is_missing_for_them(fit):
    with pytest.warns(InputWarning, match="lacks 10 of the 40 features"):
        coef, _ = fit(TABLE, DATA.y, pd.Series(SCORE, GENES, name="score")[10:])
    padded = np.where(np.arange(P) < 10, np.nan, SCORE)
    assert_allclose(coef, infhs.fit(DATA.X, DATA.y, {"score": padded}).coef)


@every_entry
def test_samples_with_text_labels_are_aligned(fit):
    y = pd.Series(DATA.y, SAMPLES).iloc[ROWS]
    assert_allclose(fit(TABLE, y, {"score": SCORE})[0], EXPECTED.coef)


@every_entry
def test_samples_with_numbers_for_labels_are_warned_of(fit):
    with pytest.warns(InputWarning, match="y has the row labels of X in another order"):
        coef, _ = fit(pd.DataFrame(DATA.X), pd.Series(DATA.y, ROWS), {"score": SCORE})
    assert_allclose(coef, EXPECTED.coef)


def test_covariates_and_scores_are_aligned_too():
    clinical = pd.DataFrame({"age": np.arange(N) ** 2.0}, SAMPLES)
    result = infhs.fit(TABLE, DATA.y, covariates=clinical.iloc[ROWS])
    plain = infhs.fit(DATA.X, DATA.y, covariates=clinical.to_numpy())
    assert_allclose(
        result.predict(TABLE, clinical[::-1]), plain.predict(DATA.X, clinical.to_numpy())
    )
    model, y = InfHSRegressor().fit(TABLE, DATA.y), pd.Series(DATA.y, SAMPLES)
    assert model.score(TABLE, y.iloc[ROWS]) == model.score(TABLE, DATA.y)


PER_SAMPLE = {
    "covariates": ("gaussian", DATA.y, DATA.X[:, 0] + DATA.y),
    "offset": ("poisson", np.round(5 * np.exp(DATA.X[:, 0] / 3)), DATA.X[:, 0] / 3),
    "strata": ("cox", np.column_stack([np.exp(-DATA.y), np.ones(N)]), DATA.X[:, 0] > 0),
    "groups": ("gaussian", DATA.y, np.arange(N) // 3),
    "folds": ("gaussian", DATA.y, np.arange(N) // 10),
}


def by_the_labels_of_y(argument, call):
    """What it gives for an X without labels, with that argument in y's order and in another."""
    family, y, values = PER_SAMPLE[argument]
    y, values = pd.DataFrame(y, SAMPLES).squeeze(), pd.Series(values, SAMPLES)
    return (call(y, family=family, **{argument: x}) for x in (values, values.iloc[ROWS]))


@pytest.mark.parametrize("argument", PER_SAMPLE)
def test_cross_validation_goes_by_the_labels_of_y_where_x_has_none(argument):
    def held_out(y, **options):
        found = infhs.cross_validate(DATA.X, y, method="ep", **{"folds": 3} | options)
        return list(found.predictions.values())

    assert_allclose(*by_the_labels_of_y(argument, held_out))


@pytest.mark.parametrize("argument", ["covariates", "offset", "strata"])
def test_a_panel_goes_by_the_labels_of_y_where_x_has_none(argument):
    def panel(y, covariates=None, **options):
        problems = [{"X": DATA.X, "y": y, "covariates": covariates}]
        fits = fit_many(problems, method="ep", selection="dss", max_features=1, n_jobs=1, **options)
        found = fits.selections[0]
        hazard = (found.family_parameters or {}).get("cumulative_hazard", [])
        return [*found.coef, *found.covariate_coef, found.intercept, *hazard]

    assert_allclose(*by_the_labels_of_y(argument, panel))


def test_find_signals_goes_by_the_labels_of_y_where_x_has_none():
    def probability(y, family, covariates):
        result = infhs.fit_ep(DATA.X, y, covariates=covariates, family=family)
        return infhs.find_signals(result, DATA.X, y, covariates=covariates, seed=0).probability

    assert_allclose(*by_the_labels_of_y("covariates", probability))


def test_row_numbers_of_x_give_way_to_the_labels_of_y():
    def effect(y, **options):
        return infhs.fit_ep(pd.DataFrame(DATA.X), y, **options).covariate_coef

    assert_allclose(*by_the_labels_of_y("covariates", effect))


def test_a_score_goes_by_the_labels_of_y_where_x_has_none():
    def score(y, family, offset):
        model = InfHSRegressor(family=family, method="ep").fit(DATA.X, y, offset=offset)
        return model.score(DATA.X, y, np.exp(offset), offset=offset)

    assert_allclose(*by_the_labels_of_y("offset", score))


def test_the_columns_of_y_go_by_the_first_ones_labels_where_x_has_none():
    time, event = pd.Series(np.exp(-DATA.y), SAMPLES), pd.Series(np.arange(N) % 4 > 0, SAMPLES)
    fits = (infhs.fit_ep(DATA.X, (time, x), family="cox") for x in (event, event.iloc[ROWS]))
    assert_allclose(*(x.coef for x in fits))
    y = pd.Series(DATA.y, SAMPLES)
    fits = fit_many(DATA.X, {"a": y, "b": y.iloc[ROWS]}, method="ep", n_jobs=1).results
    assert_allclose(fits["a"].coef, fits["b"].coef)
    with pytest.raises(ValueError, match="covariates lacks 1 of the samples of y"):
        infhs.fit_ep(DATA.X, y, covariates=y.set_axis([*SAMPLES[1:], "other"]))


def test_labels_that_disagree_are_noted_where_x_and_y_have_none():
    age, offset = pd.Series(np.sin(np.arange(N)), SAMPLES), pd.Series(DATA.X[:, 1] / 9, SAMPLES)
    y, options = np.arange(N) % 4, {"family": "poisson", "covariates": age}
    result, moved = infhs.fit_ep(DATA.X, y, offset=offset, **options), offset.iloc[ROWS]
    for call in (
        lambda: infhs.fit_ep(DATA.X, y, offset=moved, **options),
        lambda: infhs.cross_validate(DATA.X, y, offset=moved, method="ep", folds=2, **options),
        lambda: result.predict(DATA.X, age, offset=moved),
    ):
        with pytest.warns(infhs.InputWarning, match="covariates and offset have the same row"):
            call()


def test_an_outcome_that_lacks_samples_and_moves_others_is_refused():
    with pytest.raises(ValueError, match=r"y lacks 1 of the samples of X \('s0'"):
        infhs.fit(TABLE, pd.Series(DATA.y, [*SAMPLES[1:], "other"]))


@pytest.mark.parametrize("choice", [np.isin(range(P), [7, 9]), [5007, 5009], ["5007", 5009]])
def test_an_estimators_covariates_by_mask_or_integer_name(choice):
    X = pd.DataFrame(DATA.X, columns=np.arange(P) + 5000)
    expected = InfHSRegressor(covariates=[7, 9]).fit(DATA.X, DATA.y)
    assert_allclose(InfHSRegressor(covariates=choice).fit(X, DATA.y).coef_, expected.coef_)


def test_the_outcome_and_covariates_in_x_are_no_features():
    X = TABLE.assign(level=np.exp(DATA.y), age=np.arange(N) ** 2.0)
    with pytest.warns(InputWarning, match="'level', 'age'.*coefficient is 0"):
        result = infhs.fit(X, np.log(X["level"]), covariates=X[["age"]])
    plain = infhs.fit(TABLE, np.log(X["level"]), covariates=X[["age"]])
    assert_allclose(result.coef, [*plain.coef, 0, 0], atol=1e-9)
    for new in (X, TABLE, X.assign(level=np.nan), sparse.csr_array(X)):
        assert_allclose(result.predict(new, X[["age"]]), plain.predict(TABLE, X[["age"]]))
    assert len(select_top(result, 3).predict(TABLE, X[["age"]])) == N


def test_each_of_many_outcomes_leaves_only_itself_out():
    with pytest.warns(InputWarning, match="holds the outcome"):
        fits = fit_many(TABLE, TABLE[["g0", "g1"]], n_jobs=1).results
    assert_array_equal([fits[name].coef[:2] == 0 for name in fits], np.eye(2))


def test_a_feature_that_only_shares_the_outcomes_name_stays():
    name = GENES[DATA.support[0]]
    assert_array_equal(
        infhs.fit(TABLE, pd.Series(DATA.y, SAMPLES, name=name), SCORE).coef, EXPECTED.coef
    )


@pytest.mark.parametrize(
    ("wanted", "available", "expected"),
    [
        (["X1.B", "TCGA.A1", "X_a"], ["TCGA-A1", "_a", "1-B"], [2, 0, 1]),
        (["CD4."], ["CD4+", "CD4-"], [-1]),
        (["CD4+"], ["CD4-"], [-1]),
        (["ENSG00000000003.14", "NM_000546.5"], ["NM_000546", "ENSG00000000003.9"], [1, 0]),
        (["ENSG00000000003.1", "ENSG00000000003.2"], ["ENSG00000000003"], [-1, -1]),
        (["AC004.1"], ["AC004.2", "AC004"], [-1]),
        (["a/S1.sorted.bam", "S2_Aligned.sortedByCoord.out.bam"], ["S2", "S1"], [1, 0]),
        (["r/S1/hits.bam", "r/S12/hits.bam", "Length"], ["S12", "S1"], [1, 0, -1]),
        (["X.data.S1.bam", "X.data.S2.bam"], ["S2", "S1"], [1, 0]),
        (["a/S1.bam", "b/S1.bam"], ["S1"], [-1, -1]),
        (["007", "8.0"], ["8", "7"], [1, 0]),
        (["ab"], ["Ab", "AB"], [-1]),
    ],
)
def test_other_spellings_match_only_where_no_doubt_remains(wanted, available, expected):
    assert locate(wanted, available).tolist() == expected


@given(*[st.lists(st.text("aAX1.-_/", max_size=3), unique=True, max_size=8)] * 2)
def test_no_name_is_matched_twice_and_equal_names_always_match(wanted, available):
    found = locate(wanted, available)
    assert len(set(found[found >= 0])) == np.count_nonzero(found >= 0)
    assert all(available[k] == x for x, k in zip(wanted, found, strict=True) if x in available)
