"""One sweep of coordinate ascent (the paper's Algorithms 2 and 3) as a map between vectors."""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from infhs._core import cholesky, quadrature
from infhs._core.team import Team
from infhs._inputs.problem import Problem
from infhs._priors import LocationPrior
from infhs._types import Floats
from infhs._vb.factors import LOG_2PI, log_normaliser, update_half_cauchy
from infhs._vb.outcomes import Outcome, OutcomeUpdate
from infhs._woodbury import solver_for


class State(NamedTuple):
    """The moments that a sweep starts from, on scales where any real value is valid."""

    log_variance: Floats  # -log E[1 / (tau lambda)^2] of each shrunk coefficient
    log_phi: Floats  # -log E[1 / phi^2]
    log_tau: Floats  # -log E[1 / tau^2]
    asinh_gamma: Floats
    log_kappa: Floats  # -log E[1 / kappa^2]
    outcome: Floats


@dataclass(frozen=True)
class Sweep:
    """The variational posterior after a sweep."""

    state: Floats
    bound: float
    mean: Floats
    variance: Floats
    prior_variance: Floats
    whitener: Floats
    noise_precision: float  # the E[1 / sigma^2] that q(beta) used
    scale_parameters: tuple[Floats, Floats, Floats]  # a, b and c of each q(lambda)
    gamma: Floats
    gamma_covariance: Floats
    tau: float
    outcome: OutcomeUpdate


class CoordinateAscent:
    def __init__(
        self, problem: Problem, prior: LocationPrior, outcome: Outcome, team: Team
    ) -> None:
        self.prior, self.outcome, self.team = prior, outcome, team
        self.codata = problem.codata
        self.solver = solver_for(problem.design, team)
        self.p = problem.p
        self.shrunk = problem.p + prior.shrink_intercept
        self.wide_variance = np.full(problem.design.columns - self.shrunk, problem.wide_variance)
        self.unit_noise = np.ones(problem.n)
        kappa_shape, self.kappa_prior_rate = problem.kappa_prior(prior)
        self.kappa_shape = kappa_shape + self.codata.source_sizes / 2
        self.phi_shape = (prior.df + 1) / 2
        sizes = (self.shrunk, self.p, 1, len(self.codata.names), len(kappa_shape))
        edges = list(accumulate((0, *sizes, len(outcome.start()))))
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
        )

    def start(self) -> Floats:
        """The paper's start: every scale 1, and gamma 0."""
        return np.concatenate([np.zeros(self.parts[-1].start), self.outcome.start()])

    def unpack(self, vector: Floats) -> State:
        return State(*(vector[part] for part in self.parts))

    def sweep(self, vector: Floats) -> Sweep:
        p, shrunk, s0_squared = self.p, self.shrunk, self.prior.s0**2
        result = np.empty_like(vector)
        old, new = self.unpack(vector), self.unpack(result)
        tau_precision = math.exp(-old.log_tau[0])

        # q(beta)
        target, noise_precision = self.outcome.target(old.outcome)
        d = np.concatenate([np.exp(old.log_variance), self.wide_variance])
        posterior = self.solver.condition(d, self.unit_noise, target)
        mean, variance = d * posterior.pull, d * posterior.share / noise_precision
        squares = mean * mean + variance
        trace = float(d @ posterior.precision) / noise_precision
        bound = self.constant + 0.5 * (
            old.log_variance.sum() - posterior.log_det - len(d) * math.log(noise_precision)
        )

        # q(lambda)
        gamma = np.sinh(old.asinh_gamma)
        location = self.codata.matrix.predict(self.team, gamma)[0]
        weight = np.exp(-old.log_phi) / s0_squared
        a = squares[:shrunk] * (0.5 * noise_precision * tau_precision)
        parameters = a[:p], 0.5 * weight, weight * location
        scale_mean, scale_variance, scale_precision, entropy = quadrature.moments(
            self.team, *parameters, False
        )
        bound += entropy.sum()
        if shrunk > p:
            before = math.exp(old.log_tau[0] - old.log_variance[p])
            after, part = update_half_cauchy(before, 1, 2 * a[p], 1.0)
            scale_precision = np.append(scale_precision, after)
            bound += part

        # q(gamma), q(kappa) and q(phi)
        gamma, gamma_covariance, part = self._update_gamma(weight, scale_mean, old, new)
        location, location_variance = self.codata.matrix.predict(self.team, gamma, gamma_covariance)
        deviation = (scale_mean - location) ** 2 + scale_variance + location_variance
        phi_rate = 0.5 * self.prior.df + deviation * (0.5 / s0_squared)
        np.log(phi_rate / self.phi_shape, out=new.log_phi)
        bound += part - self.phi_shape * new.log_phi.sum()

        # q(tau)
        scaled_squares = float(squares[:shrunk] @ scale_precision)
        tau_precision, part = update_half_cauchy(
            tau_precision, shrunk, noise_precision * scaled_squares, self.prior.tau_scale
        )
        new.log_tau[0] = -math.log(tau_precision)
        np.subtract(new.log_tau[0], np.log(scale_precision), out=new.log_variance)

        # q(sigma), or q(w)
        penalty = tau_precision * scaled_squares + float(squares[shrunk:] @ (1 / d[shrunk:]))
        outcome = self.outcome.update(target, posterior.residual, trace, penalty)
        new.outcome[:] = outcome.state

        shape = (shrunk + 1) / 2
        tau = math.sqrt(shape / tau_precision) * math.exp(
            math.lgamma(shape - 0.5) - math.lgamma(shape)
        )
        return Sweep(
            result, float(bound + part + outcome.bound), mean, variance, d, posterior.whitener,
            noise_precision, parameters, gamma, gamma_covariance, tau, outcome,
        )  # fmt: skip

    def _update_gamma(
        self, weight: Floats, scale_mean: Floats, old: State, new: State
    ) -> tuple[Floats, Floats, float]:
        gram, score = self.codata.matrix.gram(self.team, weight, weight * scale_mean)
        lower, log_det = cholesky.factor(gram, 1.0, np.exp(-old.log_kappa)[self.codata.source_of])
        whitener = cholesky.invert(lower)
        covariance = whitener.T @ whitener
        gamma = (whitener @ score) @ whitener
        squares = self.codata.sum_by_source(gamma * gamma + covariance.diagonal())
        kappa_rate = self.kappa_prior_rate + squares / 2
        np.arcsinh(gamma, out=new.asinh_gamma)
        np.log(kappa_rate / self.kappa_shape, out=new.log_kappa)
        return gamma, covariance, log_normaliser(self.kappa_shape, kappa_rate) - log_det / 2
