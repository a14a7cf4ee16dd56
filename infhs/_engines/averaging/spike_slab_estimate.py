"""The spike-and-slab posterior, in the form in which it is averaged with EP's."""

import numpy as np

from infhs._engines.ep.estimate import Estimate
from infhs._engines.spike_slab.leave_one_out import held_out
from infhs._engines.spike_slab.posterior import SpikeSlabPosterior
from infhs._models.inference.likelihoods import EPLikelihood
from infhs._results.ep import Rivals
from infhs._support.types import Floats


class SpikeSlabEstimate:
    """A coefficient is its ridge effect plus, with some probability, an effect of its own."""

    def __init__(self, posterior: SpikeSlabPosterior) -> None:
        self.posterior = posterior
        rotation, sampler, chain = posterior.rotation, posterior.sampler, posterior.chain
        model, p, drawn = sampler.model, rotation.design.features, chain.draws.ratio
        # Given a state, the factor on the noise is Q / f.
        factors = chain.draws.quadratic / model.dof if model.dof else np.ones(1)
        self.noise_factor, self.ridge_probability = float(factors.mean()), float(np.mean(drawn > 0))

        # Given theta and the sparse effects b, the ridge effects' mean is theta u X' K^-1 (y - X
        # b).
        share = np.bincount(drawn, minlength=len(model.ridge.ratios)) / len(drawn)
        residuals = share[:, None] * model.y - chain.mean_by_ratio @ model.X.T
        dual = model.ridge.ratios @ (sampler.by_ratio.precision * residuals)
        u = rotation.unit * rotation.weight
        self.ridge_mean = u * rotation.products(dual[None], slice(0, p))[0]
        self.ridge_variance = u * np.mean(factors * model.ridge.ratios[drawn])

        # The sparse effects' mean, and each one's probability, value and variance if it is there.
        sparse, own = np.zeros((4, p)), (chain.probability, chain.effect, chain.variance)
        sparse[:, posterior.candidates.features] = chain.mean_by_ratio.sum(axis=0), *own
        self.sparse_mean, self.probability, self.effect, self.variance = sparse

    def estimate(self, of_ep: Estimate, likelihood: EPLikelihood, state: Floats) -> Estimate:
        """`state` is that of the samples' sites which were its data. The fixed effects keep EP's
        variances."""
        posterior, rotation = self.posterior, self.posterior.rotation
        design, p = rotation.design, len(self.effect)
        mean = np.append(self.ridge_mean + self.sparse_mean, np.zeros(design.columns - p))
        mean[p:] = rotation.fixed_effects.effects(design.times(rotation.team, mean))
        square = self.probability * (self.effect**2 + self.variance)  # E[b_j^2]
        variance = self.ridge_variance + (square - (self.probability * self.effect) ** 2).clip(0)
        return Estimate(
            mean=mean,
            variance=np.append(variance, of_ep.variance[p:]),
            prior_variance=np.append(self.ridge_variance + square, of_ep.prior_variance[p:]),
            likelihood=likelihood.with_noise_times(state, self.noise_factor),
            held_out=held_out(rotation, posterior.sampler, posterior.chain.draws),
            inclusion=posterior.probability,
            squares=np.array([self.ridge_variance.sum(), square.sum()]),
        )

    def mixture_components(self, weight: float) -> Rivals:
        """Each coefficient's posterior with an effect of its own, and with its ridge effect alone.
        `weight` is that of the whole model."""
        own, ridge = self.probability.clip(max=1), self.ridge_probability
        ridge_mean = self.ridge_mean / max(ridge, 1e-300)
        ridge_variance = self.ridge_variance / max(ridge, 1e-300)
        return Rivals(
            weight=weight * np.array([own, (1 - own) * ridge]),
            mean=np.array([self.effect + self.ridge_mean, ridge_mean]),
            variance=np.array([self.variance + self.ridge_variance, ridge_variance]),
        )
