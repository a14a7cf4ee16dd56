"""New values far outside the training ones, as when a variant with one trace dosage is carried."""

from dataclasses import replace

import dask.array
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import infhs

RNG = np.random.default_rng(0)
GENOTYPES = RNG.binomial(2, 0.3, (110, 40)).astype(float)
Y = GENOTYPES[:, 1:] @ RNG.normal(size=39) + RNG.normal(size=110)
REPLACED = "'rs0' barely varied in training, and 's104' has 2 there"


def cohort(dosage):
    """The first variant has that in one training sample, and one carrier among the new ones."""
    X = pd.DataFrame(GENOTYPES.copy()).add_prefix("rs").rename(index="s{}".format)
    X["rs0"] = np.bincount([3, 104], [dosage, 2], len(X))
    return X[:100], Y[:100] + 6 * (np.arange(100) == 3), X[100:]


def at_the_mean(new, X):
    return new.assign(rs0=new["rs0"].replace(2, X["rs0"].mean()))


def gibbs(X, y):
    return infhs.fit_gibbs(X, y, seed=0)


@pytest.mark.parametrize("engine", [infhs.fit, infhs.fit_ep, infhs.fit_vb, gibbs])
def test_a_far_value_of_a_nearly_constant_column_counts_as_its_mean(engine, tmp_path):
    X, y, new = cohort(0.002)
    engine(X, y).save(tmp_path / "model.npz")
    fit = infhs.load(tmp_path / "model.npz")
    for predict in (fit.predict, fit.predict_interval):
        with pytest.warns(UserWarning, match=REPLACED):
            predicted = predict(new)
        assert_allclose(predicted, predict(at_the_mean(new, X)))
        assert y.min() < np.mean(predicted[4]) < y.max()
    assert new.loc["s104", "rs0"] == 2


@pytest.mark.parametrize("storage", [scipy.sparse.csr_array, dask.array.from_array, np.int8])
@pytest.mark.parametrize("flip", [False, True])
def test_in_every_storage_also_where_the_far_value_is_zero(storage, flip):
    X, y, new = cohort(0.002)
    X, new, expected = (np.array(2 - x if flip else x) for x in (X, new, at_the_mean(new, X)))
    fit = infhs.fit_ep(X, y)
    with pytest.warns(UserWarning, match="'x0' barely varied in training, and row 4"):
        assert_allclose(fit.predict(storage(new)), fit.predict(expected))


def test_a_selection_and_a_fit_of_an_earlier_release_do_the_same():
    X, y, new = cohort(0.002)
    earlier = replace(infhs.fit_ep(X, y), spread=None)
    for model in (earlier, infhs.select_top(earlier, 40)):
        with pytest.warns(UserWarning, match=REPLACED):
            assert_allclose(model.predict(new), model.predict(at_the_mean(new, X)))


def test_a_nearly_constant_covariate():
    X, y, new = cohort(0.002)
    fit = infhs.fit_ep(X.drop(columns="rs0"), y, covariates=X[["rs0"]])
    with pytest.warns(UserWarning, match=REPLACED):
        predicted = fit.predict(new, new[["rs0"]])
    assert_allclose(predicted, fit.predict(new, at_the_mean(new, X)[["rs0"]]))


def test_a_far_value_of_an_ordinary_column_is_used_with_a_warning():
    X, y, new = cohort(0)
    fit = infhs.fit_ep(X, y)
    new = new.copy()
    new.loc["s102", name := fit.labels[fit.ranking()[0]]] = 999
    with pytest.warns(UserWarning, match=f"for 's102' is wild, as its '{name}' lies"):
        assert_allclose(fit.predict(new), fit.intercept + new @ fit.coef)


@pytest.mark.parametrize(("dosage", "standardize"), [(1, True), (0, True), (0.002, False)])
def test_a_sound_prediction_is_linear_and_gives_no_warning(dosage, standardize):
    X, y, new = cohort(dosage)
    fit = infhs.fit(X, y, standardize=standardize)
    assert_allclose(fit.predict(new), fit.intercept + new @ fit.coef)


@pytest.mark.parametrize("dosage", [0.002, 0.2, 0.45, 0.55, 1])
def test_a_variant_of_a_genotype_file_has_an_effect_only_if_someone_carries_it(dosage, tmp_path):
    X, y, _ = cohort(dosage)
    head = ["CHR", "SNP", "(C)M", "POS", "COUNTED", "ALT", *(f"0_{x}" for x in X.index)]
    lines = [head, *([1, x, 0, k + 1, "A", "G", *X[x]] for k, x in enumerate(X))]
    (tmp_path / "g.traw").write_text("".join("\t".join(map(str, x)) + "\n" for x in lines))
    fit = infhs.fit(tmp_path / "g.traw", y)
    assert fit.coef[0] * dosage == (pytest.approx(6, abs=2) if dosage > 0.5 else 0)


@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_a_covariate_that_one_sample_has_is_guarded_in_any_unit(unit):
    X, y, new = cohort(0.002)
    fit = infhs.fit_ep(X.drop(columns="rs0"), y, covariates=unit * X[["rs0"]])
    with pytest.warns(UserWarning, match="'rs0' barely varied"):
        assert y.min() < fit.predict(new, unit * new[["rs0"]])[4] < y.max()


def test_a_far_value_of_an_ordinary_covariate_is_used_with_a_warning():
    X, y, new = cohort(0)
    fit = infhs.fit_ep(X, y + 2 * (age := np.sin(np.arange(100))), covariates={"age": age})
    with pytest.warns(UserWarning, match="for 's109' is wild, as its 'age' lies"):
        fit.predict(new, {"age": [0] * 9 + [999]})


def test_one_feature_in_other_units_makes_no_other_nearly_constant():
    X, y, new = cohort(1)
    units = np.append(np.ones(39), 1e4)
    new = new.assign(rs0=3 * new["rs0"])
    found, expected = (infhs.fit_ep(X * x, y).predict(new * x) for x in (units, 1))
    assert_allclose(found, expected, atol=0.01)
