"""Moves that switch effects on and off, with all coefficients integrated out.

Given its coefficient, a local scale moves in small steps, and the other coefficients have already
taken up what a small one leaves. So a chain would keep to the features that it found first.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import solve_triangular

from infhs._models.inference.regression import Factor, Regression
from infhs._support.types import Floats, Indices


class Switches(NamedTuple):
    features: Indices
    local: Floats  # the proposed 1 / lambda^2
    log_ratio: Floats  # of the prior and the proposal


def _tail(limit: Floats, df: float) -> Floats:
    """The probability that a half-t variable exceeds the limit."""
    return np.arctan(1 / limit) * (2 / np.pi) if df == 1 else 2 * special.stdtr(df, -limit)


def propose_switches(
    local: Floats, limit: Floats, df: float, proposals: int, rng: np.random.Generator
) -> Switches:
    """Each lambda above its limit is offered a draw of its prior below it. Some of the others are
    offered one above it, the more often the likelier that is."""
    tail = _tail(limit, df).clip(1e-100, 1 - 1e-9)
    odds, is_on = tail / (1 - tail), local * limit * limit < 1
    root = np.sqrt(odds)
    offered = np.minimum(root * (proposals / root.sum()), 0.5)
    # Thinning both directions alike leaves the ratio, and bounds the work if most are on.
    rate = min(proposals / tail.sum(), 1)
    at = rng.permutation(
        np.flatnonzero(rng.random(len(local)) < rate * np.where(is_on, 1, offered))
    )
    is_on, tail, uniform = is_on[at], tail[at], 1 - rng.random(len(at))
    beyond = np.where(is_on, tail + (1 - tail) * uniform, tail * uniform).clip(max=1 - 1e-12)
    new = np.tan(np.pi / 2 * beyond) ** 2 if df == 1 else special.stdtrit(df, beyond / 2) ** -2
    return Switches(at, new, np.log(odds[at] / offered[at]) * np.where(is_on, -1, 1))


def accept_in_turn(
    regression: Regression, factor: Factor, features: Indices, change: Floats, needed: Floats
) -> Indices:
    """Takes each change of a feature's variance that adds more than is `needed` to the log
    likelihood, given those taken before it. Returns their positions. For wide data only."""
    white = solve_triangular(
        factor.lower, regression.design.take(features), lower=True, check_finite=False
    )
    score, precision = factor.white @ white, np.einsum("ij,ij->j", white, white)
    couplings, weights = np.empty((len(features),) * 2), np.empty(len(features))
    taken: list[int] = []
    a = -1
    while True:
        growth = np.maximum(1 + change * precision, 1e-14)
        gain = change * score * score / growth - np.log(growth)
        if not (later := (gain[a + 1 :] > 2 * needed[a + 1 :]).nonzero()[0]).size:
            return np.array(taken, dtype=np.int64)
        a, k = a + 1 + int(later[0]), len(taken)
        coupling = white[:, a] @ white - (weights[:k] * couplings[:k, a]) @ couplings[:k]
        couplings[k], weights[k] = coupling, change[a] / growth[a]
        score -= coupling * (weights[k] * score[a])
        precision -= weights[k] * coupling * coupling
        taken.append(a)
