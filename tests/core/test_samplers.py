from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from scipy.integrate import cumulative_trapezoid

from infhs import LocationPrior
from infhs._core.runtime.team import Team
from infhs._core.samplers import transport
from infhs._core.samplers.draws import Streams
from infhs.distributions import local_scale_moments, sample_g3p, sample_local_scale

SIZE = 40_000
# Some 400 comparisons share a one in a thousand chance of a false alarm.
LEVEL = 2e-6


def streams(seed=0, threads=1, instructions=None):
    return Streams(np.random.default_rng(seed), SIZE, Team(threads, instructions))


def full(*values):
    return [np.full(SIZE, float(value)) for value in values]


def assert_follows(draws, log_density_of_log):
    """Kolmogorov-Smirnov, against the trapezoid rule in log x on a range found by zooming in."""
    u = np.linspace(-60, 60, 200_001)
    for _ in range(2):
        height = log_density_of_log(u)
        inside = np.flatnonzero(height > height.max() - 30)
        u = np.linspace(u[max(inside[0] - 1, 0)], u[inside[-1] + 1], 20_001)
    height = log_density_of_log(u)
    cdf = cumulative_trapezoid(np.exp(height - height.max()), u, initial=0)
    assert stats.kstest(np.interp(np.log(draws), u, cdf / cdf[-1]), "uniform").pvalue > LEVEL


def local_scale_density(a, b, c):
    return lambda u: -a * np.exp(-2 * u) - b * np.exp(2 * u) + c * np.exp(u)


@pytest.mark.parametrize("order", [0, 0.4, 1, 5, 300])
def test_g3p_matches_quadrature(order):
    for seed, (alpha, beta) in enumerate(product([0.05, 1.5], [-50, -2, 0, 0.3, 2, 4, 60])):
        draws = sample_g3p(order, alpha, beta, seed, size=SIZE)
        base = local_scale_density(0, alpha**2, beta)
        assert_follows(draws, lambda u, base=base: base(u) + (order + 1) * u)


@pytest.mark.parametrize("a", [1e-10, 1e-6, 1e-3, 0.05, 0.5, 2, 100, 1e4, 1e7])
def test_local_scale_matches_quadrature(a):
    for seed, (b, location) in enumerate(product([1e-3, 0.5, 3], [-10, 0, 1, 2.5, 4, 6, 40])):
        parameters = a, b, 2 * b * location
        draws = sample_local_scale(*parameters, seed, size=SIZE)
        assert_follows(draws, local_scale_density(*parameters))


@pytest.mark.parametrize("parameters", [(1e-3, 0.5, 4), (0.02, 0.5, 2), (1e-8, 2, 6), (2, 2, -2)])
def test_local_scale_moments_of_many_draws(parameters):
    x, exact = sample_local_scale(*parameters, 1, size=2_000_000), local_scale_moments(*parameters)
    for values, expected in ((x, exact.mean), (x * x / (1 + x * x), exact.inclusion)):
        assert abs(values.mean() - expected) < 4.5 * stats.sem(values)


@pytest.mark.parametrize(
    ("parameters", "acceptance"),
    [((2, 2.25, -2), 0.652), ((1e-4, 0.5, 0), 0.081), ((1e-3, 0.5, 4), 0.020)],
)
def test_the_papers_step_is_exact_and_accepts_as_published(parameters, acceptance):
    source = streams()
    draws = source.local_scale(*full(*parameters), paper_only=True)
    assert_follows(draws, local_scale_density(*parameters))
    assert_allclose(SIZE / source.proposals, acceptance, rtol=0.01, atol=5e-4)


def test_the_worked_example_has_order_five():
    def acceptance(order):
        x = np.linspace(1e-3, 6, 60_000)
        proposal, ratio = (
            x**order * np.exp(-2.25 * x**2 - 2 * x),
            np.exp(-2 / x**2) / x ** (order + 1),
        )
        return proposal @ ratio / proposal.sum() / ratio.max()

    source = Streams(np.random.default_rng(0), 1, Team())
    source.local_scale(*(np.full(2_000_000, x) for x in (2.0, 2.25, -2.0)))
    errors = [abs(acceptance(order) - 2_000_000 / source.proposals) for order in range(10)]
    assert np.argmin(errors) == 5
    assert_allclose(acceptance(5), 0.65, atol=0.005)


def test_no_point_of_the_range_takes_many_proposals():
    worst, source = 0, Streams(np.random.default_rng(0), 1, Team())
    locations = [-10, -3, -1, 0, *np.geomspace(0.3, 40, 16)]
    for a, b, location in product(np.logspace(-10, 4, 29), np.geomspace(1e-3, 3, 8), locations):
        before = source.proposals
        source.local_scale(*(np.full(500, x) for x in (a, b, 2 * b * location)))
        worst = max(worst, (source.proposals - before) / 500)
    assert 1 < worst < 2.5


@given(st.floats(-100, 100), st.floats(-100, 100), st.floats(-50, 50), st.sampled_from([-1, 0, 1]))
def test_local_scale_is_finite_far_beyond_the_range(log_a, log_b, log_c, sign):
    draws = sample_local_scale(10**log_a, 10**log_b, sign * 10**log_c, 0, size=50)
    assert np.isfinite(np.log(draws)).all()


@pytest.mark.parametrize("lower", [-40, -1, -0.3, 0, 2, 8, 50, 1e4])
def test_truncated_normal_is_exact_in_the_tails(lower):
    excess = streams().normal_excess(*full(lower))
    survival = np.exp(special.log_ndtr(-lower - excess) - special.log_ndtr(-lower))
    assert stats.kstest(survival, "uniform").pvalue > LEVEL


@pytest.mark.parametrize("shape", [0.5, 1.5])
@pytest.mark.parametrize("floor", [0, 1e-3, 1, 1e4])
def test_root_tilted_gamma_matches_quadrature(shape, floor):
    draws = streams().root_tilted_gamma(shape, *full(floor))
    assert_follows(draws, lambda u: shape * u + np.log(np.exp(u) + floor) / 2 - np.exp(u))


def test_latents_follow_the_normal_on_an_orthant():
    K, sign = np.array([[2, 1, 0.5], [1, 3, -1], [0.5, -1, 1.5]]), np.array([1.0, -1, 1])
    whitener = np.asfortranarray(np.linalg.inv(np.linalg.cholesky(K)))
    source, w, white, chain = streams(), sign, whitener @ sign, []
    for _ in range(SIZE):
        w, white = source.latents(whitener, sign, w, white)
        chain.append(w)
    free = np.random.default_rng(0).multivariate_normal(np.zeros(3), K, 100_000)
    kept = free[(free * sign > 0).all(axis=1)]
    assert stats.ks_2samp(np.array(chain)[::5], kept).pvalue.min() > LEVEL
    assert_allclose(white, whitener @ w)


def test_draws_depend_on_neither_threads_nor_vector_code():
    parameters = np.geomspace(1e-9, 50, SIZE), *full(0.5, 2)
    alone = streams().local_scale(*parameters)
    assert_array_equal(streams(threads=3).local_scale(*parameters), alone)
    assert_allclose(streams(instructions="portable").local_scale(*parameters), alone, rtol=1e-9)


@pytest.mark.parametrize("df", [1, 4])
def test_carrying_scales_is_reversible_and_counts_its_jacobian(df):
    rng = np.random.default_rng(0)
    old, new = rng.normal(0, 8, (2, 3000))
    scale = np.exp(rng.normal(1, 2, 3000))

    def carry(source, to, x, reaches=(20, 30)):
        return transport.carry(Team(2), 0.7, df, *reaches, source, to, x)

    was_on = scale - old.clip(0) > 20
    would_be_on = carry(old, new, scale).scales - new.clip(0) > 30
    assert carry(old, new, scale).log_prior == -np.inf
    old, new, scale, was_on = (x[was_on == would_be_on] for x in (old, new, scale, was_on))
    carried, log_prior = carry(old, new, scale)
    assert_allclose((carried - new.clip(0))[was_on], 1.5 * (scale - old.clip(0))[was_on])
    assert_allclose(carry(new, old, carried, (30, 20))[0], scale, rtol=1e-9)
    up, down = (carry(old, new, scale * (1 + h))[0] for h in (1e-6, -1e-6))
    prior = stats.t.logpdf(carried, df, new, 0.7) - stats.t.logpdf(scale, df, old, 0.7)
    assert_allclose(log_prior, np.sum(prior + np.log((up - down) / (2e-6 * scale))), rtol=1e-6)


@pytest.mark.parametrize("df", [1, 4])
def test_a_rescaling_is_accepted_by_the_ratio_of_the_joint_densities(df):
    rng, prior, p = np.random.default_rng(0), LocationPrior(s0=0.7, df=df, tau_scale=0.5), 1500
    gamma, Z = np.array([9.0, -2, 3]), np.column_stack([np.ones(p), rng.random((p, 2))])
    location, kappa_scale = Z @ gamma, np.array([10.0, 3.0])
    start = np.abs(np.append(location, 0) + 0.7 * rng.standard_t(df, p + 1))
    beta, half_squares = 0.3 * start * rng.normal(size=p + 1), np.array([81, 13]) / 2
    rescaling = transport.Rescaling(Team(2), rng, prior, 2 + np.array([1, 2]) / 2, kappa_scale)

    def log_density(factor, tau, scales):
        """But for the local scales' prior. It is of log tau, and of the factor's logarithm."""
        parts = zip(np.split(factor * gamma, [1]), kappa_scale / 2, strict=True)
        of_gamma = sum(stats.multivariate_t.logpdf(x, 0 * x, scale, df=4) for x, scale in parts)
        of_tau = stats.halfcauchy.logpdf(tau, scale=0.5) + np.log(tau)
        return (
            of_gamma + 3 * np.log(factor) + of_tau + stats.norm.logpdf(beta, 0, tau * scales).sum()
        )

    chances = []
    for step in np.geomspace(0.005, 0.2, 40):
        scales = start.copy()
        factor, tau, chance = rescaling.run(
            1, step, 0.3, 40, location, beta**2, scales, half_squares, 3
        )
        if factor != 1:
            moved = 40, 40 * 0.3 / tau, location, factor * location, start[:p]
            carried, gain = transport.carry(Team(), 0.7, df, *moved)
            gain += log_density(factor, tau, scales) - log_density(1, 0.3, start)
            assert_allclose(scales, np.append(carried, start[p]))
            chances.append((chance, np.exp(min(gain, 0))))
    assert np.min(chances) < 0.95
    assert_allclose(*np.transpose(chances), rtol=1e-7)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("position", range(3))
@pytest.mark.parametrize("function", [local_scale_moments, sample_local_scale, sample_g3p])
def test_non_finite_parameters_are_refused(function, position, bad):
    parameters = [1.0, 1.0, 1.0]
    parameters[position] = [1.0, bad]
    with pytest.raises(ValueError, match=r"must be finite.* at index 1"):
        function(*parameters)


def test_the_core_ends_on_nan():
    nan, source = np.full(100, np.nan), streams()
    for draws in (source.local_scale(nan, nan, nan), source.g3p(nan, nan, nan)):
        assert np.isnan(draws).all()
    assert np.isnan([source.normal_excess(nan), source.root_tilted_gamma(1, nan)]).all()
