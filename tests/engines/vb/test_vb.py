from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from common import public_data
from infhs import LocationPrior, fit_vb
from infhs.datasets import simulate
from reference_vb import ReferenceVB

FAMILIES = ["gaussian", "probit"]
PUBLISHED = LocationPrior.published()
UNUSUAL = replace(
    PUBLISHED, sigma_shape=2.5, sigma_scale=0.7, kappa_shape=[2, 1.5], kappa_scale=[3, 0.5],
    s0=0.6, tau_scale=0.3, df=3,
)  # fmt: skip


def small_problem(n, p, family):
    data = simulate(n, p, n_signals=3, family=family, seed=n)
    rng = np.random.default_rng(p)
    return data.X, data.y, [np.ones((p, 1)), rng.normal(size=(p, 2))]


def plain_fit(X, y, Zs, family, prior, sweeps):
    plain = {"standardize": False, "accelerate": False, "tol": 0}
    return fit_vb(X, y, Zs, family=family, prior=prior, max_iter=sweeps, **plain)


@pytest.mark.parametrize("prior", [PUBLISHED, UNUSUAL], ids=["published", "unusual"])
@pytest.mark.parametrize("shape", [(20, 45), (50, 12)], ids=["wide", "tall"])
@pytest.mark.parametrize("family", FAMILIES)
def test_agrees_with_the_dense_reference_sweep_by_sweep(family, shape, prior):
    X, y, Zs = small_problem(*shape, family)
    reference = ReferenceVB(X, y, Zs, family, prior)
    for sweeps in range(1, 13):
        bound = reference.sweep()
        fit = plain_fit(X, y, Zs, family, prior, sweeps)
        assert_allclose(fit.elbo[-1], bound, rtol=1e-8)
        assert_allclose([*fit.coef, fit.intercept], reference.beta, rtol=1e-7, atol=1e-9)
        assert_allclose([*fit.coef_sd, fit.intercept_sd], reference.beta_variance**0.5, rtol=1e-7)
        assert_allclose(fit.gamma, reference.gamma, rtol=1e-7, atol=1e-9)
        assert_allclose(fit.gamma_sd**2, reference.gamma_covariance.diagonal(), rtol=1e-7)
        assert_allclose(fit.inclusion, reference.scales.inclusion, rtol=1e-7)


def monte_carlo_terms(q, rng, size=40_000):
    """log p - log q at draws from the reference's q."""
    prior, total = q.prior, np.zeros(size)

    def add(log_density):
        total[:] += log_density.reshape(size, -1).sum(axis=1)

    def draw(law, shape=()):
        x = law.rvs((size, *shape), random_state=rng)
        add(-law.logpdf(x))
        return x

    beta = draw(stats.multivariate_normal(q.beta, q.unit_covariance / q.beta_precision))
    gamma = draw(stats.multivariate_normal(q.gamma, q.gamma_covariance))
    tau, zeta, lambda0, psi0 = (draw(f.frozen()) for f in (q.tau, q.zeta, q.lambda0, q.psi0))
    phi, kappa = draw(q.phi.frozen(), (q.p,)), draw(q.kappa.frozen(), (len(q.sizes),))
    s = q.scales
    x = np.exp([rng.choice(u, size, p=w) for u, w in zip(s.u, s.weight, strict=True)]).T
    add(s.a / x**2 + s.b * x**2 - s.c * x + np.log(x) + s.log_norm)
    sigma, outcome = np.ones(size), q.y
    if q.probit:
        m = q.w_location
        low, high = np.where(q.y == 1, -m, -np.inf), np.where(q.y == 1, np.inf, -m)
        outcome = draw(stats.truncnorm(low, high, loc=m), (q.n,))
    else:
        sigma = draw(q.sigma.frozen())
        add(stats.invgamma.logpdf(sigma, prior.sigma_shape, scale=prior.sigma_scale))
    add(stats.norm.logpdf(outcome, beta @ q.X.T, np.sqrt(sigma)[:, None]))
    scales = np.column_stack([x, np.sqrt(lambda0)]) * np.sqrt(sigma * tau)[:, None]
    add(stats.norm.logpdf(beta, 0, scales))
    add(stats.norm.logpdf(x, gamma @ q.Z.T, prior.s0 * np.sqrt(phi)))
    add(stats.invgamma.logpdf(phi, prior.df / 2, scale=prior.df / 2))
    add(stats.norm.logpdf(gamma, 0, np.sqrt(kappa[:, q.source])))
    add(stats.invgamma.logpdf(kappa, q.kappa_prior[0], scale=q.kappa_prior[1]))
    for variance, auxiliary, scale in ((tau, zeta, prior.tau_scale), (lambda0, psi0, 1.0)):
        add(stats.invgamma.logpdf(variance, 0.5, scale=1 / auxiliary))
        add(stats.invgamma.logpdf(auxiliary, 0.5, scale=scale**-2))
    return total


@pytest.mark.parametrize("family", FAMILIES)
def test_bound_matches_a_monte_carlo_estimate(family):
    X, y, Zs = small_problem(8, 10, family)
    reference = ReferenceVB(X, y, Zs, family, UNUSUAL)
    for _ in range(4):
        reference.sweep()
    terms = monte_carlo_terms(reference, np.random.default_rng(0))
    bound = plain_fit(X, y, Zs, family, UNUSUAL, 4).elbo[-1]
    assert abs(bound - terms.mean()) < 4 * stats.sem(terms) < 0.5


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("prior", [None, PUBLISHED], ids=["default", "published"])
def test_bound_never_falls_and_zero_tolerance_runs_to_the_end(family, accelerate, prior):
    data = simulate(40, 150, family=family, seed=1)
    options = {"family": family, "prior": prior, "accelerate": accelerate}
    fit = fit_vb(data.X, data.y, data.codata, tol=0, max_iter=300, **options)
    assert fit.n_iter == len(fit.elbo) == 300
    assert np.diff(fit.elbo).min() > -1e-9


@pytest.mark.parametrize("family", FAMILIES)
def test_acceleration_ends_at_the_plain_optimum(family):
    data = simulate(100, 30, n_signals=8, family=family, seed=2)
    fast, plain = (
        fit_vb(data.X, data.y, data.codata, family=family, accelerate=a, tol=1e-10, max_iter=9000)
        for a in (True, False)
    )
    assert fast.n_iter < plain.n_iter
    assert_allclose(fast.elbo[-1], plain.elbo[-1], atol=1e-6)
    assert_allclose(fast.coef, plain.coef, atol=1e-4)
    assert_allclose(fast.gamma, plain.gamma, rtol=1e-3)


def assert_100_accelerated_beat_1000_plain(X, y, codata, family):
    fast = fit_vb(X, y, codata, family=family, tol=0, max_iter=100)
    plain = fit_vb(X, y, codata, family=family, tol=0, max_iter=1000, accelerate=False)
    assert fast.elbo[-1] > plain.elbo[-1]


@pytest.mark.parametrize("scheme", ["G0", "G3"])
def test_acceleration_on_the_papers_simulation(scheme):
    data = simulate(100, 1000, scheme=scheme, seed=0)
    assert_100_accelerated_beat_1000_plain(data.X, data.y, data.codata, "gaussian")


def test_acceleration_on_lavage(data_folder):
    assert_100_accelerated_beat_1000_plain(*public_data.load(data_folder, "lavage64"))


@pytest.mark.parametrize("name", public_data.TARGETS)
@pytest.mark.filterwarnings("ignore:.*positions in the genome")
def test_converges_on_the_public_data(data_folder, name):
    X, y, codata, family = public_data.load(data_folder, name)
    fit = fit_vb(X, y, codata, family=family)
    assert fit.converged
    assert fit.feature_names == tuple(X.columns)


def test_a_fit_that_is_cut_short_warns():
    data = simulate(30, 60, seed=0)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert not fit_vb(data.X, data.y, data.codata, max_iter=3).converged


@pytest.mark.parametrize("shape", [(20, 45), (50, 12)], ids=["wide", "tall"])
@pytest.mark.parametrize("family", FAMILIES)
def test_predictions_integrate_over_beta(family, shape):
    X, y, Zs = small_problem(*shape, family)
    q = ReferenceVB(X, y, Zs, family, PUBLISHED)
    for _ in range(5):
        q.sweep()
    fit = plain_fit(X, y, Zs, family, PUBLISHED, 5)
    new = np.random.default_rng(0).normal(size=(7, shape[1]))
    rows = np.column_stack([new, np.ones(7)])
    mean, variance = rows @ q.beta, (rows @ q.unit_covariance * rows).sum(1) / q.beta_precision
    if family == "probit":
        laws = map(stats.norm, mean, variance**0.5)
        assert_allclose(fit.predict_proba(new), [law.expect(stats.norm.cdf) for law in laws], 1e-6)
    else:
        expected = stats.norm.interval(0.9, mean, np.sqrt(variance + fit.sigma**2))
        assert_allclose(fit.predict_interval(new, level=0.9).T, expected, rtol=1e-6)
        assert_allclose(fit.sigma, q.sigma.frozen().expect(np.sqrt), rtol=1e-6)
