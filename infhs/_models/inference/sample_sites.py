"""Expectation propagation for a likelihood that is not normal: a site for each sample."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from infhs._linalg.gaussian_step import Observations, Posterior
from infhs._models.inference.likelihoods import EPLikelihood, SiteUpdate
from infhs._support.checks import counted
from infhs._support.reporting import warn
from infhs._support.types import Floats

# A sample that the model fits beyond doubt tells nothing, and its site is this many times wider
# than its cavity.
_WIDEST_SITE = 1e7
FALSE_ALARMS = 1e-3  # the chance that a fit of the right family warns of an outlier


class TiltedSamples(NamedTuple):
    """Z is the integral of a sample's likelihood times its cavity."""

    log_norm: Floats  # log Z
    gradient: Floats  # of log Z along the cavity's mean
    curvature: Floats  # minus its second derivative


def log_normal(deviation: Floats, variance: Floats) -> float:
    return -float(np.sum(np.log(2 * np.pi * variance) + deviation * deviation / variance)) / 2


def mix(log_terms: Floats) -> tuple[Floats, Floats]:
    """The log of each column's sum, and the terms as fractions of it."""
    weight = np.exp(log_terms - (top := log_terms.max(axis=0)))
    weight /= (total := weight.sum(axis=0))
    return top + np.log(total), weight


def importance_weights(log_ratios: Floats) -> Floats:
    """With a row for each draw. Truncated as by Ionides (2008), so that no one draw decides."""
    return np.minimum(mix(log_ratios)[1], len(log_ratios) ** -0.5)


def are_outliers(log_chance: Floats) -> NDArray[np.bool_]:
    """Given the log of each outcome's chance, as the other samples predict it."""
    return log_chance < np.log(FALSE_ALARMS / len(log_chance))


def warn_of_outliers(log_chance: Floats, worst: str) -> None:
    """`worst` names the outlier by its value. Its row would be that of a fold, or of the samples
    that a command kept."""
    if count := np.count_nonzero(are_outliers(log_chance)):
        message = (
            f"y has {counted(int(count), 'outlier')}: {worst}. One such "
            "sample can hide an effect or invent one; check it for errors, and fit without it too"
        )
        warn(UserWarning(message))


class SampleSites(EPLikelihood):
    """The state is each site's log variance, each site's value, and the family's own parameters."""

    least_noise = 1e-12

    def __init__(self, n: int) -> None:
        self.n = n

    @abstractmethod
    def tilt(self, mean: Floats, variance: Floats, own: Floats) -> TiltedSamples: ...

    def update_own(self, state: Floats, posterior: Posterior, tilted: TiltedSamples) -> SiteUpdate:
        return SiteUpdate(np.empty(0), 0.0, np.empty(0))

    def own(self, state: Floats) -> Floats:
        return state[2 * self.n :]

    def sites(self, state: Floats) -> Observations:
        return Observations(state[self.n : 2 * self.n], np.exp(state[: self.n]))

    def observations(self, state: Floats) -> Observations:
        return self.sites(state)

    def cavities(self, state: Floats, posterior: Posterior) -> tuple[Floats, Floats]:
        """On the sites' scale, from which `observations` may have taken an offset."""
        mean, variance = posterior.leave_one_out()
        return mean + (self.sites(state).y - posterior.observed.y), variance

    def update(self, state: Floats, posterior: Posterior) -> SiteUpdate:
        (y, noise, _), own = self.sites(state), self.own(state)
        mean, variance = self.cavities(state, posterior)
        tilted = self.tilt(mean, variance, own)
        # The new site N(mean + gradient * total, total - variance) has Z's gradient and curvature.
        total = 1 / np.maximum(tilted.curvature, 1 / (_WIDEST_SITE * (1 + variance)))
        new_noise = np.maximum(total - variance, self.least_noise)
        shrinkage = noise / (noise + variance)
        mean_gap = mean + variance * tilted.gradient - (y - posterior.residual)
        mean_gap /= np.sqrt(variance * shrinkage)
        sd_gap = np.log(new_noise / total / shrinkage) / 2
        rest = self.update_own(state, posterior, tilted)
        weights = np.sqrt(1 - shrinkage) / 2, np.sqrt((1 - shrinkage) / noise), rest.weight
        return SiteUpdate(
            np.concatenate([np.log(new_noise), mean + tilted.gradient * total, rest.state]),
            float(
                np.max([np.abs(mean_gap).max(), np.abs(sd_gap).max(), rest.fixed_point_residual])
            ),
            np.concatenate(weights),
        )

    def as_normal(self, state: Floats, posterior: Posterior, held_out: Floats) -> Observations:
        """Far out in a tail the log likelihood is nearly straight, as for an early death at a low
        risk. That site peaks thousands of units away, and would pay for a predictor of that size.

        A site promises log Z a rise of gradient^2 total / 2. But Z is a probability, and can rise
        only to 1. A site that promises more is narrowed to that, and keeps its gradient."""
        (y, noise, _), (mean, variance) = self.sites(state), self.cavities(state, posterior)
        log_norm, gradient, _ = self.tilt(mean, variance, self.own(state))
        # At least 1, as near Z = 1 both sides are mere rounding.
        bound = np.maximum(-2 * log_norm, 1)
        narrowed = gradient**2 * (noise + variance) > bound
        total = bound / np.where(narrowed, gradient**2, 1)
        observed = self.observations(state)
        return observed._replace(
            y=observed.y + np.where(narrowed, mean + gradient * total - y, 0),
            noise=np.where(narrowed, np.maximum(total - variance, self.least_noise), noise),
        )

    def damp(self, state: Floats, new: Floats, damping: float) -> Floats:
        """In the sites' natural parameters."""
        before, after = self.sites(state), self.sites(new)
        kept, added = (1 - damping) / before.noise, damping / after.noise
        y = (kept * before.y + added * after.y) / (kept + added)
        own = super().damp(self.own(state), self.own(new), damping)
        return np.concatenate([-np.log(kept + added), y, own])

    def log_evidence(self, state: Floats, posterior: Posterior) -> float:
        (y, noise, _), (mean, variance) = self.sites(state), self.cavities(state, posterior)
        log_norm = self.tilt(mean, variance, self.own(state)).log_norm
        return float(log_norm.sum()) - log_normal(y - mean, variance + noise)
