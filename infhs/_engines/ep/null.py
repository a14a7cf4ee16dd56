"""The null model, in which no feature has an effect. A horseshoe cannot express that."""

import numpy as np
from scipy.special import expit, logit

from infhs._engines.ep.engine import Propagation
from infhs._engines.ep.estimate import Estimate
from infhs._engines.ep.evidence import log_evidence_given_hyperparameters
from infhs._engines.ep.iteration import propagate
from infhs._engines.ep.sweep import Sweep
from infhs._models.priors import ScalePrior

_MOST_SWEEPS = 100  # with the fixed effects alone, a few are enough
# EP's evidence is stationary at a fixed point, and means nothing far from one.
_RESIDUAL_FOR_EVIDENCE = 0.1
# A model with less changes no prediction. The horseshoe keeps this much, and so its ranking.
_NEGLIGIBLE_WEIGHT = 1e-6


def _estimate(engine: Propagation, sweep: Sweep, p: int) -> Estimate:
    state, posterior, zeros = sweep.state, sweep.posterior, np.zeros(p)
    return Estimate(
        mean=np.append(zeros, state.d * posterior.score),
        variance=np.append(zeros, state.d * posterior.shrinkage),
        prior_variance=np.append(zeros, state.d),
        likelihood=state.likelihood,
        held_out=engine.likelihood.held_out(posterior),
        inclusion=zeros,
        squares=np.zeros(2),
    )


def weigh_null(
    horseshoe: Propagation,
    last: Sweep,
    prior: ScalePrior,
    log_evidence: float,
    probability: float,
    tol: float,
) -> tuple[Estimate, float] | None:
    """The fit of the fixed effects alone, and its posterior probability against the horseshoe.
    None if that is negligible, or cannot be told."""
    problem = horseshoe.problem
    if not (probability and problem.p and last.fixed_point_residual < _RESIDUAL_FOR_EVIDENCE):
        return None
    engine = Propagation(
        problem.without_features(),
        horseshoe.family,
        prior._without_sources(),
        horseshoe.team,
        horseshoe.tuning,
    )
    with np.errstate(all="ignore"):
        sweep = propagate(
            engine, min(tol, _RESIDUAL_FOR_EVIDENCE), _MOST_SWEEPS, lambda: None
        ).sweep
    if not sweep.fixed_point_residual < _RESIDUAL_FOR_EVIDENCE:
        return None
    # logit W_0 = logit pi_0 + E_0 - log_evidence
    log_ratio = log_evidence_given_hyperparameters(engine, sweep, np.empty(0)) - log_evidence
    weight = min(float(expit(logit(probability) + log_ratio)), 1 - _NEGLIGIBLE_WEIGHT)
    return (_estimate(engine, sweep, problem.p), weight) if weight > _NEGLIGIBLE_WEIGHT else None
