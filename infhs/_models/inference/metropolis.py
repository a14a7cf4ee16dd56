"""Random-walk proposals that tune themselves during the warm-up, and are fixed after it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from infhs._core.runtime.team import Team
from infhs._core.samplers.draws import Streams
from infhs._models.inference.regression import Factor
from infhs._support.types import Floats

_FIRST_WINDOW = 100  # draws, from which a walk first learns its covariance
_LARGEST_LOG_STEP = 1.5  # or a flat direction would let a step grow without end


@dataclass
class Source:
    """One chain's randomness and threads."""

    rng: np.random.Generator
    streams: Streams
    team: Team
    warmup_left: int

    def accepts(self, log_ratio: float) -> bool:
        """NaN is a rejection."""
        return -self.rng.standard_exponential() < log_ratio

    def rounded(self, count: float) -> int:
        """Up or down at random, so that it keeps its mean."""
        return int(count + self.rng.random())

    def inverse_gamma(self, shape: float, rate: float) -> float:
        return rate / self.rng.standard_gamma(shape)

    def half_cauchy(self, variance: float, children: int, squares: float, scale: float) -> float:
        """Makalic and Schmidt's step for a variance of normals whose root is C+(0, scale)."""
        auxiliary = self.inverse_gamma(1.0, scale**-2 + 1 / variance)
        return self.inverse_gamma((children + 1) / 2, 1 / auxiliary + squares / 2)


class Walk:
    """Steps of one number."""

    target_rate = 0.44

    def __init__(self, source: Source, step: float) -> None:
        self.source, self.log_step, self.tuned = source, math.log(step), 0

    @property
    def typical_step(self) -> float:
        return math.exp(self.log_step)

    def step(self) -> float:
        # Steps near their typical size waste fewer proposals than normal ones.
        size = self.typical_step * (0.95 + 0.3 * self.source.rng.standard_normal())
        return size if self.source.rng.random() < 0.5 else -size

    def tune(self, chance: float) -> None:
        """Given the chance that a step had of being accepted."""
        if self.source.warmup_left:
            self.tuned += 1
            self.log_step += (chance - self.target_rate) / (1 + self.tuned) ** 0.5
            self.log_step = min(self.log_step, _LARGEST_LOG_STEP)

    def accepts(self, log_ratio: float) -> bool:
        """NaN is a rejection."""
        chance = math.exp(min(log_ratio, 0)) if log_ratio == log_ratio else 0.0
        self.tune(chance)
        return self.source.rng.random() < chance


class VectorWalk(Walk):
    """Steps of a vector, shaped like the covariance of the points that it has been shown."""

    target_rate = 0.3

    def __init__(self, source: Source, precision: Floats) -> None:
        self.natural_step = 2.4 / math.sqrt(max(len(precision), 1))
        super().__init__(source, self.natural_step)
        self.shape = np.linalg.cholesky(np.linalg.inv(precision))
        self.points: list[Floats] = []
        self.window = _FIRST_WINDOW

    def vector_step(self) -> tuple[Floats, float]:
        """The step, and its squared length in the proposal's own metric."""
        normal = self.source.rng.standard_normal(len(self.shape))
        # Sizes vary, as a posterior can be flat on one side and steep on the other.
        size = math.exp(self.log_step + 0.6 * self.source.rng.standard_normal())
        return self.shape @ normal * size, float(normal @ normal)

    def show(self, point: Floats) -> None:
        # The end of the warm-up is left for the step size to settle.
        if self.source.warmup_left < _FIRST_WINDOW:
            return
        self.points.append(point)
        if len(self.points) == self.window:
            size = len(point)
            trust = self.window / (self.window + 10 * size * size)
            scale = math.exp(self.log_step) / self.natural_step
            before = scale**2 * self.shape @ self.shape.T
            seen = np.cov(self.points, rowvar=False).reshape(size, size)
            self.shape = np.linalg.cholesky(trust * seen + (1 - trust) * before)
            self.log_step, self.tuned = math.log(self.natural_step), 0
            self.points, self.window = [], self.window * 3 // 2


def try_factor(factor: Callable[..., Factor], *arguments: object) -> Factor | None:
    """None for a proposal so extreme that it cannot be factored."""
    try:
        return factor(*arguments)
    except np.linalg.LinAlgError:
        return None


def log_half_cauchy(log_value: float, scale: float) -> float:
    """The log density of log x, where x ~ C+(0, scale)."""
    distance = abs(log_value - math.log(scale))
    return math.log(2 / math.pi) - distance - math.log1p(math.exp(-2 * distance))
