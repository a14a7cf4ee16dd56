"""Who is under observation at each event: the samples of its stratum with entry < t <= time."""

from typing import Any

import numpy as np

from infhs._data.outcome import Response
from infhs._data.storage.base import column_slices
from infhs._support.types import Floats, Indices

NEVER_AT_RISK = -40.0  # the log hazard of a sample that no event saw


class RiskSets:
    """Of one stratum. The baseline hazard has a step at each of its event `times`."""

    def __init__(self, response: Response, rows: Indices) -> None:
        assert response.event is not None
        time, self.event, self.rows = response.values[rows], response.event[rows], rows
        self.times, self.deaths = np.unique(time[self.event > 0], return_counts=True)
        # A sample is at risk for the steps from `first` up to, but without, `end`.
        self.end = self.times.searchsorted(time, side="right")
        self.first = self.times.searchsorted(response.late_entry()[rows], side="right")
        self.is_seen = self.first < self.end

    def at_risk(self, weight: Floats) -> Floats:
        """Its sum over each risk set."""
        leaving, entering = (
            np.bincount(x, weight * self.is_seen, len(self.times) + 1)[1:]
            for x in (self.end, self.first)
        )
        # Those who leave after a step are a floor under the difference's rounding.
        return np.maximum((leaving - entering)[::-1].cumsum()[::-1], leaving)

    def log_hazard(self, log_steps: Floats) -> Floats:
        """For each sample, log(H(time) - H(entry))."""
        log_total = np.append(-np.inf, np.logaddexp.accumulate(log_steps))
        first, end = self.first[self.is_seen], self.end[self.is_seen]
        after_entry = -np.expm1(log_total[first] - log_total[end])
        found = np.full(len(self.rows), NEVER_AT_RISK)
        found[self.is_seen] = np.maximum(
            log_total[end] + np.log(after_entry.clip(1e-300)), log_steps[end - 1]
        )
        return found

    def shares(self, steps: Floats) -> Floats:
        """How each sample's hazard divides among the columns, between which `steps` are split."""
        total = np.vstack([np.zeros(steps.shape[1]), steps.cumsum(axis=0)])
        own = total[self.end] - total[self.first]
        return own / own.sum(axis=1, keepdims=True).clip(1e-300)

    def log_partial_likelihood(self, predictor: Floats) -> float:
        """With Breslow's rule for ties."""
        predictor = (predictor - predictor.max(initial=-np.inf)).clip(-500)
        return float(self.event @ predictor - self.deaths @ np.log(self.at_risk(np.exp(predictor))))

    def breslow(self, risk: Floats) -> Floats:
        """The hazard's steps: the number of events, over the summed risk of those at risk."""
        return self.deaths / self.at_risk(risk)

    def nelson_aalen(self) -> Floats:
        """The steps of the hazard, if all samples are alike."""
        return self.breslow(np.ones(len(self.rows)))


def risk_sets_of(response: Response) -> list[RiskSets]:
    """One for each stratum."""
    codes = response.stratum_codes()
    order = np.argsort(codes, kind="stable")
    return [RiskSets(response, x) for x in np.split(order, np.bincount(codes).cumsum()[:-1])]


def concordance(response: Response, risk: Floats, fold: Any = None) -> float:
    """Harrell's: how often a sample with an event has a higher risk than one in its risk set that
    outlives it. A tie counts half, and a time censored at an event's counts as later. Given folds,
    only pairs within one count."""
    assert response.event is not None
    time, event, agreeing, pairs = response.values, response.event, 0.0, 0
    deaths = np.flatnonzero(event)
    for part in column_slices(len(deaths), len(time)):
        i = deaths[part, None]
        later = (time > time[i]) | ((time == time[i]) & (event == 0))
        later &= True if response.entry is None else response.late_entry() < time[i]
        for group in (fold, response.stratum):
            later &= True if group is None else group == group[i]
        agreeing += np.count_nonzero(later & (risk < risk[i]))
        agreeing += np.count_nonzero(later & (risk == risk[i])) / 2
        pairs += int(np.count_nonzero(later))
    if pairs == 0:
        raise ValueError("concordance needs an event that another sample outlives; add samples")
    return float(agreeing / pairs)
