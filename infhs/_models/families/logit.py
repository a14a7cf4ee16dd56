"""Two classes, with a logistic latent error."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from infhs._data.problem import PriorUnits, Problem
from infhs._models.families.binary import Binary, LatentSampler
from infhs._models.inference.likelihoods import GibbsLikelihood
from infhs._models.inference.metropolis import Source
from infhs._models.inference.noise import NoisePrior
from infhs._support.types import Floats

_FAR = 100.0  # where the two methods of drawing are both sound


def _kolmogorov_weights(scales: Floats) -> Floats:
    k = np.arange(1, 40)[:, None]
    weights = np.abs(
        ((-1.0) ** k * (k * scales) ** 2 * np.exp(-((k * scales) ** 2) / 2)).sum(axis=0)
    )
    return weights / weights.sum()


def draw_polya_gamma(z: Floats, rng: np.random.Generator) -> Floats:
    """PG(2, z). The package's Devroye method fails at z = 200, and its other is biased near 0."""
    from polyagamma import random_polyagamma

    draws = random_polyagamma(2, z.clip(-_FAR, _FAR), method="devroye", random_state=rng)
    if (far := np.abs(z) > _FAR).any():
        draws[far] = random_polyagamma(2, z[far], method="alternate", random_state=rng)
    return draws


class LogisticLatents(LatentSampler):
    """A logistic error e is a normal whose precision, given e, is Polya-Gamma(2, e)."""

    def update(self, fitted: Floats, beta: Floats, variances: Floats) -> None:
        rng = self.source.rng
        tail = rng.standard_exponential(len(fitted))
        margin = tail + np.logaddexp(0, self.sign * fitted + np.log(-np.expm1(-tail)))
        self.y = self.sign * margin
        self.noise = 1 / draw_polya_gamma(self.y - fitted, rng)


class Logit(Binary):
    name, engines = "logit", ("ep", "gibbs")
    units = PriorUnits(
        wide_variance=64.0,
        signals=20,
        slab_width=0.35,
        ridge_scale=0.85,
        link_unit=1.7,
        is_separable=True,
    )
    # The logistic distribution is a normal whose sd is twice a Kolmogorov variable. The trapezoid
    # rule in its logarithm makes that a finite mixture, with an error under 1e-10.
    error_scales = 2 * np.exp(np.arange(-1.5, 1.45, 0.1))
    error_weights = _kolmogorov_weights(error_scales)

    def inverse_link(self, predictor: Floats) -> Floats:
        return expit(predictor)

    def for_gibbs(self, problem: Problem, noise: NoisePrior, source: Source) -> GibbsLikelihood:
        return LogisticLatents(problem, source)

    def simulate(self, rng: np.random.Generator, predictor: Floats, noise: float) -> NDArray[Any]:
        return (predictor + rng.logistic(0, noise, len(predictor)) > 0).astype(np.int64)
