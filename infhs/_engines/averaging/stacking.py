"""The weight between two models, from their leave-one-out predictions (Yao et al., 2018).

Those are approximate, and keep the features that all the samples chose. So each model's score can
be too high: EP's among linked features, and the sampler's where the effects are many.
"""

from typing import NamedTuple

import numpy as np

from infhs._linalg.gaussian_step import Observations
from infhs._models.inference.sample_sites import mix
from infhs._support.types import Floats

_WEIGHTS = (np.arange(200) + 0.5) / 200


class Stack(NamedTuple):
    weight: float  # of the second model
    held_out: Floats


def stack(
    first: Floats,
    second: Floats,
    observed: Observations,
    variance: Floats,
    doubt: float,
    has_noise: bool,
) -> Stack:
    """The weight is a posterior mean, from a uniform prior and the mixed predictions' score.

    The score is tempered by `doubt`, the nats by which it may be too high, so the weight stays near
    a half unless one model leads by more. `variance` is that of the first's predictors.
    """
    y, noise, _ = observed
    sd = np.sqrt(noise + variance)
    error, change = (y - first) / sd, (second - first) / sd
    misfit = error @ error - 2 * _WEIGHTS * (error @ change) + _WEIGHTS**2 * (change @ change)
    # A noise variance is integrated out, as the first model's is too large if it missed the signal.
    score = -(len(y) * np.log(misfit.clip(1e-300)) if has_noise else misfit) / 2
    probability = mix(score[:, None] / (1 + doubt))[1][:, 0]
    # Intervals and verdicts rest on the held-out predictions, so those are the least flattering:
    # from the worse end of the weight's 95% interval.
    ends = probability.cumsum().searchsorted([0.025, 0.975])
    cautious = _WEIGHTS[ends[score[ends].argmin()]]
    return Stack(float(_WEIGHTS @ probability), first + cautious * (second - first))
