"""A few numbers that tell the data of a fit from other data, or from another order of them."""

import numpy as np

from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._support.types import Floats

_PROBES = 3  # random sums, on all of which other data will not agree
_TOLERANCE = 1e-5  # the same data in single precision pass


def design_digest(design: Design, team: Team) -> Floats:
    """Random sums of the features in the first row, and of the fixed effects in the second."""
    # Digests are saved, and only this generator's stream is the same in every version of NumPy.
    rng, p = np.random.RandomState(0), design.features
    probes, weights = rng.uniform(-1, 1, (_PROBES, design.rows)), rng.uniform(-1, 1, design.columns)
    fixed_effects, weights[p:] = design.fixed @ weights[p:], 0
    return np.array([probes @ design.times(team, weights), probes @ fixed_effects])


def digests_agree(first: Floats, second: Floats) -> list[bool]:
    """Of the features, and of the fixed effects."""
    gap = np.linalg.norm(first - second, axis=1)
    return (gap <= _TOLERANCE * np.linalg.norm(first, axis=1)).tolist()
