"""One sweep of coordinate ascent (the paper's Algorithms 2 and 3) as a map between vectors."""

import math
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from infhs._core.ascent.locations import LocalScales, ScaleFactors
from infhs._core.matrix import cholesky
from infhs._core.matrix.codata import SlotMatrix
from infhs._core.runtime.team import Team
from infhs._data.problem import Problem
from infhs._engines.vb.forward_selection import Selected
from infhs._linalg.gaussian_step import Observations, Posterior
from infhs._linalg.solvers import solver_for
from infhs._models.inference.factors import (
    LOG_2PI,
    log_normaliser,
    mean_root,
    update_half_cauchy,
    update_inverse_gamma,
)
from infhs._models.inference.likelihoods import FactorUpdate, VBLikelihood
from infhs._models.priors.base import kappa_prior
from infhs._models.priors.location import LocationPrior
from infhs._support.types import Floats

# Taken off a bound computed in single precision, so that it is still a lower bound.
_ROUNDING_ALLOWANCE = 0.01
# Without co-data or a ridge, tau's prior holds it where noise stays out of the tail: its size in
# standard errors, and its shape for each sample.
_SMALL_TAU, _TAU_FIRMNESS = 0.1, 0.25
# In units of s0: far enough out that no feature escapes into the tail by chance.
_RIDGE_LOCATION = 30.0


class State(NamedTuple):
    """The moments that a sweep starts from, on scales where any real value is valid.

    The local scales and kappa are relative to the size that gamma gives them, so that a change
    of gamma alone carries them along.
    """

    log_lambda: Floats  # -log E[1 / lambda^2] - log(mu^2 + s0^2)
    log_phi: Floats  # -log E[1 / phi^2]
    log_tau: Floats  # -log E[1 / tau^2]
    asinh_gamma: Floats
    log_kappa: Floats  # -log E[1 / kappa^2] - log((kappa_scale + |gamma|^2 / 2) / shape)
    likelihood: Floats


class Gradients(NamedTuple):
    """The bound's derivatives at the state that a sweep started from, and what scales them."""

    by_feature: Floats  # rows: along its location, and along its log variance
    by_log_tau: float  # with every variance following
    location: Floats
    gamma: Floats
    gamma_precision: Floats


class Sweep(NamedTuple):
    """The variational posterior after a sweep."""

    start: Floats
    state: Floats
    bound: float
    prior_variance: Floats
    posterior: Posterior  # q(beta), but for the noise
    noise_precision: float  # the E[1 / sigma^2] that q(beta) used
    gamma: Floats
    gamma_covariance: Floats
    tau: float
    likelihood: FactorUpdate
    gradients: Gradients


def _guarded_tau_prior(problem: Problem, prior: LocationPrior) -> tuple[float, float] | None:
    """The shape and rate of an inverse-gamma prior on tau^2, to replace the half-Cauchy one.

    The mean-field bound is about one nat tighter for a coefficient in the horseshoe's tail than for
    one in its spike. So with no co-data to hold the local scales, it would put a third of n in the
    tail, and fit pure noise. This prior gives way only to many more features than that.
    """
    if problem.codata.names or not prior.adaptive:
        return None
    shape = _TAU_FIRMNESS * min(problem.n, problem.p)
    variance = _SMALL_TAU**2 / max(problem.n, problem.p / 10) / problem.feature_variance.mean()
    return shape, shape * float(variance) * prior.tau_scale**2


class Features(NamedTuple):
    """Those that have factors of their own: all, or a few that stand for the others."""

    p: int
    codata: SlotMatrix
    multiplicity: Floats | None  # how many each counts as, if not one
    condition: Callable[[Floats, Observations, None, bool], Posterior]


def all_features(problem: Problem, team: Team) -> Features:
    solver = solver_for(problem.design, team, problem.suits_single_precision)
    return Features(problem.p, problem.codata.matrix, None, solver.condition)


class CoordinateAscent:
    def __init__(
        self,
        problem: Problem,
        likelihood: VBLikelihood,
        prior: LocationPrior,
        team: Team,
        features: Features,
        selected: Selected | None = None,
    ) -> None:
        self.prior, self.team, self.selected = prior, team, selected
        self.likelihood = likelihood
        self.codata, (self.p, self.matrix, multiplicity, self.condition) = problem.codata, features
        self.shrunk = problem.p + prior.shrink_intercept
        self.wide_variance = np.full(
            problem.design.columns - self.shrunk, problem.units.wide_variance
        )
        self.unit_noise = np.ones(problem.n)
        kappa_shape, self.kappa_prior_rate = kappa_prior(
            prior, self.codata, LocationPrior.kappa_scale
        )
        self.kappa_shape = kappa_shape + self.codata.source_sizes / 2
        self.problem, self.tau_prior = problem, _guarded_tau_prior(problem, prior)
        self.phi_shape = (prior.df + 1) / 2
        self.scales = LocalScales(team, self.p, prior.s0, prior.df, multiplicity)
        sizes = self.p + prior.shrink_intercept, self.p, 1, len(self.codata.names)
        edges = accumulate((0, *sizes, len(self.codata.sources), len(likelihood.start())))
        self.parts = [slice(*edge) for edge in pairwise(edges)]
        per_feature = (
            log_normaliser(self.phi_shape, self.phi_shape)
            - log_normaliser(prior.df / 2, prior.df / 2)
            - LOG_2PI / 2
            - math.log(prior.s0)
        )
        self.constant = (
            problem.p * per_feature
            + (problem.design.columns + len(self.codata.names)) / 2
            - log_normaliser(kappa_shape, self.kappa_prior_rate)
            + log_normaliser(self.kappa_shape, np.ones(len(kappa_shape)))
            - problem.n * math.log(problem.scaling.y_scale)
        )

    def start(self) -> Floats:
        """The paper's start: every scale 1, and gamma 0."""
        vector = np.concatenate([np.zeros(self.parts[-1].start), self.likelihood.start()])
        state = self.unpack(vector)
        state.log_lambda[: self.p] = -2 * math.log(self.prior.s0)
        state.log_kappa[:] = np.log(self.kappa_shape / self.kappa_prior_rate)
        if self.selected is not None:
            self._start_from(self.selected, state)
        return vector

    def _start_from(self, selected: Selected, state: State) -> None:
        """A small tau holds every feature down, so the clear signals start in the prior's tail."""
        s0, location = self.prior.s0, 0.0
        if self.tau_prior is None:
            location = _RIDGE_LOCATION * s0
            state.log_lambda[: self.p], state.asinh_gamma[:] = 0, math.asinh(location)
            state.log_tau[0] = math.log(selected.ridge_variance / location**2)
        else:
            state.log_tau[0] = math.log(self.tau_prior[1] / self.tau_prior[0])
        found = selected.features
        log_square = -state.log_tau[0] - np.log(self.problem.feature_variance[found])
        state.log_phi[found] = log_square - 2 * math.log(s0)
        state.log_lambda[found] = log_square - math.log(location**2 + s0**2)

    def unpack(self, vector: Floats) -> State:
        return State(*[vector[part] for part in self.parts])

    def sweep(self, vector: Floats, joint_noise: bool = False, single: bool = False) -> Sweep:
        """`joint_noise` updates q(beta) and q(sigma) as one block. `single` is the precision."""
        p, shrunk, result = self.p, self.shrunk, np.empty_like(vector)
        old, new = self.unpack(vector), self.unpack(result)
        log_tau, old_gamma = float(old.log_tau[0]), np.sinh(old.asinh_gamma)
        tau_precision, old_location = math.exp(-log_tau), self.matrix.times(self.team, old_gamma)

        # q(beta)
        first_wide = len(old.log_lambda)
        d = np.empty(first_wide + len(self.wide_variance))
        log_variances = self.scales.variances(old.log_lambda, log_tau, old_location, d)
        if first_wide > p:
            d[p] = math.exp(old.log_lambda[p] + log_tau)
            log_variances += old.log_lambda[p] + log_tau
        d[first_wide:] = self.wide_variance
        target, noise_precision = self.likelihood.target(old.likelihood)
        posterior = self.condition(d, Observations(target, self.unit_noise), None, single)
        if joint_noise:
            noise_precision = self.likelihood.best_precision(target, posterior.residual)
        # E[beta^2] / d, for the intercept and the covariates
        rest = d[p:] * posterior.score[p:] ** 2 + posterior.shrinkage[p:] / noise_precision
        log_det = posterior.log_det + self.problem.design.columns * math.log(noise_precision)
        bound = self.constant + (log_variances - log_det) / 2
        bound -= _ROUNDING_ALLOWANCE * posterior.single_precision

        # q(lambda)
        given = old.log_phi, old_location, noise_precision, tau_precision
        scales = self.scales.update(d, posterior.score, posterior.shrinkage, *given)
        bound += scales.entropy
        scaled_squares, by_log_variance = scales.scaled_squares, scales.by_log_variance
        if first_wide > p:
            before, square = math.exp(-old.log_lambda[p]), d[p] * rest[0]
            scaled = square * noise_precision * tau_precision
            after, part = update_half_cauchy(before, 1, scaled, 1.0)
            new.log_lambda[p], rest = -math.log(after), rest[1:]
            scaled_squares += square * after
            by_log_variance += scaled * (before - after) / 2
            bound += part

        # q(gamma), q(kappa) and q(phi)
        kappa_rate = self.codata.kappa_rate(self.kappa_prior_rate, old_gamma)
        kappa_precision = self.kappa_shape / (kappa_rate * np.exp(old.log_kappa))
        gamma_precision = kappa_precision[self.codata.source_of]
        gamma, gamma_covariance, part = self._update_gamma(scales, gamma_precision, new)
        location = self.matrix.moments(self.team, gamma, gamma_covariance)
        log_phi = self.scales.new_state(scales, *location, new.log_lambda, new.log_phi)
        bound += part - self.phi_shape * log_phi

        # q(tau)
        children = shrunk, noise_precision * scaled_squares
        if self.tau_prior is None:
            update_tau = update_half_cauchy(tau_precision, *children, self.prior.tau_scale)
        else:
            update_tau = update_inverse_gamma(*children, *self.tau_prior)
        new_tau_precision, part = update_tau
        new.log_tau[0] = -math.log(new_tau_precision)
        tau_shape = shrunk / 2 + (0.5 if self.tau_prior is None else self.tau_prior[0])

        # q(sigma), or q(w)
        trace = posterior.dof / noise_precision
        penalty = new_tau_precision * scaled_squares + sum(rest.tolist())
        update = self.likelihood.update(target, posterior.residual, trace, penalty)
        new.likelihood[:] = update.state

        by_log_tau = tau_shape * (tau_precision / new_tau_precision - 1) + by_log_variance
        return Sweep(
            start=vector,
            state=result,
            bound=float(bound + part + update.bound),
            prior_variance=d,
            posterior=posterior,
            noise_precision=noise_precision,
            gamma=gamma,
            gamma_covariance=gamma_covariance,
            tau=mean_root(tau_shape, tau_shape / new_tau_precision),
            likelihood=update,
            gradients=Gradients(
                scales.gradients, by_log_tau, old_location, old_gamma, gamma_precision
            ),
        )

    def inclusion(self, sweep: Sweep) -> Floats:
        start, posterior, found = self.unpack(sweep.start), sweep.posterior, np.empty(self.p)
        given = (
            start.log_phi,
            sweep.gradients.location,
            sweep.noise_precision,
            math.exp(-start.log_tau[0]),
        )
        self.scales.update(
            sweep.prior_variance, posterior.score, posterior.shrinkage, *given, found
        )
        return found

    def _update_gamma(
        self, scales: ScaleFactors, prior_precision: Floats, new: State
    ) -> tuple[Floats, Floats, float]:
        codata = self.codata
        gram, score = self.matrix.gram(self.team, scales.weight, scales.weighted_mean)
        covariance, log_det = cholesky.inverse(gram, prior_precision)
        gamma = covariance @ score
        kappa_rate = codata.kappa_rate(self.kappa_prior_rate, gamma, covariance)
        np.arcsinh(gamma, out=new.asinh_gamma)
        np.log(kappa_rate / codata.kappa_rate(self.kappa_prior_rate, gamma), out=new.log_kappa)
        return gamma, covariance.T, -float(self.kappa_shape @ np.log(kappa_rate)) - log_det / 2
