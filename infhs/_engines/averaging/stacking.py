"""The weight between two models, from their leave-one-out predictions (Yao et al., 2018).

Those are approximate, and keep the features that all the samples chose. So each model's score can
be too high: EP's among correlated features, and the spike-and-slab's where the effects are many.
"""

from typing import NamedTuple

import numpy as np

from infhs._linalg.gaussian_step import Observations
from infhs._models.inference.sample_sites import mix
from infhs._support.types import Floats

_WEIGHTS = (np.arange(200) + 0.5) / 200  # the midpoints of a uniform prior


class Stack(NamedTuple):
    weight: float  # W, of the second model
    held_out: Floats


def stack(
    first: Floats,
    second: Floats,
    observed: Observations,
    variance: Floats,
    optimism_penalty: float,
    has_noise: bool,
) -> Stack:
    """From each model's held-out predictors, and the `variance` of the first's.

    The score is tempered by the penalty Delta, the nats by which it may be too high. So the weight
    stays near a half unless one model leads by more.
    """
    sd = np.sqrt(observed.noise + variance)
    error, change = (observed.y - first) / sd, (second - first) / sd
    # Q(W) = |error - W change|^2
    misfit = error @ error - 2 * _WEIGHTS * (error @ change) + _WEIGHTS**2 * (change @ change)
    # A noise variance is integrated out, as the first model's is too large if it missed the signal.
    score = -(len(sd) * np.log(misfit.clip(1e-300)) if has_noise else misfit) / 2
    # p(W | y) is in proportion to exp(score / (1 + Delta)).
    probability = mix(score[:, None] / (1 + optimism_penalty))[1][:, 0]
    # Intervals and verdicts rest on the held-out predictions, so those are the least flattering:
    # from the worse end of the weight's 95% interval.
    ends = probability.cumsum().searchsorted([0.025, 0.975])
    cautious = _WEIGHTS[ends[score[ends].argmin()]]
    return Stack(float(_WEIGHTS @ probability), first + cautious * (second - first))
