"""Counts, with a log link and an offset."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, logsumexp, ndtr, ndtri, pdtr, wrightomega, xlogy

from infhs._data.columns import Column
from infhs._data.outcome import Baseline, Response, as_numbers, require_variation
from infhs._data.problem import PriorUnits, Problem
from infhs._linalg.gaussian_step import Observations, Posterior
from infhs._models.families.base import Adjustment, Family, Predictor
from infhs._models.inference.likelihoods import EPLikelihood
from infhs._models.inference.noise import NoisePrior
from infhs._models.inference.sample_sites import (
    SampleSites,
    TiltedSamples,
    are_outliers,
    mix,
    warn_of_outliers,
)
from infhs._support.reporting import warn
from infhs._support.types import Floats

_NODES = np.linspace(0, 1, 40)[:, None]  # of the trapezoid rule for a sample's tilted moments
_TAIL_DEPTH = 16.0  # nats below the peak, where that rule ends
# A wider range of offsets is a sign that they are exposures, and not their logs.
_LARGEST_COUNT, _WIDEST_OFFSET = 1e9, 60.0
_LARGEST_LOG_RATE = 600.0  # below which exp does not overflow
_OVERDISPERSED = 2.0  # times the Poisson variance, from which the fit warns
# Half of a lognormal's mean comes from beyond sd standard deviations. So from this variance on it
# rests on rates outside their own 95% interval, where the posterior is nothing like a normal: for a
# group with only zeros, it falls as exp(-e^z).
_WIDEST_LOG_RATE = ndtri(0.975) ** 2


def tilt_counts(counts: Floats, mean: Floats, variance: Floats) -> TiltedSamples:
    """For the likelihood exp(count z - e^z), by the trapezoid rule around the tilted mode."""
    # At the mode, count - e^z = (z - mean) / variance. So e^z variance is a Lambert function.
    lambert = wrightomega(np.log(variance) + mean + counts * variance).clip(1e-300)
    rate = lambert / variance
    mode = np.where(lambert > 1, np.log(rate), mean + counts * variance - lambert)
    # At t from the mode, the log density has fallen by t^2 / (2 variance) + rate (e^t - 1 - t).
    depth = _TAIL_DEPTH / rate.clip(1e-100)
    right = np.sqrt(2 * _TAIL_DEPTH * variance / (1 + lambert))
    right = np.minimum(right, np.log1p(depth + np.sqrt(2 * depth)) + 1)
    left = np.minimum(np.sqrt(2 * _TAIL_DEPTH * variance), depth + np.sqrt(2 * depth))
    t = _NODES * (left + right) - left
    growth = np.expm1(t)
    log_sum, weight = mix(t * t * (-0.5 / variance) - rate * (growth - t))
    mean_growth, shift = (weight * growth).sum(axis=0), (weight * t).sum(axis=0)
    # Each form cancels where the other does not.
    by_rate = rate * (1 + mean_growth - rate * ((weight * growth**2).sum(axis=0) - mean_growth**2))
    by_moments = (1 - ((weight * t * t).sum(axis=0) - shift * shift) / variance) / variance
    sharp = variance * rate * (1 + mean_growth) > 0.1
    at_mode = counts * mode - rate - (mode - mean) ** 2 / (2 * variance)
    spacing = (left + right) * _NODES[1]
    return TiltedSamples(
        log_norm=at_mode + log_sum + np.log(spacing / np.sqrt(2 * np.pi * variance)),
        gradient=np.where(
            sharp, (mode + shift - mean) / variance, counts - rate * (1 + mean_growth)
        ),
        curvature=np.where(sharp, by_moments, by_rate),
    )


class _CountSites(SampleSites):
    """On the log of each sample's expected count."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.n)
        response = problem.response
        self.counts, self.given_offset = response.values, response.offset
        self.offset = problem.scaling.y_centre + (0 if response.offset is None else response.offset)

    def start(self) -> Floats:
        # As if half of each log count's variation were noise, so that the fit does not start by
        # passing through every point.
        smooth = self.counts + min(self.counts.mean(), 0.5)
        noise = 1 / smooth + np.var(np.log(smooth) - self.offset) / 2
        return np.concatenate([np.log(noise), np.log(smooth)])

    def observations(self, state: Floats) -> Observations:
        sites = self.sites(state)
        return sites._replace(y=sites.y - self.offset)

    def tilt(self, mean: Floats, variance: Floats, own: Floats) -> TiltedSamples:
        tilted = tilt_counts(self.counts, mean, variance)
        return tilted._replace(log_norm=tilted.log_norm - gammaln(self.counts + 1))

    def parameters(self, state: Floats) -> dict[str, Floats]:
        offset = self.given_offset
        return {} if offset is None else {"mean_offset": offset.mean(keepdims=True)}

    def check_fit(self, state: Floats, posterior: Posterior) -> None:
        """Many features can mimic extra noise, but then the held-out counts stay far off."""
        mean, variance = self.cavities(state, posterior)
        rate, null = (
            np.exp(mean.clip(max=_LARGEST_LOG_RATE)),
            np.exp(self.offset + np.zeros(self.n)),
        )
        tilted = self.tilt(mean, variance, self.own(state))
        # Relative to a perfect prediction, as even that gives a large count little chance.
        best = self.tilt(np.log(self.counts.clip(1e-9)), variance, self.own(state))
        log_chance = tilted.log_norm - best.log_norm
        worst = f"the count {self.counts[log_chance.argmin()]:.10g} is far from its prediction"
        # An excess that one outlier explains is no overdispersion.
        rest = ~are_outliers(log_chance) | (log_chance > log_chance.min())
        held_out, unexplained = (
            _deviance(self.counts[rest], x[rest]) / self.n for x in (rate, null)
        )
        surprise = np.sum(tilted.gradient[rest] ** 2) / np.sum(tilted.curvature)
        left = (held_out - 1) / max(unexplained - 1, 1e-9)  # of the excess over Poisson noise
        limit = max(_OVERDISPERSED, 1 + 6 * math.sqrt(2 / self.n))
        if held_out > limit and (surprise > limit or left > (0.5 if held_out > 5 else 0.8)):
            message = (
                f"the counts look overdispersed: held out, their deviance is {held_out:.3g} times "
                "that of Poisson noise, and the fit may take the excess for effects; check the "
                "offset, or fit log(y + 0.5) with family='gaussian'"
            )
            # A count that is wild enough spoils the predictions of the others.
            one = "" if rest.all() else f". One wild count can do this too, and {worst}"
            warn(UserWarning(message + one))
        else:
            warn_of_outliers(log_chance, worst)


def _deviance(counts: Floats, expected: Floats) -> float:
    return 2 * float(np.sum(xlogy(counts, counts / expected) - counts + expected))


def _mixed_quantile(mean: Floats, sd: Floats, probability: float) -> Floats:
    """Of a Poisson count whose log rate is normal, by bisection."""
    normal = ndtri((np.arange(200) + 0.5) / 200)[:, None]
    rates = np.exp((mean + sd * normal).clip(max=40))
    low, high = np.full(len(mean), -1.0), np.ceil(rates[-1] + 10 * np.sqrt(rates[-1]) + 10)
    for _ in range(64):
        if (high - low <= np.maximum(1, 1e-9 * high)).all():
            break
        middle = np.ceil((low + high) / 2)
        # SciPy's series is slow for huge rates, where the normal limit is exact enough.
        limit = ndtr((middle + 0.5 - rates) / np.sqrt(rates.clip(1e-300)))
        below = np.where(rates > 1e5, limit, pdtr(middle, rates.clip(max=1e5))).mean(axis=0)
        enough = below >= probability
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def _log_expected(predictor: Predictor) -> Floats:
    if predictor.variance is None:
        return predictor.mean
    return predictor.mean + predictor.variance().clip(max=_WIDEST_LOG_RATE) / 2


class Poisson(Family):
    name, engines = "poisson", ("ep",)
    units = PriorUnits(wide_variance=25.0, signals=5, slab_width=0.3, ridge_scale=0.5)
    is_numeric, takes_offset, ratio_name = True, True, "rate_ratio"
    largest_simulated_sd = 1.0

    def response(self, columns: list[Column], offset: Floats | None) -> Response:
        counts = as_numbers(columns[0], "y", "use family='probit' for two classes")
        if len(bad := np.flatnonzero((counts < 0) | (counts != counts.round()))):
            raise ValueError(
                f"y has {counts[bad[0]]:g} at row {bad[0]}, but family='poisson' needs counts, "
                "which are whole and not negative; for a rate, pass the count, with the logarithm "
                "of the exposure as the offset"
            )
        if counts.max() > _LARGEST_COUNT:
            raise ValueError("y has counts beyond 1e9; fit their logarithm with family='gaussian'")
        if offset is None or not counts.any():
            require_variation(counts)
        elif np.ptp(offset) > _WIDEST_OFFSET:
            raise ValueError(
                f"the offset has a range of {np.ptp(offset):g}, so it cannot be on the log scale; "
                "pass the logarithm of each exposure"
            )
        return Response(counts, offset=offset)

    def baseline(self, response: Response, covariates: Floats) -> Baseline:
        counts, offset = response.values, response.offset
        log_exposure = math.log(len(counts)) if offset is None else float(logsumexp(offset))
        return Baseline(centre=math.log(counts.sum()) - log_exposure)

    def for_ep(self, problem: Problem, noise: NoisePrior) -> EPLikelihood:
        return _CountSites(problem)

    def expected(self, predictor: Predictor) -> Floats:
        return np.exp(_log_expected(predictor).clip(max=_LARGEST_LOG_RATE))

    def interval(self, predictor: Predictor, tails: Floats) -> Floats:
        assert predictor.variance is not None
        sd = np.sqrt(predictor.variance())
        return np.column_stack([_mixed_quantile(predictor.mean, sd, tail) for tail in tails])

    def scores(self, response: Response, expected: Floats, fold: Any = None) -> dict[str, float]:
        counts = response.values
        deviance = _deviance(counts, expected)
        null = _deviance(counts, counts - self.residuals(response)[:, 0])
        return {
            "deviance explained": 1 - deviance / (null or 1),
            "deviance": deviance / len(counts),
        }

    def residuals(self, response: Response) -> Floats:
        counts, offset = response.values, response.offset
        exposure = np.ones(len(counts)) if offset is None else np.exp(offset - offset.max())
        return (counts - exposure * (counts.sum() / exposure.sum()))[:, None]

    def keeping_the_mean(
        self, fitted: Predictor, simpler: Predictor, outcome: Response | None
    ) -> Adjustment:
        return Adjustment(float(logsumexp(_log_expected(fitted)) - logsumexp(simpler.mean)))

    def link_noise(self, predictor: Predictor) -> float:
        log_rate = predictor.mean + predictor.parameters.get("mean_offset", 0)
        return 1 / float(np.exp(log_rate.clip(max=_LARGEST_LOG_RATE)).mean())

    def describe(self, predictor: Predictor) -> str:
        return "coefficients are log rate ratios"

    def simulate(self, rng: np.random.Generator, predictor: Floats, noise: float) -> NDArray[Any]:
        return rng.poisson(np.exp(predictor.clip(max=math.log(_LARGEST_COUNT) - 1)))
