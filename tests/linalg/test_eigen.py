"""The shared eigendecomposition against LAPACK's, on spectra that take each of its paths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from infhs._core.runtime.threads import core_threads
from infhs._linalg.eigen import _of_rank_one_change, eigendecomposition


def matrix_of(kind, size):
    rng = np.random.default_rng(size)
    Q = np.linalg.qr(rng.normal(size=(size, size)))[0]
    if kind == "tridiagonal":  # Wilkinson's, whose eigenvalues come in close pairs
        return np.diag(np.abs(np.arange(size) - size // 2)) + np.eye(size, k=1) + np.eye(size, k=-1)
    if kind == "diagonal":
        return np.diag(rng.normal(size=size))
    values = {
        "indefinite": rng.normal(size=size),
        "of low rank": 1e9 * (np.arange(size) < 5) * rng.random(size),
        "graded": np.geomspace(1e-25, 1e-9, size),
        "repeated": rng.integers(3, size=size),
        "zero": np.zeros(size),
    }[kind]
    return Q * values @ Q.T


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("size", [3, 257, 530])
@pytest.mark.parametrize(
    "kind", ["indefinite", "of low rank", "graded", "repeated", "zero", "diagonal", "tridiagonal"]
)
def test_it_is_lapacks_with_the_same_bits_on_any_threads(kind, size, single):
    matrix, found = matrix_of(kind, size), []
    for threads in (1, 3):
        with core_threads(threads) as team:
            found.append(eigendecomposition(np.tril(matrix), single, team))
    for one, many in zip(*found, strict=True):
        assert_array_equal(one, many)
    (values, vectors), exact = found[0], np.linalg.eigvalsh(matrix)
    rounding = size * np.finfo(vectors.dtype).eps * 4
    assert_allclose(np.sort(values), exact, atol=rounding * np.abs(exact).max(), rtol=0)
    assert_allclose(vectors * values @ vectors.T, matrix, atol=rounding * np.abs(exact).max())
    assert_allclose(vectors.T @ vectors, np.eye(size), atol=rounding)


@pytest.mark.parametrize("size", [0, 1, 2, 3, 300])
def test_a_change_of_rank_one_of_any_size(size):
    rng, values = np.random.default_rng(size), np.empty(size)
    d, z = np.sort(rng.normal(size=size)), rng.normal(size=size)
    z /= np.linalg.norm(z) or 1
    with core_threads(2) as team:
        vectors = _of_rank_one_change(d, z, 0.7, values, team)
    assert_allclose(vectors * values @ vectors.T, np.diag(d) + 0.7 * np.outer(z, z), atol=1e-13)
    assert_allclose(vectors.T @ vectors, np.eye(size), atol=1e-13)


@pytest.mark.parametrize("fault", [np.nan, np.inf])
def test_a_value_that_is_not_finite_is_refused(fault):
    matrix = matrix_of("indefinite", 300)
    matrix[200, 100] = fault
    with core_threads(2) as team, np.errstate(all="ignore"), pytest.raises(np.linalg.LinAlgError):
        eigendecomposition(matrix, False, team)
