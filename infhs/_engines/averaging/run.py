"""One outcome's average: EP, then the spike-and-slab model that it guides, then their stack."""

from dataclasses import replace
from functools import partial

import numpy as np

from infhs._core.runtime.team import Team
from infhs._data.problem import Arguments
from infhs._engines.averaging.spike_slab_estimate import SpikeSlabEstimate
from infhs._engines.averaging.stacking import stack
from infhs._engines.ep.estimate import average
from infhs._engines.ep.redundancy import even_gram
from infhs._engines.ep.run import EPFit, run_ep
from infhs._engines.ep.settings import Settings
from infhs._engines.spike_slab.find import LEVEL, describe_signals, guide_of, no_signals
from infhs._engines.spike_slab.posterior import Data, sample_posterior
from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs._results.averaged import AveragedResult, SamplerInputs
from infhs._results.ep import HORSESHOE, NO_EFFECTS, SPIKE_AND_SLAB


def _model_weights(of_ep: dict[str, float], weight: float, null: float) -> dict[str, float]:
    """The spike-and-slab model has that `weight`, and gives the null model that share of it."""
    return {
        NO_EFFECTS: (1 - weight) * of_ep[NO_EFFECTS] + weight * null,
        HORSESHOE: (1 - weight) * of_ep[HORSESHOE],
        SPIKE_AND_SLAB: weight * (1 - null),
    }


def stack_with_spike_slab(
    ep: EPFit, seed: int, team: Team, tuning: SpikeSlabTuning
) -> AveragedResult:
    problem, horseshoe = ep.problem, ep.horseshoe
    if problem.p == 0:
        return AveragedResult(**vars(result := ep.result(team)), signals=no_signals(result))

    # Section 4. Its data and prior come from the horseshoe alone, without the null model.
    observed = horseshoe.pseudo_observations
    gram = partial(even_gram, problem, problem.design, team) if ep.single_precision else None
    data = Data(problem.design, problem.feature_variance, ep.family, observed, gram, problem.memo)
    shrinkage_weights = ep.estimate.inclusion / ep.model_weights[HORSESHOE]
    guide = guide_of(
        horseshoe.cavities, shrinkage_weights, ep.prior, problem.n, ep.settings.null_probability
    )
    posterior = sample_posterior(data, guide, np.random.default_rng(seed), team, tuning)
    spike_slab = SpikeSlabEstimate(posterior)
    second = spike_slab.estimate(ep.estimate, ep.likelihood, horseshoe.likelihood_state)

    # Section 5.
    weight, held_out = stack(
        ep.estimate.held_out,
        second.held_out,
        observed,
        horseshoe.held_out_variance,
        horseshoe.optimism_penalty,
        ep.family.has_noise,
    )
    averaged = replace(
        ep,
        estimate=average(ep.estimate, second, weight, ep.likelihood)._replace(held_out=held_out),
        model_weights=_model_weights(ep.model_weights, weight, posterior.null_probability()),
        converged=ep.converged and posterior.chains.converged,
    )
    result = replace(averaged.result(team), rivals=spike_slab.mixture_components(weight))
    return AveragedResult(
        **vars(result),
        signals=describe_signals(result, posterior, LEVEL),
        sampler_inputs=SamplerInputs(seed, guide.start, observed._asdict()),
    )


def fit_outcome(given: Arguments, settings: Settings, seed: int, team: Team) -> AveragedResult:
    return stack_with_spike_slab(run_ep(given, settings, team), seed, team, SpikeSlabTuning())
