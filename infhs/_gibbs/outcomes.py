"""What each family adds to a sweep: sigma, or the latent normals behind a binary outcome."""

import math
from abc import ABC, abstractmethod

import numpy as np

from infhs._core import cholesky
from infhs._gibbs.metropolis import Source, Walk, try_factor
from infhs._gibbs.regression import Factor, Regression
from infhs._inputs.problem import Problem
from infhs._priors import LocationPrior, Prior
from infhs._support.types import Floats

_FAR = 100.0


class Outcome(ABC):
    """The regression sees `y` with variances `unit^2 * noise`, and beta's prior has that unit."""

    sigma = 1.0
    unit = 1.0

    def __init__(self, problem: Problem, prior: Prior, source: Source) -> None:
        self.source, self.y, self.noise = source, problem.y, np.ones(problem.n)

    @abstractmethod
    def log_likelihood(self, factor: Factor) -> float:
        """Of beta's variances, with beta and whatever `update_collapsed` redraws integrated out."""

    @abstractmethod
    def update_collapsed(self, regression: Regression, factor: Factor) -> Factor: ...

    @abstractmethod
    def update(self, fitted: Floats, beta: Floats, variances: Floats) -> None: ...


class _Gaussian(Outcome, ABC):
    def __init__(self, problem: Problem, prior: Prior, source: Source) -> None:
        super().__init__(problem, prior, source)
        shape, self.rate = problem.sigma_prior(prior)
        self.prior_shape, self.shape = shape, shape + problem.n / 2


class ConjugateGaussian(_Gaussian):
    """beta's prior scales with sigma."""

    def _draw(self, shape: float, squares: float) -> None:
        self.sigma = self.unit = self.source.inverse_gamma(shape, self.rate + squares / 2) ** 0.5

    def log_likelihood(self, factor: Factor) -> float:
        return -factor.log_det / 2 - self.shape * math.log(self.rate + factor.quadratic / 2)

    def update_collapsed(self, regression: Regression, factor: Factor) -> Factor:
        self._draw(self.shape, factor.quadratic)
        return factor

    def update(self, fitted: Floats, beta: Floats, variances: Floats) -> None:
        residual = self.y - fitted
        squares = float(residual @ residual + beta @ (beta / variances))
        self._draw(self.shape + len(beta) / 2, squares)


class FreeGaussian(_Gaussian):
    """beta's prior does not depend on sigma."""

    def __init__(self, problem: Problem, prior: Prior, source: Source) -> None:
        super().__init__(problem, prior, source)
        self.walk = Walk(source, 0.5)

    def _set(self, variance: float) -> None:
        self.sigma, self.noise = math.sqrt(variance), np.full(len(self.y), variance)

    def log_likelihood(self, factor: Factor) -> float:
        return -(factor.log_det + factor.quadratic) / 2

    def update_collapsed(self, regression: Regression, factor: Factor) -> Factor:
        for _ in range(2):
            step = self.walk.step()
            old, new = self.sigma**2, self.sigma**2 * math.exp(step)
            regression.observe(self.y, np.full(len(self.y), new))
            if proposed := try_factor(regression.refactor, factor):
                prior = -self.prior_shape * step - self.rate * (1 / new - 1 / old)
                gain = self.log_likelihood(proposed) - self.log_likelihood(factor)
                if self.walk.accepts(prior + gain):
                    self._set(new)
                    factor = proposed
        regression.observe(self.y, self.noise)
        return factor

    def update(self, fitted: Floats, beta: Floats, variances: Floats) -> None:
        residual = self.y - fitted
        self._set(self.source.inverse_gamma(self.shape, self.rate + float(residual @ residual) / 2))


class _Binary(Outcome, ABC):
    """`y` holds latent values whose signs are the classes. Their overall size is free to move."""

    def __init__(self, problem: Problem, prior: Prior, source: Source) -> None:
        super().__init__(problem, prior, source)
        self.y = self.sign = 2 * problem.y - 1

    def log_likelihood(self, factor: Factor) -> float:
        return -(factor.log_det + len(self.y) * math.log(factor.quadratic)) / 2

    def update_collapsed(self, regression: Regression, factor: Factor) -> Factor:
        size = math.sqrt(self.source.rng.chisquare(len(self.y)) / factor.quadratic)
        self.y = self.y * size
        if not regression.design.tall:
            whitener = cholesky.invert(factor.lower.copy(order="F"))
            self.y, _ = self.source.streams.latents(
                whitener, self.sign, self.y, factor.white * size
            )
        regression.observe(self.y, self.noise)
        return factor


class Probit(_Binary):
    """Albert and Chib (1993)."""

    def update(self, fitted: Floats, beta: Floats, variances: Floats) -> None:
        self.y = self.sign * self.source.streams.normal_excess(-self.sign * fitted)


class Logit(_Binary):
    """A logistic error e is a normal whose precision, given e, is Polya-Gamma(2, e)."""

    def update(self, fitted: Floats, beta: Floats, variances: Floats) -> None:
        rng = self.source.rng
        tail = rng.standard_exponential(len(fitted))
        margin = tail + np.logaddexp(0, self.sign * fitted + np.log(-np.expm1(-tail)))
        self.y = self.sign * margin
        self.noise = 1 / draw_polya_gamma(self.y - fitted, rng)


def draw_polya_gamma(z: Floats, rng: np.random.Generator) -> Floats:
    """PG(2, z). The package's Devroye method fails at z = 200, and its other is biased near 0."""
    from polyagamma import random_polyagamma

    draws = random_polyagamma(2, z.clip(-_FAR, _FAR), method="devroye", random_state=rng)
    if (far := np.abs(z) > _FAR).any():
        draws[far] = random_polyagamma(2, z[far], method="alternate", random_state=rng)
    return draws


def outcome_for(problem: Problem, prior: Prior, source: Source) -> Outcome:
    gaussian = ConjugateGaussian if isinstance(prior, LocationPrior) else FreeGaussian
    kinds: dict[str, type[Outcome]] = {"gaussian": gaussian, "probit": Probit, "logit": Logit}
    return kinds[problem.family](problem, prior, source)
