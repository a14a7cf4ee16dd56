"""Two classes, with a normal latent error."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr

from infhs._data.problem import PriorUnits, Problem
from infhs._models.families.binary import Binary, LatentSampler, inverse_mills
from infhs._models.inference.likelihoods import FactorUpdate, GibbsLikelihood, VBLikelihood
from infhs._models.inference.metropolis import Source
from infhs._models.inference.noise import NoisePrior
from infhs._support.types import Floats


class _LatentFactor(VBLikelihood):
    """The state is the location of each latent truncated normal."""

    def __init__(self, problem: Problem) -> None:
        self.sign = 2 * problem.response.values - 1

    def start(self) -> Floats:
        return np.zeros(len(self.sign))

    def target(self, state: Floats) -> tuple[Floats, float]:
        return state + self.sign * inverse_mills(self.sign * state), 1.0

    def update(
        self, target: Floats, residual: Floats, trace: float, penalty: float
    ) -> FactorUpdate:
        fitted = target - residual
        bound = float(log_ndtr(self.sign * fitted).sum()) - (trace + penalty) / 2
        return FactorUpdate(fitted, bound, sigma=1.0)


class NormalLatents(LatentSampler):
    """Albert and Chib (1993)."""

    def update(self, fitted: Floats, beta: Floats, variances: Floats) -> None:
        self.y = self.sign * self.source.streams.normal_excess(-self.sign * fitted)


class Probit(Binary):
    name, engines = "probit", ("ep", "vb", "gibbs")
    # With a wider prior, a covariate that separates the classes would run off.
    units = PriorUnits(
        wide_variance=25.0, signals=20, slab_width=0.2, ridge_scale=0.5, is_separable=True
    )
    error_scales = error_weights = np.ones(1)

    def inverse_link(self, predictor: Floats) -> Floats:
        return ndtr(predictor)

    def for_vb(self, problem: Problem, noise: NoisePrior) -> VBLikelihood:
        return _LatentFactor(problem)

    def for_gibbs(self, problem: Problem, noise: NoisePrior, source: Source) -> GibbsLikelihood:
        return NormalLatents(problem, source)

    def simulate(self, rng: np.random.Generator, predictor: Floats, noise: float) -> NDArray[Any]:
        return (predictor + rng.normal(0, noise, len(predictor)) > 0).astype(np.int64)
