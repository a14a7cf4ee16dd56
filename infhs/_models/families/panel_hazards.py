"""Baseline hazards for a panel's risk scores: cumulative, and the strata's one after another."""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from infhs._data.outcome import Response
from infhs._models.families.base import Predictor
from infhs._models.families.risk_sets import risk_sets_of
from infhs._support.types import Floats

_HAZARDS_ON_GRID = 200  # between which the mean survival is interpolated
_NODES, _WEIGHTS = hermegauss(9)  # over each fitted predictor's normal distribution


def breslow_hazard(outcome: Response, predictor: Floats) -> Floats:
    risk = np.exp(predictor.clip(-500, 500))
    return np.concatenate([x.breslow(risk[x.rows]).cumsum() for x in risk_sets_of(outcome)])


def _log_marginal_hazard(log_hazard: Floats, predictor: Floats, weights: Floats | None) -> Floats:
    """log(-log(the mean of exp(-H e^eta))) at each log H. That is nearly a straight line."""
    own = np.exp((log_hazard[:, None] + predictor).clip(-500, 500))
    least = own.min(axis=1)
    return np.log(least - np.log1p(np.average(np.expm1(least[:, None] - own), 1, weights)))


def _same_survival(hazard: Floats, mean: Floats, sd: Floats, simpler: Floats) -> Floats:
    """The G at each H for which mean(exp(-G e^simpler)) = mean(E[exp(-H e^eta)])."""
    fitted, weights = mean + _NODES[:, None] * sd, np.repeat(_WEIGHTS, len(mean))
    log_hazard, reach = np.log(hazard), np.abs(fitted - simpler).max()
    grid = np.linspace(log_hazard[0] - reach, log_hazard[-1] + reach, _HAZARDS_ON_GRID)
    before = _log_marginal_hazard(grid, fitted.ravel(), weights)
    after = _log_marginal_hazard(grid, simpler, None)
    return np.exp(np.interp(np.interp(log_hazard, grid, before), after, grid))


def hazard_for_same_survival(fitted: Predictor, simpler: Predictor) -> Floats:
    """A stratum that none of the rows is known to be in keeps the hazard that `simpler` has."""
    known, hazard = fitted.parameters, simpler.parameters["cumulative_hazard"].copy()
    sd = np.sqrt(fitted.variance()) if fitted.variance else np.zeros(len(fitted.mean))
    if "stratum" not in known:
        return _same_survival(known["cumulative_hazard"], fitted.mean, sd, simpler.mean)
    for k in [] if fitted.stratum is None else np.intersect1d(known["stratum"], fitted.stratum):
        steps, rows = known["stratum"] == k, fitted.stratum == k
        hazard[steps] = _same_survival(
            known["cumulative_hazard"][steps], fitted.mean[rows], sd[rows], simpler.mean[rows]
        )
    return hazard
