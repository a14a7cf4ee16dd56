"""The stacking weight and the cautious held-out predictors are those of the methods page."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plain_stacking
from infhs._engines.averaging.stacking import stack
from infhs._linalg.gaussian_step import Observations


@pytest.mark.parametrize("learn_noise", [True, False])
@pytest.mark.parametrize("optimism", [0, 3, 200])
@pytest.mark.parametrize("errors", [(0.1, 2), (1, 1), (2, 0.1), (0, 0)])
def test_any_two_predictors(errors, optimism, learn_noise):
    rng = np.random.default_rng(0)
    truth, (S, upsilon) = rng.normal(size=50), rng.uniform(0.2, 2, size=(2, 50))
    y = truth + rng.normal(size=50) * np.sqrt(S)
    first, second = (truth + sd * rng.normal(size=50) for sd in errors)

    found = stack(first, second, Observations(y, S), upsilon, optimism, learn_noise)
    expected = plain_stacking.stack(
        y, S, upsilon, first, second, optimism=optimism, learn_noise=learn_noise
    )
    assert_allclose(found.weight, expected.weight)
    assert_allclose(found.held_out, expected.loo_predictor)
