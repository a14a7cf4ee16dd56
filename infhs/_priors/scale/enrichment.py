"""Many gene sets, of which few matter: each multiplies its members' scales by 1, or by much more.

A feature's marginal likelihood is nearly linear in its scale. So raising its log scale by t
multiplies that by 1 + slope (e^t - 1), and every set's posterior follows from sparse products.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from infhs._inference.sample_sites import mix
from infhs._support.types import Floats

_EFFECTS = np.arange(0, 5.01, 0.25)
_TYPICAL_EFFECT, _EFFECT_SD, _EXPECTED_SETS = 2.0, 1.2, 2.0
# Sets that overlap compete for the same features, so the likeliest are updated one by one.
_SEQUENTIAL, _SCREENED_AT = 24, [0, 3, 6, 9, 12, 16, 20]
_LEAST_RATIO = 0.02


class SetPosterior(NamedTuple):
    mean: Floats
    sd: Floats
    log_evidence: float  # of the sets' prior, beside holding the effects at their means


def _log_ratio(slope: Floats, change: Floats) -> Floats:
    """A row per feature, and a column per change of its log scale."""
    return np.log(np.maximum(1 + slope[:, None] * np.expm1(change), _LEAST_RATIO))


class Enrichment:
    def __init__(self, memberships: list[Any], p: int) -> None:
        empty = scipy.sparse.csr_array((p, 0))
        self.by_feature = scipy.sparse.hstack([empty, *memberships], format="csr", dtype=np.float64)
        self.by_set, self.count = self.by_feature.T.tocsr(), self.by_feature.shape[1]
        slab = np.exp(-(((_EFFECTS[1:] - _TYPICAL_EFFECT) / _EFFECT_SD) ** 2) / 2)
        odds = _EXPECTED_SETS / max(self.count, 1)
        self.log_prior = np.log(np.append(1, odds * slab / slab.sum()))[:, None] - math.log1p(odds)
        # From the log likelihood at a few effects to all of them.
        knots = _EFFECTS[_SCREENED_AT]
        self.interpolate = np.array([np.interp(_EFFECTS, knots, x) for x in np.eye(len(knots))]).T

    def log_scales(self, effects: Floats) -> Floats:
        return self.by_feature @ effects

    def update(self, effects: Floats, slope: Floats) -> SetPosterior:
        """Given each feature's slope along its log scale, with the sets at these effects."""
        slope = np.minimum(slope, 0.999)
        screened = self.by_set @ _log_ratio(slope, _EFFECTS[_SCREENED_AT])
        log_norm, weight = mix(self.log_prior + self.interpolate @ screened.T)
        mean = _EFFECTS @ weight
        starts, members = self.by_set.indptr, self.by_set.indices
        for k in np.argsort(-(effects + 0.01 * mean), kind="stable")[:_SEQUENTIAL]:
            own = members[starts[k] : starts[k + 1]]
            log_likelihood = _log_ratio(slope[own], _EFFECTS - effects[k]).sum(axis=0)
            log_norm[k : k + 1], weight[:, k : k + 1] = mix(
                self.log_prior + log_likelihood[:, None]
            )
            mean[k] = _EFFECTS @ weight[:, k]
            growth = math.exp(mean[k] - effects[k])
            slope[own] *= growth / np.maximum(1 + slope[own] * (growth - 1), _LEAST_RATIO)
        variance = np.maximum(_EFFECTS**2 @ weight - mean * mean, 0)
        return SetPosterior(mean, np.sqrt(variance), float(log_norm.sum()))
