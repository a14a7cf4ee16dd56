"""The weight between two models, from their leave-one-out predictions (Yao et al., 2018)."""

import numpy as np

from infhs._inference.sample_sites import mix
from infhs._linalg.gaussian_step import Posterior
from infhs._support.types import Floats

_WEIGHTS = (np.arange(200) + 0.5) / 200


def stacking_weight(first: Floats, second: Floats, posterior: Posterior, doubt: float) -> float:
    """Of the second: its posterior mean, from a uniform prior and the mixed predictions' score.

    Approximate leave-one-out predictions keep the features that all the samples chose, so their
    score can be too high by up to `doubt` nats. The score is tempered by that much, and the weight
    stays near a half unless one model leads by more. `posterior` is the first model's.
    """
    y, noise, _ = posterior.observed
    sd = np.sqrt(noise + posterior.leave_one_out()[1])
    error, change = (y - first) / sd, (second - first) / sd
    score = _WEIGHTS * (error @ change) - _WEIGHTS**2 * (change @ change) / 2
    return float(_WEIGHTS @ mix(score[:, None] / (1 + doubt))[1][:, 0])
