"""The scale prior's posterior by importance sampling, sharing no code with the package."""

import numpy as np
from scipy import optimize, special, stats


def log_horseshoe(beta, tau_scale, slab):
    """Of each row, with tau and the local scales integrated out on grids. The slab is fixed."""
    nodes = np.arange(-14, 14, 0.35)
    mass = special.softmax(-np.log(np.cosh(nodes)))
    log_products = np.log(tau_scale) + np.arange(-28, 28, 0.35)[: 2 * len(nodes) - 1]
    sd = (np.exp(-2 * log_products) + slab**-2) ** -0.5
    window = np.array([np.pad(mass, (k, len(nodes) - 1 - k)) for k in range(len(nodes))])
    given_tau = stats.norm.pdf(beta[..., None], 0, sd) @ window.T
    return special.logsumexp(np.log(given_tau + 1e-300).sum(axis=1), b=mass, axis=1)


def posterior_moments(log_likelihood, shrunk, wide_variances, tau_scale, slab, draws=6000):
    """`log_likelihood` takes rows of `shrunk` coefficients, followed by the fixed effects."""
    rng, size = np.random.default_rng(0), shrunk + len(wide_variances)
    mode = optimize.minimize(lambda x: -log_likelihood(x[None])[0], np.zeros(size))
    mean, covariance = mode.x, mode.hess_inv
    for _ in range(3):
        proposal = stats.multivariate_t(mean, 1.2 * covariance, df=6, seed=rng)
        x = proposal.rvs(draws)
        log_prior = log_horseshoe(x[:, :shrunk], tau_scale, slab)
        log_prior -= (x[:, shrunk:] ** 2 / wide_variances).sum(axis=1) / 2
        weight = special.softmax(log_likelihood(x) + log_prior - proposal.logpdf(x))
        mean, covariance = weight @ x, np.cov(x.T, aweights=weight)
    assert 1 / (weight @ weight) > 200
    return mean, np.sqrt(covariance.diagonal())
