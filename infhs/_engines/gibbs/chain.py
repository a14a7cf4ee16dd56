"""One Markov chain: the paper's Algorithm 1, and the moves that make it mix."""

import numpy as np

from infhs._core.runtime.team import Team
from infhs._core.samplers.draws import Streams
from infhs._data.problem import Problem
from infhs._engines.gibbs.priors import sampler_for
from infhs._engines.gibbs.tuning import GibbsTuning
from infhs._models.families.base import Family
from infhs._models.inference.metropolis import Source
from infhs._models.inference.regression import regression_for
from infhs._models.priors import Prior
from infhs._models.priors.base import noise_prior

_DEFAULT_TUNING = GibbsTuning()


class Chain:
    def __init__(
        self,
        problem: Problem,
        family: Family,
        prior: Prior,
        rng: np.random.Generator,
        team: Team,
        warmup: int,
        accelerate: bool,
        tuning: GibbsTuning = _DEFAULT_TUNING,
    ) -> None:
        self.accelerate = accelerate
        self.source = source = Source(rng, Streams(rng, problem.p, team), team, warmup)
        self.prior = sampler_for(problem, prior, source, tuning)
        self.likelihood = family.for_gibbs(problem, noise_prior(prior, problem), source)
        self.regression = regression_for(problem, self.prior.shrunk, team, source.streams)
        self.variances = self.prior.variances()
        self.fixed_effects = problem.design.fixed

    def explained_variance(self) -> float:
        """Of the features' part of the predictor."""
        own = self.fitted - self.fixed_effects @ self.beta[-self.fixed_effects.shape[1] :]
        own -= own.sum() / len(own)  # `np.var` takes three times as long
        return float(own @ own) / len(own)

    def sweep(self) -> None:
        prior, likelihood, regression = self.prior, self.likelihood, self.regression
        regression.observe(likelihood.y, likelihood.noise)
        factor = regression.factor(self.variances)
        if self.accelerate:
            factor = prior.move_collapsed(regression, factor, likelihood.unit_prior)
            factor = likelihood.update_collapsed(regression, factor)
        self.beta, self.fitted = regression.draw(factor, likelihood.unit)
        shrunk = self.beta[: prior.shrunk] / likelihood.unit
        prior.update(shrunk)
        if self.accelerate:
            prior.move_given(shrunk)
        self.variances = prior.variances()
        likelihood.update(self.fitted, self.beta, regression.all_variances(self.variances, 1.0))
        self.source.warmup_left = max(self.source.warmup_left - 1, 0)
