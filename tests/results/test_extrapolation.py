"""A variant without carriers, but with one imputed dosage, meets its first carrier."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import infhs

RNG = np.random.default_rng(0)
GENOTYPES = RNG.binomial(2, 0.3, (110, 40)).astype(float)
Y = GENOTYPES[:, 1:] @ RNG.normal(size=39) + RNG.normal(size=110)


def cohort(dosage):
    """The first variant has that in one training sample, and one carrier among the new ones."""
    X = pd.DataFrame(GENOTYPES.copy()).add_prefix("rs").rename(index="s{}".format)
    X["rs0"] = np.bincount([3, 104], [dosage, 2], len(X))
    return X[:100], Y[:100] + 3 * (np.arange(100) == 3), X[100:]


@pytest.mark.parametrize("engine", [infhs.fit, infhs.fit_ep])
def test_a_wild_prediction_names_its_sample_and_feature(engine, tmp_path):
    X, y, new = cohort(0.002)
    engine(X, y).save(tmp_path / "model.npz", training_data=False)
    fit = infhs.load(tmp_path / "model.npz")
    with pytest.warns(UserWarning, match="for 's104' is wild, as its 'rs0' lies 1.01e"):
        predicted = fit.predict(new)
    assert abs(predicted[4] - y.mean()) > 10 * y.std()
    for storage in (scipy.sparse.csr_array, dask.array.from_array):
        with pytest.warns(UserWarning, match="for row 4 is wild"):
            fit.predict(storage(new.to_numpy()))


@pytest.mark.parametrize(("dosage", "standardize"), [(1, True), (0, True), (0.002, False)])
def test_a_sound_prediction_gives_no_warning(dosage, standardize):
    X, y, new = cohort(dosage)
    predicted = infhs.fit(X, y, standardize=standardize).predict(new)
    assert np.abs(predicted - Y[100:]).max() < 2 * y.std()
