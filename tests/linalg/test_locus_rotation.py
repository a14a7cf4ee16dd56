"""The rotation of a locus, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from infhs._core.runtime.team import Team
from infhs._data.storage.arrays import Dense
from infhs._linalg.gaussian_step import Observations
from infhs._linalg.locus_rotation import LocusRotation


@pytest.mark.parametrize(("rows", "p"), [(1, 1), (31, 30), (40, 300)])
@pytest.mark.parametrize("ratio", [0, 3])
def test_it_makes_the_noise_diagonal_at_any_variance_ratio(rows, p, ratio):
    rng, features = np.random.default_rng(p), np.arange(p)
    X, y, weight = rng.normal(size=(rows, p)), rng.normal(size=rows), rng.uniform(0.1, 1, p)
    design = Dense(np.asfortranarray(X)).raw_design().with_features(features, tall=False)
    rotation = LocusRotation(design, Team(), Observations(y, np.ones(rows)), np.ones(p), weight)
    solved = np.linalg.solve(np.eye(rows) + ratio * (X * weight) @ X.T / weight.sum(), X)
    precision, rotated = 1 / (1 + ratio * rotation.eigenvalues), rotation.take(features)
    assert_allclose(rotated.T * precision @ rotated, X.T @ solved, atol=1e-4)
    assert_allclose(rotation.precisions(ratio), np.sum(X * solved, axis=0), atol=1e-4)
    products = rotation.products((precision * rotation.y)[None], slice(0, p))
    assert_allclose(products[0], y @ solved, atol=1e-4)
    assert_allclose(rotation.rotation(slice(None)) @ X, rotated, atol=1e-4)
