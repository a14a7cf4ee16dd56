"""The null model, in which no feature has an effect. A horseshoe cannot express that."""

from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from infhs._engines.ep.engine import Propagation
from infhs._engines.ep.estimate import Estimate
from infhs._engines.ep.evidence import log_evidence_given_hyperparameters
from infhs._engines.ep.iteration import propagate
from infhs._engines.ep.predictions import Predictive
from infhs._engines.ep.sweep import Sweep
from infhs._models.priors import ScalePrior

_MOST_SWEEPS = 100  # with the fixed effects alone, a few are enough
# EP's evidence is stationary at a fixed point, and means nothing far from one.
RESIDUAL_FOR_EVIDENCE = 0.1
# A model with less changes no prediction. The horseshoe keeps this much, and so its ranking.
_NEGLIGIBLE_WEIGHT = 1e-6


class NullFit:
    """Of the horseshoe's problem, with the fixed effects alone. It is run when first needed."""

    def __init__(self, horseshoe: Propagation, prior: ScalePrior, tol: float) -> None:
        self.engine = Propagation(
            horseshoe.problem.without_features(),
            horseshoe.family,
            prior._without_sources(),
            horseshoe.team,
            horseshoe.tuning,
        )
        self.tol = min(tol, RESIDUAL_FOR_EVIDENCE)

    @cached_property
    def sweep(self) -> Sweep:
        with np.errstate(all="ignore"):
            return propagate(self.engine, self.tol, _MOST_SWEEPS, lambda: None).sweep

    def estimate(self, p: int) -> Estimate:
        """With zeros for that many features."""
        state, posterior, zeros = self.sweep.state, self.sweep.posterior, np.zeros(p)
        return Estimate(
            mean=np.append(zeros, state.d * posterior.score),
            variance=np.append(zeros, state.d * posterior.shrinkage),
            prior_variance=np.append(zeros, state.d),
            likelihood=state.likelihood,
            held_out=self.engine.likelihood.held_out(posterior),
            inclusion=zeros,
            squares=np.zeros(2),
        )

    def predictive(self) -> Predictive:
        engine = self.engine
        return Predictive(
            engine.problem, engine.family, engine.likelihood, self.estimate(0), engine.team, False
        )

    def weight_against(self, last: Sweep, log_evidence: float, probability: float) -> float:
        """Its posterior probability against the horseshoe, whose last sweep and evidence those are.
        0 if that is negligible, or cannot be told."""
        if not all(x.fixed_point_residual < RESIDUAL_FOR_EVIDENCE for x in (last, self.sweep)):
            return 0.0
        # logit W_0 = logit pi_0 + E_0 - log_evidence
        own = log_evidence_given_hyperparameters(self.engine, self.sweep, np.empty(0))
        weight = float(expit(logit(probability) + (own - log_evidence)))
        return min(weight, 1 - _NEGLIGIBLE_WEIGHT) if weight > _NEGLIGIBLE_WEIGHT else 0.0
