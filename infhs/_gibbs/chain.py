"""One Markov chain: the paper's Algorithm 1, and the moves that make it mix."""

import numpy as np

from infhs._core.streams import Streams
from infhs._core.team import Team
from infhs._gibbs.location import LocationSampler
from infhs._gibbs.metropolis import Source
from infhs._gibbs.outcomes import outcome_for
from infhs._gibbs.regression import regression_for
from infhs._gibbs.scale import ScaleSampler
from infhs._inputs.problem import Problem
from infhs._priors import LocationPrior, Prior


class Chain:
    def __init__(
        self,
        problem: Problem,
        prior: Prior,
        rng: np.random.Generator,
        team: Team,
        warmup: int,
        accelerate: bool,
    ) -> None:
        self.accelerate = accelerate
        self.source = source = Source(rng, Streams(rng, problem.p, team), team, warmup)
        self.prior = (
            LocationSampler(problem, prior, source)
            if isinstance(prior, LocationPrior)
            else ScaleSampler(problem, prior, source)
        )
        self.outcome = outcome_for(problem, prior, source)
        self.regression = regression_for(problem, self.prior.shrunk, team, source.streams)
        self.variances = self.prior.variances()

    def sweep(self) -> None:
        prior, outcome, regression = self.prior, self.outcome, self.regression
        regression.observe(outcome.y, outcome.noise)
        factor = regression.factor(self.variances)
        if self.accelerate:
            factor = prior.move_collapsed(regression, factor, outcome.log_likelihood)
            factor = outcome.update_collapsed(regression, factor)
        self.beta, fitted = regression.draw(factor, outcome.unit)
        shrunk = self.beta[: prior.shrunk] / outcome.unit
        prior.update(shrunk)
        if self.accelerate:
            prior.move_given(shrunk)
        self.variances = prior.variances()
        outcome.update(fitted, self.beta, regression.all_variances(self.variances, 1.0))
        self.source.warmup_left = max(self.source.warmup_left - 1, 0)
