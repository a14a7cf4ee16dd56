"""What the families of two classes have in common: the class is the sign of a latent value."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx, log_ndtr, ndtr, ndtri

from infhs._core.matrix import cholesky
from infhs._data.columns import Column
from infhs._data.missing import numeric_code
from infhs._data.outcome import DROP_SAMPLES, Response
from infhs._data.problem import Problem
from infhs._models.families.base import Adjustment, Family, Predictor
from infhs._models.families.slopes import LOG_SLOPE_PRIOR, LOG_SLOPES
from infhs._models.inference.likelihoods import EPLikelihood, GibbsLikelihood
from infhs._models.inference.metropolis import Source
from infhs._models.inference.noise import NoisePrior
from infhs._models.inference.regression import Factor, Regression, UnitPrior
from infhs._models.inference.sample_sites import SampleSites, TiltedSamples, mix
from infhs._support.checks import preview
from infhs._support.types import Floats


def inverse_mills(z: Floats) -> Floats:
    """The normal density over its distribution function, exact far into the tails."""
    return math.sqrt(2 / math.pi) / erfcx(z * -math.sqrt(0.5))


def read_classes(column: Column) -> Response:
    """Sorted, or in the order of an ordered categorical."""
    distinct, codes = np.unique(column.values, return_inverse=True)
    classes = column.levels or tuple(map(int if column.integers else float, distinct))
    ordered = tuple(sorted(classes, key=column.order.index)) if column.order else classes
    place = {label: k for k, label in enumerate(ordered)}
    return Response(np.array([place[label] for label in classes], np.float64)[codes], ordered)


class _ProbitMixtureSites(SampleSites):
    least_noise = 0.5

    def __init__(self, problem: Problem, scales: Floats, weights: Floats) -> None:
        super().__init__(problem.n)
        self.sign = 2 * problem.response.values - 1
        self.link_variance, self.log_weight = scales[:, None] ** 2, np.log(weights[:, None])

    def start(self) -> Floats:
        zero = np.zeros(self.n)
        tilted = self.tilt(zero, zero, zero)
        return np.concatenate([-np.log(tilted.curvature), tilted.gradient / tilted.curvature])

    def tilt(self, mean: Floats, variance: Floats, own: Floats) -> TiltedSamples:
        sd = np.sqrt(self.link_variance + variance)
        z = self.sign * mean / sd
        log_norm, weight = mix(self.log_weight + log_ndtr(z))
        gradients = inverse_mills(z) / sd
        gradient = (weight * gradients).sum(axis=0)
        curvature = (weight * (gradients * (z / sd + gradients) - (gradients - gradient) ** 2)).sum(
            axis=0
        )
        return TiltedSamples(log_norm, self.sign * gradient, curvature)

    def _lost_balance(self, variance: Floats) -> Floats:
        """Leaving a sample out moves the classes' shares, and so the intercept, away from its own
        class. That would count against every predictor, and most against a weak one."""
        share = float(np.mean(self.sign > 0))
        change = ((self.sign > 0) - share) / (self.n - 1)
        total = np.sum(np.exp(self.log_weight) * self.link_variance) + variance
        return change * np.sqrt(2 * np.pi * total) * math.exp(ndtri(share) ** 2 / 2)

    def calibration(self, state: Floats, mean: Floats, variance: Floats) -> dict[str, Floats]:
        """Where the classes differ in many correlated features, a prior that treats the features
        as independent leaves every prediction too timid."""
        slopes, mean = np.exp(LOG_SLOPES), mean + self._lost_balance(variance)
        log_likelihood = [
            self.tilt(slope * mean, variance, mean).log_norm.sum() for slope in slopes
        ]
        weight = mix((log_likelihood + LOG_SLOPE_PRIOR)[:, None])[1]
        return {
            "slope": np.exp(LOG_SLOPES @ weight),
            "typical_variance": np.median(variance, keepdims=True),
        }


class LatentSampler(GibbsLikelihood, ABC):
    """`y` holds the latent values. Their overall size is free to move."""

    def __init__(self, problem: Problem, source: Source) -> None:
        self.sign = 2 * problem.response.values - 1
        super().__init__(self.sign, source)

    @property
    def unit_prior(self) -> UnitPrior:
        return UnitPrior(len(self.y) / 2)

    def update_collapsed(self, regression: Regression, factor: Factor) -> Factor:
        size = math.sqrt(self.source.rng.chisquare(len(self.y)) / factor.quadratic)
        self.y = self.y * size
        if not regression.design.tall:
            whitener = cholesky.invert(factor.lower, regression.team)
            self.y, _ = self.source.streams.latents(
                whitener, self.sign, self.y, factor.white * size
            )
        regression.observe(self.y, self.noise)
        return factor


class Binary(Family, ABC):
    """The latent error is a mixture of centred normals, with these sds and weights."""

    error_scales: ClassVar[Floats]
    error_weights: ClassVar[Floats]
    has_classes = ranks = True

    @abstractmethod
    def inverse_link(self, predictor: Floats) -> Floats: ...

    def response(self, columns: list[Column], offset: Floats | None) -> Response:
        response = read_classes(column := columns[0])
        classes = response.classes or ()
        needs = f"but family={self.name!r} needs two"
        if len(classes) == 1:
            raise ValueError(f"y has only one class ({classes[0]!r}), {needs}")
        if len(classes) > 2:
            code = numeric_code(column.values)
            remedy = (
                f"if {code:g} means missing, {DROP_SAMPLES}" if code else "use family='multinomial'"
            )
            raise ValueError(
                f"y has {len(classes)} distinct values ({preview(classes)}), {needs}; {remedy}"
            )
        return response

    def for_ep(self, problem: Problem, noise: NoisePrior) -> EPLikelihood:
        return _ProbitMixtureSites(problem, self.error_scales, self.error_weights)

    def expected(self, predictor: Predictor) -> Floats:
        if predictor.draws is not None:
            return np.concatenate([self.inverse_link(x).mean(axis=1) for x in predictor.draws()])
        # A selection has no uncertainty of its own, but its intercept was fitted beside the fit's.
        typical = predictor.parameters.get("typical_variance")
        variance = predictor.variance() if predictor.variance else typical
        if variance is None:
            return self.inverse_link(predictor.mean)
        sd = np.sqrt(self.error_scales**2 + variance[:, None])
        mean = predictor.mean * predictor.parameters.get("slope", 1)
        return np.minimum(ndtr(mean[:, None] / sd) @ self.error_weights, 1)

    def keeping_the_mean(
        self, fitted: Predictor, simpler: Predictor, outcome: Response | None
    ) -> Adjustment:
        from scipy.optimize import brentq  # slow to import, and seldom needed

        # Kept inside (0, 1), so that some shift reaches it.
        target = self.expected(fitted).mean().clip(1e-12, 1 - 1e-12)

        def excess(shift: float) -> float:
            return float(self.expected(replace(simpler, mean=simpler.mean + shift)).mean() - target)

        reach = 1.0
        while excess(-reach) > 0 or excess(reach) < 0:
            reach *= 4
        return Adjustment(brentq(excess, -reach, reach))

    def log_likelihood(self, response: Response, expected: Floats) -> float:
        of_own_class = np.where(response.values > 0, expected, 1 - expected)
        return float(np.log(of_own_class.clip(np.finfo(float).eps)).sum())

    def probability(self, predictor: Predictor) -> Floats:
        return self.expected(predictor)

    def prediction_table(self, predictor: Predictor) -> dict[str, Any]:
        probability = self.expected(predictor)
        likelier = np.array(predictor.classes)[(probability > 0.5).astype(np.intp)]
        return {"prediction": likelier, "probability": probability}

    def predict(self, predictor: Predictor) -> NDArray[Any]:
        """A normal predictor's variance moves no probability across a half, and is costly."""
        return self.prediction_table(replace(predictor, variance=None))["prediction"]

    def scores(self, response: Response, expected: Floats, fold: Any = None) -> dict[str, float]:
        y = response.values
        _, codes, counts = np.unique(expected, return_inverse=True, return_counts=True)
        ranks, positives = (counts.cumsum() - counts / 2)[codes], int(y.sum())
        auc = (float(ranks @ y) - positives**2 / 2) / (positives * (len(y) - positives))
        return {
            "AUC": auc,
            "Brier score": float(np.mean((y - expected) ** 2)),
            "accuracy": float(np.mean((expected > 0.5) == y)),
        }

    def link_noise(self, predictor: Predictor) -> float:
        return float(self.error_weights @ self.error_scales**2)

    def describe(self, predictor: Predictor) -> str:
        return f"the positive class is {(predictor.classes or (0, 1))[1]!r}"
