import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

from infhs._core.matrix import cholesky, panels
from infhs._core.runtime.threads import core_threads


def on_teams(function):
    """The one result of every number of threads."""
    found = []
    for threads in (1, 3):
        with core_threads(threads) as team:
            found.append(function(team))
    assert_array_equal(*found)
    return found[0]


@pytest.mark.parametrize("size", [385, 513, 768, 900])
def test_a_large_factor_and_its_inverse_are_lapacks(size):
    root = np.random.default_rng(0).normal(size=(size, size))
    matrix, ones = np.asfortranarray(root @ root.T), np.ones(size)
    lower = np.linalg.cholesky(matrix + np.eye(size))
    assert_allclose(
        on_teams(lambda x: cholesky.factor(matrix, 1, ones, None, x)[0]), lower, atol=1e-9
    )
    inverse = on_teams(lambda x: cholesky.whitener(matrix, ones, None, x)[0])
    assert_allclose(inverse @ lower, np.eye(size), atol=1e-9)


@pytest.mark.parametrize("fault", [-1, np.nan])
def test_a_large_matrix_without_a_factor_is_refused(fault):
    with core_threads(2) as team, pytest.raises(np.linalg.LinAlgError):
        cholesky.whitener(np.zeros((600, 600), order="F"), np.r_[np.ones(599), fault], None, team)


@pytest.mark.parametrize("triangle", [None, "lower", "upper"])
@pytest.mark.parametrize("columns", [1, 5, 800])
@pytest.mark.parametrize("orders", ["CC", "CF", "FC", "FF"])
def test_products_in_any_layout(triangle, columns, orders):
    rng = np.random.default_rng(0)
    left = rng.normal(size=(600, 600 if triangle else 900))
    left = {"lower": np.tril, "upper": np.triu, None: np.copy}[triangle](left)
    right = rng.normal(size=(len(left.T), columns))
    left, right = np.asarray(left, order=orders[0]), np.asarray(right, order=orders[1])
    found = on_teams(lambda team: panels.product(team, left, right, triangle))
    assert_allclose(found, left @ right, atol=1e-11)


def test_products_in_single_precision_and_of_strided_factors():
    left, right = np.random.default_rng(0).normal(size=(2, 400, 400)).astype(np.float32)
    found = on_teams(lambda team: panels.product(team, left[::2, 1:], right[1:, ::-1]))
    assert found.dtype == np.float32
    assert_allclose(found, left[::2, 1:] @ right[1:, ::-1], atol=1e-3)


@pytest.mark.parametrize("size", [1, 17, 300])
def test_the_inverse_of_a_pivoted_factor(size):
    matrix = np.random.default_rng(0).normal(size=(size, size))
    factors = scipy.linalg.lu_factor(matrix)
    found = on_teams(lambda team: panels.inverse_of_lu(team, *factors))
    assert_allclose(found @ matrix, np.eye(size), atol=1e-9)
