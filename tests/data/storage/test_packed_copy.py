"""Genotypes that come as floats are packed for the passes, which must not show in a result."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import infhs
from infhs._core.runtime.team import INSTRUCTION_SETS, Team
from infhs._data.storage import genotypes
from infhs._data.storage.arrays import Dense


@pytest.fixture(autouse=True)
def pack_small_arrays_too(monkeypatch):
    monkeypatch.setattr(genotypes, "LARGEST_COPY", 0)


def calls(n, p):
    return np.random.default_rng(n).binomial(2, 0.3, (n, p)).astype(float)


@pytest.mark.parametrize("instructions", INSTRUCTION_SETS)
@pytest.mark.parametrize("n", [1, 7, 8, 33])
@pytest.mark.parametrize(("dtype", "order"), [(np.float64, "C"), (np.float32, "F")])
def test_the_copy_has_the_same_values(n, dtype, order, instructions):
    X = np.array(calls(n, 600), dtype, order=order)
    assert_array_equal(genotypes.packed_copy(Dense(X), Team(2, instructions)).toarray(), X)


@pytest.mark.parametrize("stray", [0.5, 3, -1, 1 + 1e-15, np.nan, np.inf])
@pytest.mark.parametrize("place", [(0, 0), (12, 599), (5, 256)])
def test_one_other_value_leaves_the_array_as_it_is(stray, place):
    X = calls(13, 600)
    X[place] = stray
    assert genotypes.packed_copy(Dense(X), Team(2)) is None


@pytest.mark.parametrize("engine", [infhs.fit, infhs.fit_vb])
def test_a_fit_has_the_same_bits_and_keeps_the_callers_array(engine, monkeypatch):
    X = calls(110, 7000)
    X[:, 5], X[:, 9], X[:, 11] = X[:, 0], 1, 2 - X[:, 1]
    y = X[:, :3].sum(axis=1) + np.random.default_rng(1).normal(0, 0.5, len(X))
    packed = engine(X, y)
    monkeypatch.setattr(genotypes, "LARGEST_COPY", np.inf)
    plain = engine(X, y)
    assert_array_equal(packed.coef, plain.coef)
    assert_array_equal(packed.predict_interval(X[:4]), plain.predict_interval(X[:4]))
    assert isinstance(packed.covariance.X, np.ndarray)
