"""Many gene sets, of which few matter: each multiplies its members' scales by 1, or by much more.

A feature's marginal likelihood is nearly linear in its scale. So raising its log scale by t
multiplies that by 1 + gradient (e^t - 1), and every set's posterior follows from sparse products.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from infhs._engines.ep.tuning import EPTuning
from infhs._models.inference.sample_sites import mix
from infhs._support.types import Floats

_EFFECTS = np.arange(0, 5.01, 0.25)  # that a set can have on its members' log scales
# Their prior: a set that matters raises the scales from about 2 to 25 times, and few do.
_TYPICAL_EFFECT, _EFFECT_SD, _EXPECTED_SETS = 2.0, 1.2, 2.0
# The changes of a set's effect at which its likelihood is computed. Between them it is taken as
# linear in the scale.
_CHANGES = np.array([-5, -2, -1, -0.4, 0, 0.4, 1, 1.75, 2.5, 3.25, 4, 5])
_LEAST_RATIO = 0.02  # of a member's likelihood, as the linear form would turn negative


class SetPosterior(NamedTuple):
    mean: Floats
    sd: Floats
    log_evidence: float  # of the sets' prior, beside holding the effects at their means


def _log_ratio(gradient: Floats, change: Floats) -> Floats:
    """A row per feature, and a column per change of its log scale."""
    return np.log(np.maximum(1 + gradient[:, None] * np.expm1(change), _LEAST_RATIO))


class Enrichment:
    def __init__(self, memberships: list[Any], tuning: EPTuning) -> None:
        self.tuning = tuning
        self.by_feature = scipy.sparse.hstack(memberships, format="csr", dtype=np.float64)
        self.by_set, self.count = self.by_feature.T.tocsr(), self.by_feature.shape[1]
        slab = np.exp(-(((_EFFECTS[1:] - _TYPICAL_EFFECT) / _EFFECT_SD) ** 2) / 2)
        odds = _EXPECTED_SETS / max(self.count, 1)
        self.log_prior = np.log(np.append(1, odds * slab / slab.sum()))[:, None] - math.log1p(odds)
        self.pace, self.last_gap = (
            np.full(self.count, tuning.fastest_set_pace),
            np.zeros(self.count),
        )

    def log_scales(self, effects: Floats) -> Floats:
        return self.by_feature @ effects

    def step(self, effects: Floats, gradient: Floats) -> Floats:
        """Towards the effects' means. Genes that are expressed together soon have no use for a
        larger scale, which their gradients do not foretell. So a set that overshoots slows down, as
        in Rprop (Riedmiller and Braun, 1993)."""
        gap = (self.update(effects, gradient).mean - effects).clip(-1, 1)
        tuning, has_overshot = self.tuning, gap * self.last_gap < 0
        factor = np.where(has_overshot, tuning.set_pace_loss, tuning.set_pace_gain)
        self.pace, self.last_gap = np.minimum(self.pace * factor, tuning.fastest_set_pace), gap
        return self.pace * gap

    def update(self, effects: Floats, gradient: Floats) -> SetPosterior:
        """Given each feature's gradient along its log scale, with the sets at these effects."""
        gradient = np.minimum(gradient, 0.999)
        table = self.by_set @ _log_ratio(gradient, _CHANGES)
        knot = np.interp(
            np.exp(_EFFECTS - effects[:, None]), np.exp(_CHANGES), range(len(_CHANGES))
        )
        below = np.minimum(knot.astype(np.int64), len(_CHANGES) - 2)
        low, high = (np.take_along_axis(table, at, axis=1) for at in (below, below + 1))
        log_posterior = self.log_prior + (low + (knot - below) * (high - low)).T
        log_norm, weight = mix(log_posterior)
        mean = _EFFECTS @ weight
        variance = np.maximum(_EFFECTS**2 @ weight - mean * mean, 0)
        return SetPosterior(mean, np.sqrt(variance), float(log_norm.sum()))
