"""What one outcome says of shared co-data effects, from where a short chain puts its effects.

Feature j has an effect with the odds intensity * w_j, where w = softmax(Z gamma). With P_j its
posterior probability and Q_j its prior one, the log evidence has the slope sum (P_j - Q_j) z_j
(Fisher's identity). Its curvature is that of known places, less their variance (Louis, 1982).
"""

import operator
from functools import reduce
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from infhs._core.runtime.team import Team
from infhs._ep.fit import Settings, propagate_problem
from infhs._inputs.problem import Arguments, Problem, prepare
from infhs._linalg.gaussian_step import Observations
from infhs._priors.base import noise_prior
from infhs._signals.search import Guide, Search, search
from infhs._support.types import Floats, Indices

# Of a full run. The chain's own noise averages out over the outcomes.
_EFFORT = 0.125
_ROUGH_TOLERANCE = 0.1
_SURE, _LEAST_INTENSITY_WEIGHT = 0.4, 1e-4


class Evidence(NamedTuple):
    """Each field adds up over outcomes."""

    slope: Floats
    information: Floats
    slope_squares: Floats  # the slope's outer product
    effects: float  # their expected number
    spread: Floats  # the information that their places would give if they were known
    variance: Floats  # of each column over the features
    outcomes: int

    def plus(self, other: "Evidence") -> "Evidence":
        return Evidence._make(map(operator.add, self, other))


class WarmStart(NamedTuple):
    """What a later visit to the outcome need not find again."""

    observed: Observations | None  # the normal stand-in for a y that is not normal
    features: Indices
    dense: float


def _prior_probability(found: Search, weights: Floats) -> tuple[Floats, Floats]:
    """Q, and P for the features that were no candidates, with the intensity integrated out."""
    prior, others = np.zeros((2, len(weights)))
    counts = np.bincount(found.chain.draws.effects) / len(found.chain.draws.effects)
    intensities, shares = found.sampler.model.placement.intensity_given(counts)
    for intensity, share in zip(intensities, shares, strict=True):
        if share > _LEAST_INTENSITY_WEIGHT:
            odds = intensity * weights
            prior += share * odds / (1 + odds)
            odds *= found.candidates.bayes_factor
            others += share * odds / (1 + odds)
    return prior, others


def _evidence(problem: Problem, found: Search, team: Team) -> Evidence:
    assert problem.shared is not None
    Z, p, draws = problem.shared.codata.matrix, problem.p, found.chain.draws
    weights, candidates = np.exp(problem.shared.log_scale) / p, found.candidates.features
    prior, others = _prior_probability(found, weights)
    posterior = others.copy()
    posterior[candidates] = found.chain.probability
    slope = Z.transposed_times(team, posterior - prior - np.sum(posterior - prior) * weights)
    # The prior and the posterior give the same curvature on average. Far from the mode, where a
    # rare annotation has most effects, the prior's alone would make Newton's step far too long.
    known = (prior + posterior) / 2 * (1 - prior)
    centre = Z.transposed_times(team, known / known.sum())
    spread, of_others = (
        Z.centred_gram(team, centre, x, x).matrix[1:, 1:] for x in (known, others * (1 - others))
    )
    scan, slot = np.nonzero(np.arange(draws.place.shape[1]) < draws.effects[:, None])
    sums = np.zeros((len(draws.effects), len(centre)))
    np.add.at(sums, scan, (Z.rows(candidates).toarray() - centre)[draws.place[scan, slot]])
    sums -= sums.mean(axis=0)
    squares, mean = Z.gram(team, *np.full((2, p), 1 / p))
    return Evidence(
        slope=slope,
        information=spread - of_others - sums.T @ sums / len(sums),
        slope_squares=np.outer(slope, slope),
        effects=float(posterior.sum()),
        spread=spread,
        variance=squares.diagonal() - mean**2,
        outcomes=1,
    )


def _first_start(problem: Problem, settings: Settings, team: Team) -> WarmStart:
    if settings.checked()[0].is_normal:
        return WarmStart(None, np.empty(0, np.int64), 0.0)
    rough = settings._replace(tol=max(settings.tol, _ROUGH_TOLERANCE), progress=False)
    engine, (sweep, *_) = propagate_problem(problem, rough, team)
    held_out = engine.likelihood.held_out(sweep.posterior), sweep.posterior.leave_one_out()[1]
    observed = engine.likelihood.as_normal(sweep.state.likelihood, *held_out)
    return WarmStart(observed, np.empty(0, np.int64), 0.0)


def _weigh(
    given: Arguments,
    settings: Settings,
    start: WarmStart | None,
    rng: np.random.Generator,
    team: Team,
) -> tuple[Evidence, WarmStart]:
    family, prior = settings.checked()
    problem = prepare(given, family, prior, team)
    if not problem.p:
        raise ValueError("every column of X is constant, so there is no co-data to learn from")
    assert problem.shared is not None
    start = start or _first_start(problem, settings, team)
    observed = start.observed
    if observed is None:
        likelihood = family.for_ep(problem, noise_prior(prior, problem))
        observed = likelihood.observations(likelihood.start())
    dense = start.dense if prior.dense else None
    guide = Guide(problem.shared.log_scale, start.features, dense, is_exact=True)
    found = search(
        problem.design, problem.feature_variance, family, observed, guide, rng, team, effort=_EFFORT
    )
    levels = found.sampler.model.dense.levels[found.chain.draws.level]
    return _evidence(problem, found, team), start._replace(
        features=np.flatnonzero(found.probability > _SURE)[: problem.n // 3],
        dense=float(np.median(levels)) * found.background.unit,
    )


def weigh_outcomes(
    outcomes: list[Arguments],
    settings: Settings,
    starts: list[WarmStart],
    rng: np.random.Generator,
    team: Team,
) -> tuple[Evidence, list[WarmStart]]:
    """At the effects of the settings' prior, which is a shared one. A first visit has no starts."""
    found = [_weigh(x, settings, start, rng, team) for x, start in zip_longest(outcomes, starts)]
    return reduce(Evidence.plus, (x[0] for x in found)), [x[1] for x in found]
