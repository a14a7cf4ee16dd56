"""The sampler's posterior, in the form in which it is averaged with EP's."""

import numpy as np

from infhs._engines.ep.estimate import Estimate
from infhs._engines.spike_slab.leave_one_out import held_out
from infhs._engines.spike_slab.posterior import Search
from infhs._models.inference.likelihoods import EPLikelihood
from infhs._results.ep import Rivals


class FewEffects:
    """A coefficient is its dense effect plus, with some probability, one of its own."""

    def __init__(self, found: Search) -> None:
        self.found = found
        background, sampler, chain = found.background, found.sampler, found.chain
        model, p = sampler.model, background.design.features
        draws, levels = chain.draws, chain.draws.level
        scales = draws.quadratic / model.freedom if model.freedom else np.ones(1)
        self.noise_scale, self.dense_probability = float(scales.mean()), float(np.mean(levels > 0))
        self.null_probability = found.null_probability()
        # Given t and the sparse effects, the dense ones' mean is t unit X' K^-1 (y - X beta).
        share = np.bincount(levels, minlength=len(model.dense.levels)) / len(levels)
        residuals = share[:, None] * model.y - chain.mean_by_level @ model.X.T
        dual = model.dense.levels @ (sampler.levels.precision * residuals)
        unit = background.unit * background.weight
        self.dense_mean = unit * background.products(dual[None], slice(0, p))[0]
        self.dense_variance = unit * np.mean(scales * model.dense.levels[levels])
        # The sparse effects' mean, and each one's probability, value and variance if it is there.
        sparse, own = np.zeros((4, p)), (chain.probability, chain.effect, chain.variance)
        sparse[:, found.candidates.features] = chain.mean_by_level.sum(axis=0), *own
        self.sparse_mean, self.probability, self.effect, self.variance = sparse

    def estimate(self, like: Estimate, likelihood: EPLikelihood) -> Estimate:
        """`like` is the estimate whose sites the sampler was given."""
        background, sampler, chain = self.found.background, self.found.sampler, self.found.chain
        design, p = background.design, len(self.effect)
        mean = np.append(self.dense_mean + self.sparse_mean, np.zeros(design.columns - p))
        mean[p:] = background.unshrunk.effects(design.times(background.team, mean))
        square = self.probability * (self.effect**2 + self.variance)
        variance = self.dense_variance + (square - (self.probability * self.effect) ** 2).clip(0)
        return Estimate(
            mean=mean,
            variance=np.append(variance, like.variance[p:]),
            prior_variance=np.append(self.dense_variance + square, like.prior_variance[p:]),
            likelihood=likelihood.with_noise_times(like.likelihood, self.noise_scale),
            held_out=held_out(background, sampler, chain.draws),
            inclusion=self.found.probability,
            squares=np.array([self.dense_variance.sum(), square.sum()]),
        )

    def rivals(self, weight: float) -> Rivals:
        """Each coefficient's posterior with an effect of its own, and with the dense part alone."""
        own, dense = self.probability.clip(max=1), self.dense_probability
        dense_mean = self.dense_mean / max(dense, 1e-300)
        dense_variance = self.dense_variance / max(dense, 1e-300)
        return Rivals(
            weight=weight * np.array([own, (1 - own) * dense]),
            mean=np.array([self.effect + self.dense_mean, dense_mean]),
            variance=np.array([self.variance + self.dense_variance, dense_variance]),
        )
