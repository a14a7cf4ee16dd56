"""From a linear predictor to the mean of the outcome."""

import math

import numpy as np
from scipy.special import erfcx, expit, ndtr

from infhs._support.types import Floats

FAMILIES = ("gaussian", "probit", "logit")

# The logistic distribution is a normal whose sd is twice a Kolmogorov variable. The trapezoid
# rule in its logarithm turns logit into a mixture of probits, with an error under 1e-10.
LOGIT_SCALES = 2 * np.exp(np.arange(-1.5, 1.45, 0.1))
_TERMS = np.arange(1, 40)[:, None]
LOGIT_WEIGHTS = np.abs(
    (
        (-1.0) ** _TERMS
        * (_TERMS * LOGIT_SCALES) ** 2
        * np.exp(-((_TERMS * LOGIT_SCALES) ** 2) / 2)
    ).sum(axis=0)
)
LOGIT_WEIGHTS /= LOGIT_WEIGHTS.sum()


def inverse_mills(z: Floats) -> Floats:
    """The normal density over its distribution function, exact far into the tails."""
    return math.sqrt(2 / math.pi) / erfcx(z * -math.sqrt(0.5))


def probability(family: str, predictor: Floats) -> Floats:
    return ndtr(predictor) if family == "probit" else expit(predictor)


def mean_probability(family: str, mean: Floats, variance: Floats) -> Floats:
    """The probability of class 1 when the linear predictor is normal."""
    if family == "probit":
        return ndtr(mean / np.sqrt(1 + variance))
    mixture = ndtr(mean[:, None] / np.sqrt(LOGIT_SCALES**2 + variance[:, None])) @ LOGIT_WEIGHTS
    return np.minimum(mixture, 1)
