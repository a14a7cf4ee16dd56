"""Geweke's test, on independent replicates.

Parameters and data are drawn from the model, by code that shares nothing with the sampler. An
exact sampler, started at those parameters, leaves their joint law with the data as it was.
"""

from functools import partial

import numpy as np
from scipy import stats

from infhs import LocationPrior, ScalePrior
from infhs._core.runtime.team import Team
from infhs._data.problem import Arguments, prepare
from infhs._engines.gibbs import scale_prior as scale
from infhs._engines.gibbs.chain import Chain
from infhs._models.families import FAMILIES, student

REPLICATES, SWEEPS = 2000, 3
# Some 250 statistics share a one in a thousand chance of a false alarm.
LIMIT = 4.6
SHARED = {"sigma_shape": 3, "sigma_scale": 2, "kappa_shape": 2, "kappa_scale": [1, 2]}
LEARNED = {"sigma_scale": None, "kappa_scale": None}
# Wide data and three sources. Sigma is near 9, and the locations are far beyond s0.
FAR = SHARED | {"sigma_scale": 200, "kappa_scale": [50, 1, 2]}
PRIORS = {
    "location": LocationPrior(s0=0.8, tau_scale=0.4, shrink_intercept=True, **SHARED),
    "scale": ScalePrior(n_signals=5, slab_width=1.5, **SHARED | LEARNED),
    "location-t": LocationPrior(df=3, **SHARED),
    "scale-t": ScalePrior(n_signals=5, slab_width=1.5, df=3, dense=False, **SHARED),
    "location-far": LocationPrior(s0=0.8, tau_scale=0.1, **FAR),
    "location-far-t": LocationPrior(df=3, tau_scale=0.3, **FAR),
    "scale-far": ScalePrior(n_signals=200, slab_width=40, **FAR | {"kappa_scale": [1, 1, 1]}),
}


def draw_gamma(rng, kappa_scale):
    """A third source has two columns."""
    sizes = [1, 1, 2][: len(kappa_scale)]
    kappa = np.sqrt(np.array(kappa_scale) / rng.gamma(2, size=len(sizes)))
    return rng.normal(size=sum(sizes)) * np.repeat(kappa, sizes)


def draw_weights(rng, n):
    core = rng.chisquare(student.DF, n) / student.DF
    return np.where(rng.random(n) < 0.05, rng.chisquare(1, n) / 20**2, core)


def start_location(sampler, prior, Z, sigma, rng):
    scales = -np.ones(1)
    while scales.min() <= 0:
        gamma = draw_gamma(rng, prior.kappa_scale)
        scales = Z @ gamma + prior.s0 * rng.standard_t(prior.df, len(Z))
    sampler.scales = np.append(scales, abs(rng.standard_cauchy(int(prior.shrink_intercept))))
    sampler.tau = prior.tau_scale * abs(rng.standard_cauchy())
    sampler.locations = sampler.locations_at(gamma)
    return sigma * sampler.tau * sampler.scales, sigma


def start_scale(sampler, prior, Z, sigma, rng):
    sampler.kappa_factor = rng.gamma(2) / 2
    learned = sampler.kappa_factor * np.minimum(0.3 / Z.var(axis=0), 10)
    gamma = draw_gamma(rng, prior.kappa_scale or learned)
    tau = sampler.model.tau_scale * abs(rng.standard_cauchy())
    scales, local = tau * np.exp((Z - Z.mean(axis=0)) @ gamma), rng.standard_t(prior.df, len(Z))
    u, slab = (scales * local) ** 2, prior.slab_width**2 * 4 / rng.chisquare(4)
    dense_sd = sampler.model.ridge_scale * abs(rng.standard_cauchy(int(prior.dense)))
    dense, point = np.sum(dense_sd**2) * scales / scales.sum(), np.log([slab**0.5, *dense_sd, tau])
    sampler.scales = scale.Scales(np.r_[point, gamma], scales**-2, 1 / slab, dense)
    sampler.local = local**-2
    return np.sqrt(u * slab / (u + slab) + dense), 1.0


def start_scale_for_classes(link_unit, sampler, prior, Z, sigma, rng):
    """With the factor Xi of the one covariate, by rejection."""
    while True:
        found = start_scale(sampler, prior, Z, sigma, rng)
        point, inverse_square, _, dense = sampler.scales
        s, c = inverse_square**-0.5, np.exp(point[0])
        variance = np.sum(dense + c * c * s / (s + c))
        if rng.random() < (1 + variance / link_unit**2) ** -0.5:
            return found


def statistics(chain, beta, X, y, family):
    prior, fitted, sigma = chain.prior, X @ beta, chain.likelihood.sigma
    variances = prior.variances()
    squares = ((y - fitted) / sigma) ** 2
    misfit = {"gaussian": squares.sum(), "student": np.log1p(squares).sum()}.get(family)
    misfit = y @ np.tanh(fitted) if misfit is None else misfit
    standard = beta[: len(variances)] ** 2 / variances / chain.likelihood.unit**2
    values = [np.log(prior.tau), *np.arcsinh(prior.gamma), np.arcsinh(beta[0]), np.log(sigma)]
    values += [np.log(variances).mean(), np.log(variances[0] / prior.tau**2)]
    values += [*prior.scales.point[:2]] if isinstance(prior, scale.ScaleSampler) else []
    return [*values, *np.square(values[:5]), misfit, standard.mean(), np.arcsinh(beta[-1]) ** 2]


def without_jacobian(original):
    """A fault for the steps that multiply gamma by a factor."""

    class Rescaling(original):
        def run(self, **arguments):
            return super().run(**arguments | {"columns": 0})

    return Rescaling


def largest_z(family, prior_name, accelerate=True, step=Chain.sweep, statistics=statistics):
    prior, rng = PRIORS[prior_name], np.random.default_rng(0)
    n, p = (4, 5) if prior.df == 1 else (8, 3)  # wide and tall data take different paths
    Z = np.column_stack([np.linspace(1, 0.5, p), rng.normal(size=p)])
    if "far" in prior_name:
        n, p = 6, 12
        Z = np.column_stack([np.linspace(1, 0.5, p), rng.uniform(-0.5, 1, (p, 3))])
    sources = [x for x in np.hsplit(Z, [1, 2]) if x.size]
    arguments = rng.normal(size=(n, p)), np.resize([-1.0, 1.0], n), sources
    problem = prepare(Arguments(*arguments, rng.normal(size=n)), FAMILIES[family], prior, Team())
    X = problem.design.block(slice(None), slice(None))
    chain = Chain(problem, FAMILIES[family], prior, rng, Team(), 0, accelerate)
    if isinstance(prior, LocationPrior):
        chain.prior.gamma_moves_per_sweep = chain.prior.jumps_per_sweep = 1
        chain.prior.ridge_walk.log_step = chain.prior.tau_walk.log_step = -0.3
    start = start_location if isinstance(prior, LocationPrior) else start_scale
    if start is start_scale and family in ("probit", "logit"):
        start = partial(start_scale_for_classes, 1.7 if family == "logit" else 1.0)
    outcome, changes, noisy = chain.likelihood, [], FAMILIES[family].has_noise
    for _ in range(REPLICATES):
        rate = outcome.rate = (
            outcome.prior.rate if noisy and prior.sigma_scale else rng.gamma(3) / 30
        )
        # Under the location prior, the one covariate multiplies the density by sigma.
        shape = 3 - 0.5 * isinstance(prior, LocationPrior)
        sigma = np.sqrt(rate / rng.gamma(shape)) if noisy else 1.0
        sd, unit = start(chain.prior, prior, Z, sigma, rng)
        beta = rng.normal(0, np.append(sd, np.full(p + 2 - len(sd), unit * np.sqrt(0.5))))
        weight = draw_weights(rng, n) if family == "student" else np.ones(n)
        error = rng.logistic(size=n) if family == "logit" else rng.normal(0, sigma, n)
        y = X @ beta + error / np.sqrt(weight)
        chain.variances = chain.prior.variances()
        if noisy:
            outcome.y, outcome.sigma, outcome.unit = y, sigma, unit
            outcome.weight, outcome.noise = weight, (sigma / unit) ** 2 / weight
        else:
            y = outcome.sign = np.sign(y)
            outcome.update(X @ beta, beta, None)
        before = statistics(chain, beta, X, y, family)
        chain.beta = beta
        for _ in range(SWEEPS):
            step(chain)
        changes.append(np.subtract(statistics(chain, chain.beta, X, y, family), before))
    changes = np.array(changes)
    moving = changes.std(axis=0) > 0
    assert moving.sum() >= (13 if step is Chain.sweep else 4)
    return np.abs(changes.mean(axis=0)[moving] / stats.sem(changes)[moving]).max()
