"""A continuous outcome with normal noise."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, stdtrit

from infhs._data.columns import Column
from infhs._data.outcome import Response
from infhs._data.problem import Problem
from infhs._linalg.gaussian_step import Observations, Posterior
from infhs._models.families.continuous import (
    NOISE_WEIGHT,
    Continuous,
    NoiseSampler,
    log_noise_integral,
    robust_sd,
    widening,
)
from infhs._models.inference.factors import LOG_2PI, log_normaliser, mean_root
from infhs._models.inference.likelihoods import (
    EPLikelihood,
    FactorUpdate,
    GibbsLikelihood,
    SiteUpdate,
    VBLikelihood,
)
from infhs._models.inference.metropolis import Source
from infhs._models.inference.noise import NoisePrior
from infhs._models.inference.sample_sites import FALSE_ALARMS
from infhs._support.checks import counted
from infhs._support.reporting import note, warn
from infhs._support.types import Floats

# The samples that a robust sd needs, and the outliers' share of the sum of squares from which they
# weigh on the fit.
_FEWEST_FOR_OUTLIERS, _OUTLIERS_FRACTION = 20, 0.2
_FEW_VALUES = 7  # as on a rating scale


def _warn_of_outliers(residual: Floats) -> None:
    """Of those that normal noise would not give, if they weigh on the fit."""
    n, size = len(residual), np.abs(residual - np.median(residual))
    if n < _FEWEST_FOR_OUTLIERS or not (sd := robust_sd(size)):
        return
    # The robust sd has about half as many degrees of freedom as there are samples.
    far = size > -stdtrit(n / 2, FALSE_ALARMS / (2 * n)) * sd
    if size[far] @ size[far] > _OUTLIERS_FRACTION * (size @ size):
        message = (
            f"y has {counted(int(far.sum()), 'outlier')}, up to {size.max() / sd:.3g} sds from the "
            f"fit (row {size.argmax()}); check for errors, or resist them with family='student'"
        )
        warn(UserWarning(message))


class _NoiseMode(EPLikelihood):
    """The state is log sigma^2, at its posterior mode."""

    def __init__(self, problem: Problem, prior: NoisePrior) -> None:
        self.y, self.prior = problem.standard_y, prior

    def start(self) -> Floats:
        return np.array([math.log(0.5)])

    def observations(self, state: Floats) -> Observations:
        return Observations(self.y, np.full(len(self.y), math.exp(state[0])))

    def _dof(self, posterior: Posterior) -> float:
        """What the coefficients leave of the samples' degrees of freedom, and the prior's."""
        return max(len(self.y) - posterior.dof, 0) + 2 * self.prior.shape

    def update(self, state: Floats, posterior: Posterior) -> SiteUpdate:
        squares = posterior.residual @ posterior.residual + 2 * self.prior.rate_given(
            math.exp(-state[0])
        )
        new = math.log(squares / self._dof(posterior))
        return SiteUpdate(np.array([new]), abs(new - state[0]), np.array([NOISE_WEIGHT]))

    def log_evidence(self, state: Floats, posterior: Posterior) -> float:
        return log_noise_integral(self.prior, state[0], self._dof(posterior))

    def sigma(self, state: Floats) -> float:
        return math.exp(state[0] / 2)

    def with_noise_times(self, state: Floats, factor: float) -> Floats:
        return state + math.log(factor)

    def calibration(self, state: Floats, mean: Floats, variance: Floats) -> dict[str, Floats]:
        return widening((self.y - mean) ** 2 / (variance + math.exp(state[0])))

    def check_fit(self, state: Floats, posterior: Posterior) -> None:
        mean, variance = posterior.leave_one_out()
        surprise = (self.y - mean) / np.sqrt(variance + posterior.observed.noise)
        if np.abs(surprise).max() > 1:  # or else the fit is exact, but for rounding
            _warn_of_outliers(surprise)


class _NoiseFactor(VBLikelihood):
    """q(sigma^2). The state is log E[1 / sigma^2]."""

    def __init__(self, problem: Problem, prior: NoisePrior) -> None:
        self.y, self.prior = problem.standard_y, prior
        self.joint_shape = prior.shape_given(problem.n)
        self.shape = self.joint_shape + problem.design.columns / 2
        self.constant = -problem.n * LOG_2PI / 2

    def start(self) -> Floats:
        return np.zeros(1)

    def target(self, state: Floats) -> tuple[Floats, float]:
        return self.y, math.exp(state[0])

    def best_precision(self, target: Floats, residual: Floats) -> float:
        return self.prior.best_precision(self.joint_shape, max(float(target @ residual), 0) / 2)

    def update(
        self, target: Floats, residual: Floats, trace: float, penalty: float
    ) -> FactorUpdate:
        squares = (float(residual @ residual) + trace + penalty) / 2
        precision = self.prior.best_precision(self.shape, squares)
        rate = self.prior.rate_given(precision) + squares
        return FactorUpdate(
            state=np.array([math.log(self.shape / rate)]),
            bound=self.constant + self.prior.bound(precision) + log_normaliser(self.shape, rate),
            sigma=mean_root(self.shape, rate),
        )


class Gaussian(Continuous):
    name, engines = "gaussian", ("ep", "vb", "gibbs")
    is_normal = True

    def location_and_scale(self, values: Floats) -> tuple[float, float]:
        return float(values.mean()), float(values.std())

    def for_ep(self, problem: Problem, noise: NoisePrior) -> EPLikelihood:
        return _NoiseMode(problem, noise)

    def for_vb(self, problem: Problem, noise: NoisePrior) -> VBLikelihood:
        return _NoiseFactor(problem, noise)

    def for_gibbs(self, problem: Problem, noise: NoisePrior, source: Source) -> GibbsLikelihood:
        return NoiseSampler(problem, noise, source)

    def check_residuals(self, response: Response, fitted: Callable[[], Floats]) -> None:
        _warn_of_outliers(response.values - fitted())

    def noise_quantile(self, probability: Floats) -> Floats:
        return ndtri(probability)

    def normal_plus_noise(self, variance: Floats, sigma: float, tails: Floats) -> Floats:
        return np.sqrt(variance + sigma**2)[:, None] * ndtri(tails)

    def simulate(self, rng: np.random.Generator, predictor: Floats, noise: float) -> Floats:
        return predictor + rng.normal(0, noise, len(predictor))


class AssumedGaussian(Gaussian):
    """For a caller who has named no family, and may not have meant this one."""

    def response(self, columns: list[Column], offset: Floats | None) -> Response:
        response = super().response(columns, offset)
        values, n = np.unique(response.values), len(response.values)
        if 2 < len(values) <= min(_FEW_VALUES, n / 4) and (values == values.round()).all():
            note(
                f"y has just {len(values)} whole values, from {values[0]:g} to {values[-1]:g}, "
                "which are taken as a quantity; for classes choose the family 'multinomial', for "
                "counts 'poisson', or name 'gaussian' if this is right"
            )
        return response
