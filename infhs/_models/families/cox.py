"""Right-censored survival times, with proportional hazards and Breslow's handling of ties.

Given its stratum's cumulative baseline hazard H, a sample has the likelihood of a Poisson count of
0 or 1 with the offset log(H(time) - H(entry)). H is held at its mode.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from infhs._data.columns import Column
from infhs._data.outcome import Baseline, Response
from infhs._data.problem import PriorUnits, Problem
from infhs._data.survival import read_survival, survival_columns
from infhs._linalg.gaussian_step import Observations, Posterior
from infhs._models.families.base import Adjustment, Family, Predictor
from infhs._models.families.panel_hazards import breslow_hazard, hazard_for_same_survival
from infhs._models.families.poisson import tilt_counts
from infhs._models.families.risk_sets import NEVER_AT_RISK, RiskSets, concordance, risk_sets_of
from infhs._models.families.slopes import LOG_SLOPE_PRIOR, LOG_SLOPES
from infhs._models.inference.likelihoods import EPLikelihood, SiteUpdate
from infhs._models.inference.noise import NoisePrior
from infhs._models.inference.sample_sites import SampleSites, TiltedSamples, warn_of_outliers
from infhs._support.memory import require_memory
from infhs._support.reporting import note
from infhs._support.types import Floats, Indices

# Of a stratum, each of which adds a column. And how many arrays of those a sweep holds at once.
_PERIODS, _COPIES_OF_LOADINGS = 14, 8
# Of the log of a stratum's level, which the partial likelihood leaves free. A narrower prior takes
# the differences between strata for information, and makes the sds of matched sets too small.
_LEVEL_VARIANCE = 1e4
_FEW_EVENTS = 10  # up to which log H has so long a tail that its normal would see outliers
_GRID = np.linspace(-5, 5, 41)  # in sds of the predictor, over which a curve is averaged


def _periods_of(deaths: Indices) -> Floats:
    """Indicators, for each event time. Periods are short at both ends, where H is least certain."""
    middle = (deaths.cumsum() - deaths / 2) / deaths.sum()
    bins = (np.arccos(1 - 2 * middle) * (_PERIODS / np.pi)).astype(np.int64)
    period = np.unique(bins, return_inverse=True)[1]
    return np.eye(period.max() + 1)[period]


class _Factors(NamedTuple):
    """The periods' log factors are u = B v with v ~ N(m, I). Sample i's log H gains (A u)_i."""

    loadings: Floats  # A B
    prior_mean: Floats  # m
    log_jacobian: float  # log |B|, with u in units of its standard error, 1 / sqrt(events)


class _HazardSites(SampleSites):
    """On each sample's log cumulative hazard. Its own parameters are the logs of H's steps.

    A fixed H would make every sd too small, since a larger effect with a steeper H fits nearly as
    well. So the steps in each of a few periods get a common log factor u, as a nuisance term.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.n)
        assert problem.response.event is not None
        self.event, self.response = problem.response.event, problem.response
        self.all_strata = risk_sets_of(problem.response)
        self.strata = [x for x in self.all_strata if len(x.times)]
        self.in_period = [_periods_of(x.deaths) for x in self.strata]
        self.deaths = np.concatenate([x.deaths for x in self.strata])
        self.splits = np.cumsum([len(x.times) for x in self.strata])[:-1]
        terms = sum(x.shape[1] for x in self.in_period)
        require_memory(
            8 * _COPIES_OF_LOADINGS * self.n * terms,
            f"fitting {len(self.strata):,} strata",
            "merge some of them",
        )

    def _by_stratum(self, steps: Floats) -> Iterator[tuple[RiskSets, Floats]]:
        return zip(self.strata, np.split(steps, self.splits), strict=True)

    def _log_hazard(self, log_steps: Floats) -> Floats:
        log_hazard = np.full(self.n, NEVER_AT_RISK)
        for stratum, own in self._by_stratum(log_steps):
            log_hazard[stratum.rows] = stratum.log_hazard(own)
        return log_hazard

    def _breslow(self, risk: Floats) -> Floats:
        """The log steps."""
        return np.log(np.concatenate([x.breslow(risk[x.rows]) for x in self.strata]))

    def start(self) -> Floats:
        log_steps = self._breslow(np.ones(self.n))
        log_hazard = self._log_hazard(log_steps)
        tilted = tilt_counts(self.event, log_hazard, np.full(self.n, 0.1))
        noise = 1 / np.maximum(tilted.curvature, 1e-7)
        return np.concatenate([np.log(noise), log_hazard + tilted.gradient * noise, log_steps])

    def _periods(self, state: Floats) -> _Factors:
        weights, loadings, prior_mean, log_jacobian = 1 / self.sites(state).noise, [], [], 0.0
        for (stratum, log_steps), in_period in zip(
            self._by_stratum(self.own(state)), self.in_period, strict=True
        ):
            A = stratum.shares(np.exp(log_steps - log_steps.max())[:, None] * in_period)
            # The gradient and curvature along u of the likelihood's part that the sites leave out.
            gradient, weight = stratum.deaths @ in_period - stratum.event @ A, weights[stratum.rows]
            curvature = np.diag(weight @ A) - (A.T * weight) @ A
            # The axis that raises all of a stratum's H has no curvature, and after a gap in the
            # follow-up it is not the only one. Taking 1 from every element puts it first. It gets
            # a wide prior, and a lone stratum has the intercept for that.
            curvatures, axes = np.linalg.eigh(curvature - 1)
            B = axes / np.sqrt(curvatures.clip(1 / (_LEVEL_VARIANCE * len(axes))))
            B = B[:, 1:] if len(self.strata) == 1 else B
            loadings.append(own := np.zeros((self.n, B.shape[1])))
            own[stratum.rows] = A @ B
            prior_mean.append(gradient @ B)
            log_jacobian += np.log(np.linalg.norm(B, axis=0)).sum()
            log_jacobian += np.log(stratum.deaths @ in_period).sum() / 2
        return _Factors(np.hstack(loadings), np.concatenate(prior_mean), log_jacobian)

    def observations(self, state: Floats) -> Observations:
        (y, noise, _), (loadings, prior_mean, _) = self.sites(state), self._periods(state)
        offset = self._log_hazard(self.own(state)) + loadings @ prior_mean
        return Observations(y - offset, noise, loadings if loadings.size else None)

    def tilt(self, mean: Floats, variance: Floats, own: Floats) -> TiltedSamples:
        return tilt_counts(self.event, mean, variance)

    def check_fit(self, state: Floats, posterior: Posterior) -> None:
        """An early event's pull on the fit has a bound, but a long survivor's has none."""
        log_survival = tilt_counts(np.zeros(self.n), *self.cavities(state, posterior)).log_norm
        for stratum in self.strata:
            if stratum.deaths.sum() <= _FEW_EVENTS:
                log_survival[stratum.rows] = 0
        time = self.response.values[log_survival.argmin()]
        warn_of_outliers(
            log_survival, f"the time {time:.10g} is far too long for its sample's risk"
        )

    def update_own(self, state: Floats, posterior: Posterior, tilted: TiltedSamples) -> SiteUpdate:
        """Breslow's estimate, from the tilted E[exp(predictor)], which is (event - gradient) /
        H."""
        (y, noise, _), own = self.sites(state), self.own(state)
        loadings, prior_mean, _ = self._periods(state)
        moved = loadings @ (prior_mean + posterior.residual / noise @ loadings)
        log_hazard = self._log_hazard(own) + moved
        risk = (self.event - tilted.gradient).clip(1e-300) * np.exp(-log_hazard)
        # H is that of the average sample.
        level = np.mean(y - posterior.residual - log_hazard)
        new = self._breslow(risk) + level
        change = self._log_hazard(new) - self._log_hazard(own)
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

    def given_predictors(self, state: Floats, mean: Floats, variance: float) -> Floats:
        """Breslow's estimate, from E[exp(predictor)]."""
        return np.append(state[: 2 * self.n], self._breslow(np.exp(mean + variance / 2)))

    def log_evidence(self, state: Floats, posterior: Posterior) -> float:
        """Of the partial likelihood, to which the profile over H is proportional."""
        own, (_, prior_mean, log_jacobian) = self.own(state), self._periods(state)
        steps = self.deaths @ (own + 1 - np.log(self.deaths)) - self.event @ self._log_hazard(own)
        factors = prior_mean @ prior_mean / 2 + log_jacobian
        return super().log_evidence(state, posterior) + float(steps + factors)

    def parameters(self, state: Floats) -> dict[str, Floats]:
        """The strata's steps, one after another."""
        steps = self._by_stratum(np.exp(self.own(state)))
        found = {
            "times": np.concatenate([x.times for x in self.strata]),
            "cumulative_hazard": np.concatenate([own.cumsum() for _, own in steps]),
        }
        if len(sizes := [len(x.times) for x in self.all_strata]) > 1:
            found["stratum"] = np.repeat(np.arange(len(sizes)), sizes)
        if late := np.isfinite(self.response.late_entry()).sum():
            found["late_entries"] = np.array([float(late)])
        return found


def _cumulative_hazard(predictor: Predictor, times: Floats) -> Floats:
    """A row for each sample, or one for all."""
    known = predictor.parameters

    def of(own: Any) -> Floats:
        steps = known["times"][own].searchsorted(times, side="right")
        return np.append(0, known["cumulative_hazard"][own])[steps]

    if "stratum" not in known:
        return of(slice(None))
    assert predictor.stratum is not None
    present, codes = np.unique(predictor.stratum, return_inverse=True)
    return np.reshape([of(known["stratum"] == k) for k in present], (-1, len(times)))[codes]


class Cox(Family):
    name, engines = "cox", ("ep",)
    # Like two classes, the order of events tells little about tau.
    units = PriorUnits(
        wide_variance=25.0,
        signals=20,
        slab_width=0.25,
        ridge_scale=0.65,
        link_unit=1.3,
        is_separable=True,
    )
    ratio_name, ranks, has_risk_sets = "hazard_ratio", True, True

    def columns(self, y: Any) -> list[Column]:
        return survival_columns(y)

    def response(self, columns: list[Column], offset: Floats | None) -> Response:
        return read_survival(*columns)

    def baseline(self, response: Response, covariates: Floats) -> Baseline:
        if response.stratum is not None and covariates.size:
            first = np.unique(response.stratum, return_index=True)[1][response.stratum]
            if ((covariates == covariates[first]).all(axis=0) & covariates.any(axis=0)).any():
                note("a covariate is constant within each stratum, so its effect is unknown")
        return Baseline()

    def for_ep(self, problem: Problem, noise: NoisePrior) -> EPLikelihood:
        return _HazardSites(problem)

    def survival(self, predictor: Predictor, times: Floats) -> Floats:
        hazard = _cumulative_hazard(predictor, times)
        grid = np.zeros(1) if predictor.variance is None else _GRID
        sd = 0 if predictor.variance is None else np.sqrt(predictor.variance())
        weights, survival = np.exp(-grid * grid / 2), np.zeros((len(predictor.mean), len(times)))
        for node, weight in zip(grid, weights / weights.sum(), strict=True):
            risk = np.exp((predictor.mean + node * sd).clip(max=500))
            survival += weight * np.exp(-risk[:, None] * hazard)
        return survival.clip(max=1)

    def keeping_the_mean(
        self, fitted: Predictor, simpler: Predictor, outcome: Response | None
    ) -> Adjustment:
        """The baseline hazards that keep each stratum's mean survival. Rows that enter late stand
        for survivors and not for everyone, so those get Breslow's."""
        if outcome and np.isfinite(outcome.late_entry()).any():
            hazard = breslow_hazard(outcome, simpler.mean)
        else:
            hazard = hazard_for_same_survival(fitted, simpler)
        return Adjustment(parameters={**simpler.parameters, "cumulative_hazard": hazard})

    def prediction_table(self, predictor: Predictor) -> dict[str, Any]:
        return {"prediction": predictor.mean, "hazard_ratio": np.exp(predictor.mean.clip(max=500))}

    def scores(self, response: Response, expected: Floats, fold: Any = None) -> dict[str, float]:
        return {"concordance": concordance(response, expected, fold)}

    def log_likelihood(self, response: Response, expected: Floats) -> float:
        """The partial one, averaged over the slopes, as the risk scores are not calibrated."""
        strata = risk_sets_of(response)
        by_slope = [
            sum(x.log_partial_likelihood(slope * expected[x.rows]) for x in strata)
            for slope in np.exp(LOG_SLOPES)
        ]
        return float(np.logaddexp.reduce(by_slope + LOG_SLOPE_PRIOR))

    def residuals(self, response: Response) -> Floats:
        """Each event, less Nelson and Aalen's hazard while it was observed."""
        residuals = np.empty((len(response.values), 1))
        for stratum in risk_sets_of(response):
            hazard = np.exp(stratum.log_hazard(np.log(stratum.nelson_aalen())))
            residuals[stratum.rows, 0] = stratum.event - hazard
        return residuals

    def fold_classes(self, response: Response) -> Floats:
        assert response.event is not None
        return response.event + 2 * response.stratum_codes()

    def link_noise(self, predictor: Predictor) -> float:
        """Of the log of an exponential time."""
        return math.pi**2 / 6

    def describe(self, predictor: Predictor) -> str:
        strata = len(np.unique(predictor.parameters.get("stratum", [])))
        return (
            f"events at {len(predictor.parameters['times'])} distinct times"
            + f" in {strata} strata" * (strata > 1)
        )

    def simulate(self, rng: np.random.Generator, predictor: Floats, noise: float) -> NDArray[Any]:
        """Exponential times, of which about 30% are censored, whatever the effects."""
        time, limit = rng.standard_exponential((2, len(predictor))) * np.exp(-predictor)
        limit *= 7 / 3
        return np.column_stack([np.minimum(time, limit), time <= limit])
