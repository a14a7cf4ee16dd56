"""Right-censored survival times, with proportional hazards and Breslow's handling of ties.

Given the cumulative baseline hazard H, sample i has the likelihood of a Poisson count of 0 or 1
with the offset log H(t_i). H is held at its mode.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from infhs._families.base import Family, Predictor
from infhs._families.poisson import tilt_counts
from infhs._inference.likelihoods import EPLikelihood, SiteUpdate
from infhs._inference.noise import NoisePrior
from infhs._inference.sample_sites import SampleSites, TiltedSamples
from infhs._inputs.columns import Column
from infhs._inputs.outcome import Response
from infhs._inputs.problem import PriorUnits, Problem
from infhs._inputs.survival import read_times_and_events, survival_columns
from infhs._linalg.gaussian_step import Observations, Posterior
from infhs._storage.base import column_slices
from infhs._support.types import Floats

_PERIODS = 14
_NEVER_AT_RISK = -40.0  # log H, before the first event
_GRID = np.linspace(-5, 5, 41)


class _HazardSites(SampleSites):
    """On each sample's log cumulative hazard. Its own parameters are the logs of H's steps.

    A fixed H would make every sd too small, since a larger effect with a steeper H fits nearly as
    well. So the steps in each of a few periods get a common log factor u, as a nuisance term.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.n)
        time, event = problem.response.values, problem.response.event
        assert event is not None
        self.event = event
        self.times, self.deaths = np.unique(time[event > 0], return_counts=True)
        self.steps_passed = self.times.searchsorted(time, side="right")
        # Periods are short at both ends, where H is least certain.
        middle = (self.deaths.cumsum() - self.deaths / 2) / self.deaths.sum()
        bins = (np.arccos(1 - 2 * middle) * (_PERIODS / np.pi)).astype(np.int64)
        period = np.unique(bins, return_inverse=True)[1]
        self.in_period = np.eye(period.max() + 1)[period]

    def _at_risk(self, weight: Floats) -> Floats:
        """Its sum over those still under observation at each event time."""
        leaving = np.bincount(self.steps_passed, weight, len(self.times) + 1)
        return leaving[::-1].cumsum()[::-1][1:]

    def _log_hazard(self, log_steps: Floats) -> Floats:
        return np.append(_NEVER_AT_RISK, np.logaddexp.accumulate(log_steps))[self.steps_passed]

    def start(self) -> Floats:
        log_steps = np.log(self.deaths / self._at_risk(np.ones(self.n)))
        log_hazard = self._log_hazard(log_steps)
        tilted = tilt_counts(self.event, log_hazard, np.full(self.n, 0.1))
        noise = 1 / np.maximum(tilted.curvature, 1e-7)
        return np.concatenate([np.log(noise), log_hazard + tilted.slope * noise, log_steps])

    def _periods(self, state: Floats) -> tuple[Floats, Floats]:
        """u = B v with v ~ N(m, I), and log H(t_i) gains (A u)_i. Gives A B and m."""
        log_steps, weight = self.own(state), 1 / self.sites(state).noise
        A = (np.exp(log_steps - log_steps.max())[:, None] * self.in_period).cumsum(axis=0)
        A = (A / A.sum(axis=1, keepdims=True))[np.maximum(self.steps_passed - 1, 0)]
        # The slope and curvature along u of the part of the likelihood that the sites leave out.
        slope = self.deaths @ self.in_period - self.event @ A
        curvatures, axes = np.linalg.eigh(np.diag(weight @ A) - (A.T * weight) @ A)
        # The first axis raises all of H, which the intercept does already.
        B = axes[:, 1:] / np.sqrt(curvatures[1:].clip(1e-6))
        return A @ B, slope @ B

    def observations(self, state: Floats) -> Observations:
        (y, noise, _), (loadings, prior_mean) = self.sites(state), self._periods(state)
        offset = self._log_hazard(self.own(state)) + loadings @ prior_mean
        return Observations(y - offset, noise, loadings if loadings.size else None)

    def tilt(self, mean: Floats, variance: Floats, own: Floats) -> TiltedSamples:
        return tilt_counts(self.event, mean, variance)

    def update_own(self, state: Floats, posterior: Posterior, tilted: TiltedSamples) -> SiteUpdate:
        """Breslow's estimate, from the tilted E[exp(predictor)], which is (event - slope) / H."""
        (y, noise, _), own = self.sites(state), self.own(state)
        loadings, prior_mean = self._periods(state)
        moved = loadings @ (prior_mean + posterior.residual / noise @ loadings)
        log_hazard = self._log_hazard(own) + moved
        risk = (self.event - tilted.slope).clip(1e-300) * np.exp(-log_hazard)
        # H is that of the average sample.
        level = np.mean(y - posterior.residual - log_hazard)
        new = np.log(self.deaths / self._at_risk(risk)) + level
        change = np.logaddexp.accumulate(new) - np.logaddexp.accumulate(own)
        return SiteUpdate(new, float(np.abs(change).max()), np.sqrt(self.deaths / self.n))

    def held_out(self, posterior: Posterior) -> Floats:
        """Without the nuisance terms, which would give away the sample's own time."""
        mean, variance = posterior.leave_one_out()
        _, noise, loadings = posterior.observed
        if loadings is None:
            return mean
        # Leaving sample i out moves the dual K^-1 y along K^-1's i-th column.
        dual, solved = posterior.residual / noise, posterior.solve(loadings)
        own_part = (solved * loadings).sum(axis=1) * dual * (noise + variance)
        return mean - loadings @ (dual @ loadings) + own_part

    def log_evidence(self, state: Floats, posterior: Posterior) -> float:
        """Of the partial likelihood, to which the profile over H is proportional."""
        own, prior_mean = self.own(state), self._periods(state)[1]
        steps = self.deaths @ (own + 1 - np.log(self.deaths)) - self.event @ self._log_hazard(own)
        return super().log_evidence(state, posterior) + float(steps + prior_mean @ prior_mean / 2)

    def parameters(self, state: Floats) -> dict[str, Floats]:
        return {"times": self.times, "cumulative_hazard": np.exp(self.own(state)).cumsum()}


def concordance(time: Floats, event: Floats, risk: Floats, fold: Any = None) -> float:
    """Harrell's: how often the earlier of two deaths has the higher risk. A tie counts half, and
    a time censored at a death's counts as later. Given folds, only pairs within one count."""
    deaths, agreeing, pairs = np.flatnonzero(event), 0.0, 0
    for part in column_slices(len(deaths), len(time)):
        i = deaths[part, None]
        later = (time > time[i]) | ((time == time[i]) & (event == 0))
        later &= True if fold is None else fold == fold[i]
        agreeing += np.count_nonzero(later & (risk < risk[i]))
        agreeing += np.count_nonzero(later & (risk == risk[i])) / 2
        pairs += int(np.count_nonzero(later))
    if pairs == 0:
        raise ValueError("concordance needs an event that another sample outlives; add samples")
    return float(agreeing / pairs)


class Cox(Family):
    name, engines = "cox", ("ep",)
    # Like two classes, the order of events tells little about tau.
    units = PriorUnits(
        wide_variance=25.0, signals=20, slab_width=0.25, dense_scale=0.65, link_unit=1.3
    )
    ratio_name, ranks = "hazard_ratio", True

    def columns(self, y: Any) -> list[Column]:
        return survival_columns(y)

    def response(self, columns: list[Column], offset: Floats | None) -> Response:
        time, event = read_times_and_events(*columns)
        return Response(time, event=event)

    def for_ep(self, problem: Problem, noise: NoisePrior) -> EPLikelihood:
        return _HazardSites(problem)

    def survival(self, predictor: Predictor, times: Floats) -> Floats:
        steps = predictor.parameters["times"].searchsorted(times, side="right")
        hazard = np.append(0, predictor.parameters["cumulative_hazard"])[steps]
        grid = np.zeros(1) if predictor.variance is None else _GRID
        sd = 0 if predictor.variance is None else np.sqrt(predictor.variance())
        weights, survival = np.exp(-grid * grid / 2), np.zeros((len(predictor.mean), len(times)))
        for node, weight in zip(grid, weights / weights.sum(), strict=True):
            risk = np.exp((predictor.mean + node * sd).clip(max=500))
            survival += weight * np.exp(-risk[:, None] * hazard)
        return survival.clip(max=1)

    def prediction_table(self, predictor: Predictor) -> dict[str, Any]:
        return {"prediction": predictor.mean, "hazard_ratio": np.exp(predictor.mean.clip(max=500))}

    def scores(self, response: Response, expected: Floats, fold: Any = None) -> dict[str, float]:
        assert response.event is not None
        return {"concordance": concordance(response.values, response.event, expected, fold)}

    def residuals(self, response: Response) -> Floats:
        """Each event, less Nelson and Aalen's hazard up to its time."""
        assert response.event is not None
        _, codes, counts = np.unique(response.values, return_inverse=True, return_counts=True)
        hazard = np.cumsum(np.bincount(codes, response.event) / counts[::-1].cumsum()[::-1])
        return (response.event - hazard[codes])[:, None]

    def strata(self, response: Response) -> Floats:
        assert response.event is not None
        return response.event

    def link_noise(self, predictor: Predictor) -> float:
        """Of the log of an exponential time."""
        return math.pi**2 / 6

    def describe(self, predictor: Predictor) -> str:
        return f"events at {len(predictor.parameters['times'])} times"

    def simulate(self, rng: np.random.Generator, predictor: Floats, noise: float) -> NDArray[Any]:
        """Exponential times, of which about 30% are censored, whatever the effects."""
        time, limit = rng.standard_exponential((2, len(predictor))) * np.exp(-predictor)
        limit *= 7 / 3
        return np.column_stack([np.minimum(time, limit), time <= limit])
