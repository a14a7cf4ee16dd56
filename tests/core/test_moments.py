import itertools

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from infhs._core.ascent.locations import LocalScales
from infhs._core.runtime.team import Team
from infhs.distributions import local_scale_mode, local_scale_moments

CORNERS = [(a, b, 2 * b * m) for a in (1e-10, 1e4) for b in (1e-3, 3) for m in (-10, 0, 40)]
RANDOM = [
    (10**a, 10**b, 2 * 10**b * m)
    for a, b, m in np.random.default_rng(0).uniform([-10, -3, -10], [4, 0.477, 15], (14, 3))
]
TWO_MODES = [(1e-3, 0.5, 4.0), (1e-10, 0.5, 7.0)]


def positive_roots(*coefficients):
    roots = mp.polyroots(coefficients[::-1], maxsteps=2000, extraprec=1000, asc=True)
    return [r.real for r in roots if r.real > 0 and abs(r.imag) < 1e-12 * abs(r)]


def exact_moments(a, b, c):
    (peak,) = positive_roots(2 * b, -c, 0, 0, -2 * a)
    top = -a / peak**2 - b * peak**2 + c * peak
    width = min(0.5, 1 / mp.sqrt(2 * b * peak**2 + 6 * a / peak**2))
    low = min(mp.log(a) / 2 - 4, mp.log(peak) - 3)
    cuts = sorted({*mp.linspace(low, 8, 12), *(mp.log(peak) + width * k for k in range(-9, 10, 2))})

    def integral(f):
        def integrand(u):
            x = mp.exp(u)
            return f(x) * mp.exp(max(-a / x**2 - b * x**2 + c * x - top, -500))

        return mp.quad(integrand, cuts, method="gauss-legendre", maxdegree=4)

    mass = integral(lambda x: 1)
    weights = (lambda x: x, lambda x: x**2, lambda x: x**-2, lambda x: 1 / (1 + x**-2))
    return float(top + mp.log(mass)), [float(integral(f) / mass) for f in weights]


@pytest.mark.parametrize(("a", "b", "c"), CORNERS + RANDOM + TWO_MODES)
def test_moments_match_mpmath_on_both_paths(a, b, c, monkeypatch):
    log_norm, moments = exact_moments(a, b, c)
    for portable in "01":
        monkeypatch.setenv("INFHS_PORTABLE", portable)
        m = local_scale_moments(a, b, c)
        assert_allclose(m.log_norm, log_norm, rtol=0, atol=1e-8)
        assert_allclose([m.mean, m.mean_square, m.mean_inverse_square, m.inclusion], moments, 1e-8)


def test_moments_are_sensible_far_outside_the_range():
    axes = 10.0 ** np.arange(-100, 41, 10), 10.0 ** np.arange(-20, 21, 5), [-1e12, -9, 0, 1e3, 1e12]
    m = local_scale_moments(*np.array(list(itertools.product(*axes))).T)
    assert np.isfinite([m.log_norm, m.mean, m.mean_square, m.mean_inverse_square]).all()
    assert (m.mean_square >= m.mean**2 * (1 - 1e-9)).all()
    assert (m.mean_inverse_square * m.mean**2 >= 1 - 1e-9).all()
    assert ((m.inclusion >= 0) & (m.inclusion <= 1 + 1e-12)).all()


@given(st.floats(-10, 4), st.floats(-3, 0.5), st.floats(-10, 40))
def test_integration_by_parts_holds(log_a, log_b, location):
    a, b = 10**log_a, 10**log_b
    c = 2 * b * location
    m = local_scale_moments(a, b, c)
    terms = np.array([2 * a * m.mean_inverse_square, -2 * b * m.mean_square, c * m.mean])
    assert abs(terms.sum()) < 1e-8 * np.abs(terms).sum()


@pytest.mark.parametrize(
    ("a", "b", "c"), [*CORNERS, *TWO_MODES, (1e-3, 0.5, 2.2), (1e-40, 1e-9, 0), (1e30, 1e12, -1e9)]
)
def test_mode_is_the_best_root_of_the_quartic(a, b, c):
    with mp.workdps(60):
        roots = positive_roots(2 * b, -c, 1, 0, -2 * a)
        best = max(roots, key=lambda x: -a / x**2 - b * x**2 + c * x - mp.log(x))
    assert_allclose(local_scale_mode(a, b, c), float(best), rtol=1e-10)


def test_parameters_broadcast():
    m = local_scale_moments([[1], [2]], 0.5, [0, 1, 2])
    assert m.mean.shape == (2, 3)
    assert_allclose(m.mean[1, 2], local_scale_moments(2, 0.5, 2).mean, rtol=1e-13)
    assert local_scale_moments([], 1, 1).mean.shape == (0,)


def test_the_vectorised_exp_and_log_match_numpy():
    x, location = np.linspace(-600, 600, 9001), np.geomspace(1e-9, 1e9, 9001)
    d, size = np.empty(len(x)), location**2 + 1e-20
    total = LocalScales(Team(2), len(x), 1e-10, 1.0).variances(x, 0.0, location, d)
    assert_allclose(d, np.exp(x) * size, rtol=1e-15)
    assert_allclose(total, np.sum(x + np.log(size)), rtol=0, atol=1e-8)
