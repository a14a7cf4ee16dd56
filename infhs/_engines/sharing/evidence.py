"""What one outcome says of shared co-data effects, from where a short chain puts its effects.

Given their number, effects fall on features by the weights exp(Z gamma). With P_j a feature's
posterior probability and Q_j its prior one, the log evidence has the gradient sum (P_j - Q_j) z_j
(Fisher's identity). Its curvature is that of a known support, less their variance (Louis, 1982).
"""

import operator
from functools import reduce
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from infhs._core.runtime.side_by_side import side_by_side
from infhs._core.runtime.team import Team
from infhs._data.codata.shared import SharedCodata
from infhs._data.problem import Arguments, Problem, prepare
from infhs._engines.ep.run import propagate_problem
from infhs._engines.ep.settings import Settings
from infhs._engines.ep.summary import pseudo_observations
from infhs._engines.spike_slab.posterior import Data, Guide, SpikeSlabPosterior, sample_posterior
from infhs._engines.spike_slab.symmetric_sums import inclusion_given
from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs._linalg.gaussian_step import Observations
from infhs._models.priors.base import noise_prior
from infhs._support.types import Floats, Indices

# An eighth of a full run, as the chain's own noise averages out over the outcomes.
SHORT_RUN = SpikeSlabTuning(chains=1, cost_of_run=1e6, fewest_scans=25, most_doublings=0)
_ROUGH_TOLERANCE = 0.1  # of the EP fit that gives a y which is not normal its pseudo-observations
_SURE = 0.4  # the PIP from which a feature is in the next visit's first support
_NEGLIGIBLE = 1e-4  # as a probability of some number of effects


class Evidence(NamedTuple):
    """Each field adds up over outcomes."""

    gradient: Floats
    information: Floats
    gradient_squares: Floats  # the gradient's outer product
    effects: float  # their expected number
    spread: Floats  # the information that their support would give if it were known
    variance: Floats  # of each column over the features
    outcomes: int

    def plus(self, other: "Evidence") -> "Evidence":
        return Evidence._make(map(operator.add, self, other))


class WarmStart(NamedTuple):
    """What a later visit to the outcome need not find again."""

    observed: Observations | None  # the pseudo-observations of a y that is not normal
    features: Indices
    ridge: float


def _count_posteriors(found: SpikeSlabPosterior) -> tuple[Floats, Floats]:
    """Of the number of effects at candidates, and given that (row), of the number in all."""
    assert found.log_joint_counts is not None
    seen = np.bincount(found.chains.draws.effects) / len(found.chains.draws.effects)
    elsewhere = softmax(found.log_joint_counts[: len(seen)], axis=1)
    elsewhere[elsewhere < _NEGLIGIBLE] = 0
    total = np.zeros((len(seen), len(seen) + elsewhere.shape[1]))
    for k, row in enumerate(elsewhere):
        total[k, k : k + len(row)] = row / row.sum()
    return seen, total


def evidence_of(shared: SharedCodata, found: SpikeSlabPosterior, team: Team) -> Evidence:
    Z, p, draws = shared.codata.matrix, len(shared.log_scale), found.chains.draws
    seen, total = _count_posteriors(found)
    counts = np.flatnonzero(shares := seen @ total)
    prior, variance_of_count = np.zeros((2, p))
    expected = np.zeros((len(shares), len(shared.effects.gamma)))
    for k, inclusion in zip(counts, inclusion_given(found.weights, counts), strict=True):
        prior += shares[k] * inclusion
        expected[k] = Z.transposed_times(team, inclusion)
        # Hájek's approximation to the variance of a sum over k features. It is exact if p is 2.
        variance = (inclusion * (1 - inclusion)).clip(1e-100)
        variance_of_count += (
            shares[k] * variance / max(1 - np.sum((variance / variance.sum()) ** 2), 0.5)
        )
    others = found.weights * found.candidates.bayes_factor
    others /= others.sum() or 1
    elsewhere = total @ np.arange(len(shares)) - np.arange(len(seen))
    posterior = others * (seen @ elsewhere)
    # Averaged conditional probabilities are more precise than counts, but must agree with them.
    own = found.chains.probability
    posterior[found.candidates.features] = own * (draws.effects.mean() / (own.sum() or 1))
    # The prior and the posterior give the same curvature on average. Far from the mode, where a
    # rare annotation has most effects, the prior's alone would make Newton's step far too long.
    known = variance_of_count * (1 + posterior / prior.clip(1e-100)) / 2
    centre = Z.transposed_times(team, known / known.sum())
    spread, of_others = (
        Z.centred_gram(team, centre, x, x).matrix[1:, 1:]
        for x in (known, others * (seen @ elsewhere))
    )
    # Each draw's gradient, had its support been known.
    gradients = (np.outer(elsewhere, Z.transposed_times(team, others)) - total @ expected)[
        draws.effects
    ]
    scan, slot = np.nonzero(draws.is_used())
    np.add.at(
        gradients, scan, Z.rows(found.candidates.features).toarray()[draws.support[scan, slot]]
    )
    gradients -= gradients.mean(axis=0)
    gradient = Z.transposed_times(team, posterior - prior)
    squares, mean = Z.gram(team, *np.full((2, p), 1 / p))
    return Evidence(
        gradient=gradient,
        information=spread - of_others - gradients.T @ gradients / len(gradients),
        gradient_squares=np.outer(gradient, gradient),
        effects=float(posterior.sum()) + _NEGLIGIBLE,
        spread=spread,
        variance=squares.diagonal() - mean**2,
        outcomes=1,
    )


def _first_start(problem: Problem, settings: Settings, team: Team) -> WarmStart:
    if settings.checked()[0].is_normal:
        return WarmStart(None, np.empty(0, np.int64), 0.0)
    rough = settings._replace(tol=max(settings.tol, _ROUGH_TOLERANCE), progress=False)
    engine, (sweep, *_) = propagate_problem(problem, rough, team)
    observed = pseudo_observations(engine, sweep, engine.likelihood.held_out(sweep.posterior))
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
    ridge = start.ridge if prior.dense else None
    guide = Guide(problem.shared.log_scale, start.features, ridge, is_exact=True)
    data = Data(problem.design, problem.feature_variance, family, observed, memo=problem.memo)
    found = sample_posterior(data, guide, rng, team, SHORT_RUN)
    ratios = found.sampler.model.ridge.ratios[found.chains.draws.ratio]
    return evidence_of(problem.shared, found, team), start._replace(
        features=np.flatnonzero(found.probability > _SURE)[: problem.n // 3],
        ridge=float(np.median(ratios)) * found.rotation.unit * found.rotation.weight.mean(),
    )


def weigh_outcomes(
    outcomes: list[Arguments],
    settings: Settings,
    starts: list[WarmStart],
    rng: np.random.Generator,
    team: Team,
) -> tuple[Evidence, list[WarmStart]]:
    """At the effects of the settings' prior, which is a shared one. A first visit has no starts."""

    def weigh(task: tuple[Any, ...], own: Team) -> tuple[Evidence, WarmStart]:
        given, start, seed = task
        return _weigh(given, settings, start, np.random.default_rng(seed), own)

    tasks = zip_longest(outcomes, starts, rng.integers(1 << 62, size=len(outcomes)))
    found = side_by_side(weigh, tasks, outcomes[0].X.fits_at_once(team), team)
    return reduce(Evidence.plus, (x[0] for x in found)), [x[1] for x in found]
