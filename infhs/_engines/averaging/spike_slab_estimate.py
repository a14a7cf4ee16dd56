"""The spike-and-slab posterior, in the form in which it is averaged with EP's."""

import numpy as np

from infhs._core.matrix import panels
from infhs._core.runtime.blockwise import elementwise
from infhs._engines.ep.estimate import Estimate
from infhs._engines.spike_slab.leave_one_out import held_out
from infhs._engines.spike_slab.posterior import SpikeSlabPosterior
from infhs._models.inference.likelihoods import EPLikelihood
from infhs._results.ep import Rivals
from infhs._support.types import Floats


@elementwise
def _variances(
    probability: Floats, effect: Floats, variance: Floats, ridge_variance: Floats
) -> tuple[Floats, Floats]:
    """Of the posterior, and of the normal prior that stands for it."""
    square = probability * (effect**2 + variance)  # E[b_j^2]
    return ridge_variance + (square - (probability * effect) ** 2).clip(0), ridge_variance + square


@elementwise
def _mixture_components(
    probability: Floats,
    effect: Floats,
    variance: Floats,
    ridge_mean: Floats,
    ridge_variance: Floats,
    has_ridge: float,
    weight: float,
) -> tuple[Floats, Floats, Floats]:
    own, given_ridge = probability.clip(max=1), 1 / max(has_ridge, 1e-300)
    return (
        weight * np.array([own, (1 - own) * has_ridge]),
        np.array([effect + ridge_mean, ridge_mean * given_ridge]),
        np.array([variance + ridge_variance, ridge_variance * given_ridge]),
    )


class SpikeSlabEstimate:
    """A coefficient is its ridge effect plus, with some probability, an effect of its own."""

    def __init__(self, posterior: SpikeSlabPosterior) -> None:
        self.posterior = posterior
        rotation, sampler, chains = posterior.rotation, posterior.sampler, posterior.chains
        model, p, drawn = sampler.model, rotation.design.features, chains.draws.ratio
        # Given a state, the factor on the noise is Q / f.
        factors = chains.draws.quadratic / model.dof if model.dof else np.ones(1)
        self.noise_factor, self.ridge_probability = float(factors.mean()), float(np.mean(drawn > 0))

        # Given theta and the sparse effects b, the ridge effects' mean is theta u X' K^-1 (y - X
        # b).
        share = np.bincount(drawn, minlength=len(model.ridge.ratios)) / len(drawn)
        residuals = share[:, None] * model.y - panels.product(
            rotation.team, chains.mean_by_ratio, model.X.T
        )
        dual = model.ridge.ratios @ (sampler.by_ratio.precision * residuals)
        u = rotation.unit * rotation.weight
        self.ridge_mean = u * rotation.products(dual[None], slice(0, p))[0]
        self.ridge_variance = u * np.mean(factors * model.ridge.ratios[drawn])

        # The sparse effects' mean, and each one's probability, value and variance if it is there.
        sparse, own = np.zeros((4, p)), (chains.probability, chains.effect, chains.variance)
        sparse[:, posterior.candidates.features] = chains.mean_by_ratio.sum(axis=0), *own
        self.sparse_mean, self.probability, self.effect, self.variance = sparse

    def estimate(self, of_ep: Estimate, likelihood: EPLikelihood, state: Floats) -> Estimate:
        """`state` is that of the samples' sites which were its data. The fixed effects keep EP's
        variances."""
        posterior, rotation = self.posterior, self.posterior.rotation
        design, p = rotation.design, len(self.effect)
        mean = np.append(self.ridge_mean + self.sparse_mean, np.zeros(design.columns - p))
        mean[p:] = rotation.fixed_effects.effects(design.times(rotation.team, mean))
        own = self.probability, self.effect, self.variance
        variance, prior_variance = _variances(*own, self.ridge_variance)
        chains = posterior.chains
        squares = chains.probability @ (chains.effect**2 + chains.variance)
        return Estimate(
            mean=mean,
            variance=np.append(variance, of_ep.variance[p:]),
            prior_variance=np.append(prior_variance, of_ep.prior_variance[p:]),
            likelihood=likelihood.with_noise_times(state, self.noise_factor),
            held_out=held_out(rotation, posterior.sampler, posterior.chains.draws),
            inclusion=posterior.probability,
            squares=np.array([self.ridge_variance.sum(), squares]),
        )

    def mixture_components(self, weight: float) -> Rivals:
        """Each coefficient's posterior with an effect of its own, and with its ridge effect alone.
        `weight` is that of the whole model."""
        own = self.probability, self.effect, self.variance
        ridge = self.ridge_mean, self.ridge_variance, self.ridge_probability
        return Rivals(*_mixture_components(*own, *ridge, weight))
