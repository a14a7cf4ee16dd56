"""One sweep of coordinate ascent (the paper's Algorithms 2 and 3) as a map between vectors."""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from infhs._core.elementary.elementwise import exp, log
from infhs._core.matrix import cholesky
from infhs._core.quadrature import moments
from infhs._core.runtime.team import Team
from infhs._inference.factors import (
    LOG_2PI,
    log_normaliser,
    mean_root,
    update_half_cauchy,
    update_inverse_gamma,
)
from infhs._inference.likelihoods import FactorUpdate, VBLikelihood
from infhs._inputs.problem import Problem
from infhs._linalg.forward_selection import forward_selection
from infhs._linalg.gaussian_step import Observations, solver_for
from infhs._priors.base import kappa_prior
from infhs._priors.location.prior import LocationPrior
from infhs._support.types import Floats

# Taken off a bound computed in single precision, so that it is still a lower bound.
_ROUNDING_ALLOWANCE = 0.01
_SMALL_TAU, _TAU_FIRMNESS = 0.1, 0.25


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


class Slopes(NamedTuple):
    """The bound's derivatives at the state that a sweep started from, and what scales them."""

    by_location: Floats
    by_log_variance: Floats
    by_log_tau: float
    freedom: Floats  # the degrees of freedom that each shrunk coefficient uses
    location: Floats
    gamma: Floats
    gamma_precision: Floats


@dataclass(frozen=True)
class Sweep:
    """The variational posterior after a sweep."""

    state: Floats
    bound: float
    mean: Floats
    variance: Floats
    prior_variance: Floats
    whitener: Floats
    target: Floats
    noise_precision: float  # the E[1 / sigma^2] that q(beta) used
    scale_parameters: tuple[Floats, Floats, Floats]  # a, b and c of each q(lambda)
    gamma: Floats
    gamma_covariance: Floats
    tau: float
    likelihood: FactorUpdate
    slopes: Slopes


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


class CoordinateAscent:
    def __init__(
        self,
        problem: Problem,
        likelihood: VBLikelihood,
        prior: LocationPrior,
        team: Team,
        single_precision: bool,
    ) -> None:
        self.prior, self.team = prior, team
        self.likelihood = likelihood
        self.codata = problem.codata
        self.solver = solver_for(problem.design, team, single_precision)
        self.p = problem.p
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
        sizes = (self.shrunk, self.p, 1, len(self.codata.names), len(kappa_shape))
        edges = list(accumulate((0, *sizes, len(self.likelihood.start()))))
        self.parts = [slice(*edge) for edge in pairwise(edges)]
        per_feature = (
            log_normaliser(self.phi_shape, self.phi_shape)
            - log_normaliser(prior.df / 2, prior.df / 2)
            - LOG_2PI / 2
            - math.log(prior.s0)
        )
        self.constant = (
            self.p * per_feature
            + (problem.design.columns + len(self.codata.names)) / 2
            - log_normaliser(kappa_shape, self.kappa_prior_rate)
            - problem.n * math.log(problem.scaling.y_scale)
        )

    def start(self) -> Floats:
        """The paper's start: every scale 1, and gamma 0."""
        vector = np.concatenate([np.zeros(self.parts[-1].start), self.likelihood.start()])
        state = self.unpack(vector)
        state.log_lambda[: self.p] = -2 * math.log(self.prior.s0)
        state.log_kappa[:] = np.log(self.kappa_shape / self.kappa_prior_rate)
        if self.tau_prior is not None:
            self._start_sparse(state)
        return vector

    def _start_sparse(self, state: State) -> None:
        """A small tau holds every feature down, so the clear signals start in the prior's tail."""
        assert self.tau_prior is not None
        shape, rate = self.tau_prior
        sd, (target, _) = (
            np.sqrt(self.problem.feature_variance),
            self.likelihood.target(state.likelihood),
        )
        found = forward_selection(self.problem.design, self.team, target, sd)
        state.log_tau[0] = math.log(rate / shape)
        state.log_phi[found] = -state.log_tau[0] - 2 * np.log(sd[found] * self.prior.s0)
        state.log_lambda[found] = state.log_phi[found]

    def unpack(self, vector: Floats) -> State:
        return State(*(vector[part] for part in self.parts))

    def sweep(self, vector: Floats, joint_noise: bool = False) -> Sweep:
        """`joint_noise` updates q(beta) and q(sigma) as one block."""
        p, shrunk, s0_squared = self.p, self.shrunk, self.prior.s0**2
        result = np.empty_like(vector)
        old, new = self.unpack(vector), self.unpack(result)
        tau_precision = math.exp(-old.log_tau[0])
        old_gamma = np.sinh(old.asinh_gamma)
        old_location = self.codata.matrix.times(self.team, old_gamma)

        # q(beta)
        d = np.concatenate([exp(self.team, old.log_lambda + old.log_tau[0]), self.wide_variance])
        d[:p] *= old_location * old_location + s0_squared
        target, noise_precision = self.likelihood.target(old.likelihood)
        posterior = self.solver.condition(d, Observations(target, self.unit_noise))
        if joint_noise:
            noise_precision = self.likelihood.best_precision(target, posterior.residual)
        mean, variance = d * posterior.score, d * posterior.shrinkage / noise_precision
        squares = mean * mean + variance
        freedom = d * posterior.precision
        bound = self.constant - (posterior.log_det + len(d) * math.log(noise_precision)) / 2
        bound += (
            log(self.team, d[:shrunk]).sum() / 2 - _ROUNDING_ALLOWANCE * posterior.single_precision
        )

        # q(lambda)
        weight = exp(self.team, -2 * math.log(self.prior.s0) - old.log_phi)
        a = squares[:shrunk] * (0.5 * noise_precision * tau_precision)
        parameters = a[:p], 0.5 * weight, weight * old_location
        scales = moments.local_scale_moments(self.team, *parameters, complete=False)
        scale_mean, scale_precision = scales.mean, scales.mean_inverse_square
        bound += scales.log_entropy.sum()
        if shrunk > p:
            after, part = update_half_cauchy(math.exp(-old.log_lambda[p]), 1, 2 * a[p], 1.0)
            scale_precision = np.append(scale_precision, after)
            new.log_lambda[p] = -math.log(after)
            bound += part

        # q(gamma), q(kappa) and q(phi)
        kappa_precision = np.exp(-old.log_kappa) * self.kappa_shape / self._kappa_rate(old_gamma**2)
        gamma_precision = kappa_precision[self.codata.source_of]
        gamma, gamma_covariance, part = self._update_gamma(weight, scale_mean, gamma_precision, new)
        location, location_variance = self.codata.matrix.moments(self.team, gamma, gamma_covariance)
        deviation = (scale_mean - location) ** 2 + scales.variance + location_variance
        phi_rate = 0.5 * self.prior.df + deviation * (0.5 / s0_squared)
        new.log_phi[:] = log(self.team, phi_rate / self.phi_shape)
        new.log_lambda[:p] = -log(
            self.team, scale_precision[:p] * (location * location + s0_squared)
        )
        bound += part - self.phi_shape * new.log_phi.sum()

        # q(tau)
        scaled_squares = float(squares[:shrunk] @ scale_precision)
        children = shrunk, noise_precision * scaled_squares
        if self.tau_prior is None:
            update_tau = update_half_cauchy(tau_precision, *children, self.prior.tau_scale)
        else:
            update_tau = update_inverse_gamma(*children, *self.tau_prior)
        new_tau_precision, part = update_tau
        new.log_tau[0] = -math.log(new_tau_precision)
        tau_shape = shrunk / 2 + (0.5 if self.tau_prior is None else self.tau_prior[0])

        # q(sigma), or q(w)
        trace = float(freedom.sum()) / noise_precision
        penalty = new_tau_precision * scaled_squares + float(squares[shrunk:] @ (1 / d[shrunk:]))
        update = self.likelihood.update(target, posterior.residual, trace, penalty)
        new.likelihood[:] = update.state

        return Sweep(
            state=result,
            bound=float(bound + part + update.bound),
            mean=mean,
            variance=variance,
            prior_variance=d,
            whitener=posterior.whitener,
            target=target,
            noise_precision=noise_precision,
            scale_parameters=parameters,
            gamma=gamma,
            gamma_covariance=gamma_covariance,
            tau=mean_root(tau_shape, tau_shape / new_tau_precision),
            likelihood=update,
            slopes=Slopes(
                by_location=weight * (scale_mean - old_location),
                by_log_variance=a * (1 / tau_precision / d[:shrunk] - scale_precision),
                by_log_tau=tau_shape * (tau_precision / new_tau_precision - 1),
                freedom=freedom[:shrunk],
                location=old_location,
                gamma=old_gamma,
                gamma_precision=gamma_precision,
            ),
        )

    def held_out(self, sweep: Sweep) -> Floats:
        """What the other samples predict of each one's target."""
        observed = Observations(sweep.target, self.unit_noise)
        return self.solver.condition(sweep.prior_variance, observed).leave_one_out()[0]

    def _kappa_rate(self, gamma_squares: Floats) -> Floats:
        return self.kappa_prior_rate + self.codata.sum_by_source(gamma_squares) / 2

    def _update_gamma(
        self, weight: Floats, scale_mean: Floats, prior_precision: Floats, new: State
    ) -> tuple[Floats, Floats, float]:
        gram, score = self.codata.matrix.gram(self.team, weight, weight * scale_mean)
        lower, log_det = cholesky.factor(gram, 1.0, prior_precision)
        whitener = cholesky.invert(lower)
        covariance = whitener.T @ whitener
        gamma = (whitener @ score) @ whitener
        kappa_rate = self._kappa_rate(gamma**2 + covariance.diagonal())
        np.arcsinh(gamma, out=new.asinh_gamma)
        np.log(kappa_rate / self._kappa_rate(gamma**2), out=new.log_kappa)
        return gamma, covariance, log_normaliser(self.kappa_shape, kappa_rate) - log_det / 2
