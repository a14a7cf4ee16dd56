"""Central intervals."""

import numpy as np
from scipy.special import ndtri

from infhs._support.checks import check_fraction
from infhs._support.types import Floats


def tail_probabilities(level: float) -> Floats:
    check_fraction("level", level)
    return np.array([(1 - level) / 2, (1 + level) / 2])


def normal_interval(mean: Floats, sd: Floats, level: float) -> Floats:
    return mean[:, None] + sd[:, None] * ndtri(tail_probabilities(level))
