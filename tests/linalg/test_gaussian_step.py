from functools import partial
from itertools import product

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from infhs._core.matrix import cholesky
from infhs._core.matrix.design import DTYPES, Design
from infhs._core.runtime.team import INSTRUCTION_SETS, Team
from infhs._data.storage import storage_of
from infhs._linalg.gaussian_step import Observations
from infhs._linalg.solvers import covariance_step, solver_for

LAYOUTS = [
    np.ascontiguousarray,
    np.asfortranarray,
    lambda X: np.repeat(X[::-1], 2, axis=1)[::-1, ::2],
    scipy.sparse.csr_array,
]


@given(
    shape=st.sampled_from([(2, 1), (3, 2), (5, 9), (17, 700), (33, 131), (700, 11), (140, 129)]),
    dtype=st.sampled_from(["float64", "float32", "int8", "uint8"]),
    layout=st.sampled_from(LAYOUTS),
    team=st.builds(Team, st.integers(1, 3), st.sampled_from(INSTRUCTION_SETS)),
    seed=st.integers(0, 99),
)
def test_posterior_matches_dense_algebra(shape, dtype, layout, team, seed):
    rng = np.random.default_rng(seed)
    n, p = shape
    X = (rng.uniform(0, 3, shape) * (rng.random(shape) < 0.7)).astype(dtype)
    kept = np.union1d([0], np.flatnonzero(rng.random(p) < 0.9))
    centre, factor, fixed = rng.random(len(kept)), rng.random(len(kept)), rng.random((n, 2))
    design = Design(storage_of(layout(X)).values, kept, centre, factor, fixed)
    dense = np.column_stack([(X[:, kept] - centre) * factor, fixed])
    d, s = np.exp(rng.normal(0, 2, design.columns)), np.exp(rng.normal(size=n))
    y, r = rng.normal(size=n), rng.normal(size=len(d))

    solver = solver_for(design, team)
    posterior = solver.condition(d, Observations(y, s), r)
    covariance = np.linalg.inv(dense.T / s @ dense + np.diag(1 / d))
    mean = covariance @ (dense.T @ (y / s) + r / d)
    assert_allclose(r + d * posterior.score, mean, rtol=1e-7, atol=1e-8)
    assert_allclose(d * posterior.shrinkage, covariance.diagonal(), rtol=1e-7)
    assert_allclose(posterior.residual, y - dense @ mean, atol=1e-7)
    assert_allclose(posterior.log_det, np.linalg.slogdet(np.diag(s) + dense * d @ dense.T)[1])
    assert_allclose(posterior.leverage(), (dense @ covariance * dense).sum(1) / s, 1e-7)
    assert_allclose(design.times(team, r), dense @ r, atol=1e-10)
    assert_allclose(design.project(team, y), y @ dense, atol=1e-10)


@pytest.mark.parametrize("instructions", INSTRUCTION_SETS)
@pytest.mark.parametrize("shape", [(3, 5), (70, 3300), (2100, 75), (1030, 1100)])
def test_products_with_a_vector_have_the_same_bits_for_any_storage(shape, instructions):
    rng, (n, p) = np.random.default_rng(0), shape
    X = rng.integers(0, 3, shape)
    kept = np.flatnonzero((rng.random(p) < 0.9) | (np.arange(p) > p // 2))
    centre, factor, fixed = rng.random(len(kept)), rng.random(len(kept)), rng.random((n, 2))
    dense = np.column_stack([(X[:, kept] - centre) * factor, fixed])
    beta, y, found = rng.normal(size=len(kept) + 2), rng.normal(size=n), set()
    for k, (layout, dtype) in enumerate(product(LAYOUTS, DTYPES)):
        design = Design(storage_of(layout(X.astype(dtype))).values, kept, centre, factor, fixed)
        team = Team(1 + k % 3, instructions)
        fitted, score = design.times(team, beta), design.project(team, y)
        found.add(fitted.tobytes() + score.tobytes())
    assert len(found) == 1
    assert_allclose(fitted, dense @ beta, atol=1e-10)
    assert_allclose(score, y @ dense, atol=1e-10)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_column_statistics_keep_their_digits(layout):
    X = 1e6 + np.random.default_rng(0).normal(size=(37, 300)) * np.geomspace(1e-3, 1e3, 300)
    X[:, 5] = 0.1
    mean, sd = storage_of(layout(X)).raw_design().statistics(Team(2))
    assert sd[5] == 0
    assert_allclose(mean, X.mean(axis=0), rtol=1e-14)
    assert_allclose(sd, X.astype(np.longdouble).std(axis=0).astype(float), rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize(("noise", "stays_single"), [(0.5, True), (1e-9, False)])
def test_single_precision_is_close_or_else_abandoned(noise, stays_single):
    rng = np.random.default_rng(0)
    X, y, r = rng.normal(size=(70, 1001)), rng.normal(size=70), rng.normal(0, 0.01, 1003)
    X[1] = X[0]
    fixed = np.column_stack([np.ones(70), X[:, 0]])
    design = Design(X, np.arange(1001), X.mean(axis=0), np.ones(1001), fixed)
    d, s = np.append(rng.exponential(1e-3, 1001), [1e4, 1e4]), np.full(70, noise)
    exact, single = (
        solver_for(design, Team(2), True).condition(d, Observations(y, s), r, x)
        for x in (False, True)
    )
    assert single.single_precision == stays_single
    assert_allclose(single.log_det, exact.log_det, atol=1e-4)
    assert_allclose(single.precision, exact.precision, rtol=1e-4)
    assert_allclose(single.shrinkage, exact.shrinkage, rtol=1e-3)
    assert_allclose(single.score, exact.score, atol=1e-4)
    fixed_effects = covariance_step(design, Team(2), d, Observations(y, s), single=True)
    assert_allclose(fixed_effects.leverage(), exact.leverage(), atol=1e-4)
    assert_allclose(fixed_effects.log_det, exact.log_det, atol=1e-4)


@pytest.mark.parametrize("instructions", INSTRUCTION_SETS)
@pytest.mark.parametrize("size", [1, 3, 4, 8, 9, 21, 100, 256, 257])
def test_cholesky_kernels_match_lapack(size, instructions):
    rng, team = np.random.default_rng(size), Team(1, instructions)
    A, noise = rng.normal(size=(size, size + 2)), rng.random(size)
    gram, expected = (A @ A.T).T, np.linalg.cholesky(A @ A.T + np.diag(noise))
    lower, log_det = cholesky.factor(gram, 1.0, noise, None, team)
    assert_allclose(lower, expected, atol=1e-11)
    assert_allclose(log_det, 2 * np.log(expected.diagonal()).sum())
    assert_allclose(
        cholesky.whitener(gram, noise, None, team)[0] @ expected, np.eye(size), atol=1e-11
    )
    for fault in (np.nan, -1e9):
        with pytest.raises(np.linalg.LinAlgError):
            cholesky.whitener(gram, np.append(noise[1:], fault), None, team)


@pytest.mark.parametrize("instructions", INSTRUCTION_SETS)
@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("n", [1, 7, 24, 125, 319, 330, 850, 960])
def test_both_passes_match_dense_algebra(n, single, instructions):
    rng, team, p = np.random.default_rng(n), Team(2, instructions), 1100
    X, W = rng.normal(size=(n, p)), np.tril(rng.normal(size=(n, n))).copy("F")
    design = Design(X, np.arange(p), np.zeros(p), np.ones(p), np.ones((n, 1)))
    dense, weight, along = np.column_stack([X, np.ones(n)]), rng.random(p + 1), rng.random((6, n))
    weight[::5], close = 0, partial(assert_allclose, rtol=0, atol=n * (1e-3 if single else 1e-11))
    gram, combined = design.gram(team, weight, -weight, single)
    close(gram, np.tril(dense * weight @ dense.T))
    close(combined, -dense @ weight)
    squares, products = design.whiten(team, W, along, single)
    close(squares, ((W @ dense) ** 2).sum(axis=0))
    close(products, along @ dense)


@pytest.mark.parametrize("instructions", INSTRUCTION_SETS)
@pytest.mark.parametrize("shape", [(900, 2600), (1500, 900)])
def test_a_gram_matrix_in_bands_has_the_same_bits_on_any_threads(shape, instructions):
    (n, p), rng = shape, np.random.default_rng(0)
    X, weight = rng.normal(size=shape), rng.random(max(shape))
    design = Design(X, np.arange(p), np.zeros(p), np.ones(p), np.empty((n, 0)), tall=n > p)
    one, many = (design.gram(Team(k, instructions), weight, weight) for k in (1, 7))
    vectors = X.T if n > p else X
    assert_allclose(one.matrix, np.tril(vectors * weight @ vectors.T), rtol=0, atol=1e-9)
    assert np.array_equal(one.matrix, many.matrix)
    assert np.array_equal(one.combination, many.combination)
