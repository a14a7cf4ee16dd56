from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp

from infhs._core.runtime.team import Team
from infhs._core.sites.tilted import Horseshoe

CAVITIES = np.array(list(product([0, 0.5, -3, 5, 40], [1e-5, 1e-2, 3], [-14, -6, -2, 3]))).T
MEAN, VARIANCE, LOG_SCALE = CAVITIES[0] * np.sqrt(CAVITIES[1]), CAVITIES[1], CAVITIES[2]
SLAB = 0.7


def fine_mixture(df, log_scale=LOG_SCALE, slab=SLAB):
    """Log Z, and each node's weight, shrinkage and u, on a grid eight times finer."""
    nodes = np.arange(-50, 50, 0.05)[:, None]
    u = np.exp(2 * (nodes + log_scale))
    w = 1 / (1 / u + slab**-2)
    log_weight = np.log(0.1) + nodes + stats.t.logpdf(np.exp(nodes), df)
    log_weight = log_weight + stats.norm.logpdf(MEAN, 0, np.sqrt(VARIANCE + w))
    log_norm = logsumexp(log_weight, axis=0)
    return log_norm, np.exp(log_weight - log_norm), w / (VARIANCE + w), u


def each_alone(function, *rest):
    """Neighbours would widen a cavity's range of nodes, and hide an error in it."""
    cavities = np.array([MEAN, VARIANCE, LOG_SCALE]).T[..., None].copy()
    return np.hstack([function(*cavity, SLAB, *rest) for cavity in cavities])


@pytest.mark.parametrize("df", [1, 3])
def test_moments_and_slopes_match_a_fine_grid(df):
    found = each_alone(Horseshoe(Team(), df).tilt, True)
    relative_mean, variance, capped, gradient, curvature, slab_gradient, log_norm, inclusion = found
    exact, weight, rho, u = fine_mixture(df)
    mean = (weight * rho).sum(axis=0)
    assert_allclose(log_norm, exact, atol=2e-3)
    assert_allclose(relative_mean, mean, rtol=1e-3)
    assert_allclose(variance, mean + MEAN**2 / VARIANCE * (weight * (rho - mean) ** 2).sum(0), 2e-3)
    assert_allclose(inclusion, (weight * u / (u + VARIANCE)).sum(axis=0), rtol=1e-3)
    assert_array_equal(capped[variance < 0.7], variance[variance < 0.7])
    assert capped.max() < 0.95
    up, down = (fine_mixture(df, LOG_SCALE + h)[0] for h in (1e-3, -1e-3))
    assert_allclose(gradient, (up - down) / 2e-3, rtol=5e-3, atol=1e-8)
    assert_allclose(curvature, (2 * exact - up - down) / 1e-6, rtol=0.01, atol=0.02)
    up, down = (fine_mixture(df, slab=SLAB * np.exp(h))[0] for h in (1e-4, -1e-4))
    assert_allclose(slab_gradient, (up - down) / 2e-4, rtol=5e-3, atol=1e-8)


@pytest.mark.parametrize("tail", [0.001, 0.025, 0.25])
def test_limits_leave_the_stated_tails(tail):
    lower, upper = each_alone(Horseshoe(Team(), 1).limits, tail)
    _, weight, rho, _ = fine_mixture(1)
    law = stats.norm(MEAN * rho, np.sqrt(VARIANCE * rho))
    assert_allclose((weight * law.cdf(lower)).sum(axis=0), tail, rtol=5e-3)
    assert_allclose((weight * law.sf(upper)).sum(axis=0), tail, rtol=5e-3)


def test_threads_and_vector_code_change_nothing():
    cavities = [np.tile(x, 50) for x in (MEAN, VARIANCE, LOG_SCALE)]
    one, many, portable = (
        Horseshoe(team, 1).tilt(*cavities, SLAB, True)
        for team in (Team(), Team(3), Team(1, "portable"))
    )
    assert_array_equal(one, many)
    assert_allclose(one, portable, rtol=1e-8, atol=1e-10)


@given(st.floats(-1e4, 1e4), st.floats(-30, 30), st.floats(-40, 40), st.sampled_from([0.3, 1, 50]))
def test_extreme_cavities_stay_finite(z, log_variance, log_scale, df):
    cavity = np.array([[z * np.exp(log_variance / 2)], [np.exp(log_variance)], [log_scale]])
    horseshoe = Horseshoe(Team(), df)
    found, limits = horseshoe.tilt(*cavity, 1.0, True), horseshoe.limits(*cavity, 1.0, 0.025)
    assert np.isfinite(found).all()
    assert 0 < found.relative_mean[0] <= 1 + 1e-12
    assert limits[0, 0] < limits[1, 0]
