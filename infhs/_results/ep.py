"""The result of expectation propagation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from infhs._core.runtime.threads import core_threads
from infhs._core.sites.tilted import Horseshoe
from infhs._results.base import tail_probabilities
from infhs._results.normal import NormalResult
from infhs._support.types import Floats, Indices


@dataclass(frozen=True, eq=False)
class Cavities:
    """In the engines' units, what the data say of each coefficient, and the scales of its prior."""

    mean: Floats
    variance: Floats
    log_scale: Floats
    slab: float
    duplicated: NDArray[np.bool_]  # then the rest describes the sum over the copies
    dense: Floats | None = None  # the fraction of `variance` that is the feature's dense part


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EPResult(NormalResult):
    """`tau`, `gamma` and `sigma` are posterior modes. `codata_table()` has the fold changes.

    Attributes:
        loo: for each training sample, the mean outcome, the probability of class 1 or the risk
            score, predicted from the others. It is optimistic, as the prior's parameters saw the
            sample.
        log_evidence: log p(y). Compare fits to the same y, such as with and without co-data.
        mismatch: how far each sweep was from the fixed point, in the units of `tol`.
    """

    method = "Expectation propagation"

    loo: Floats
    log_evidence: float
    mismatch: Floats
    cavities: Cavities

    def _interval(self, features: Indices, level: float) -> Floats:
        """Quantiles of cavity times prior, which is far from normal for a doubtful feature."""
        scaling, cavities = self.covariance.scaling, self.cavities
        varies = np.isin(features, scaling.kept)
        at = scaling.kept.searchsorted(features[varies])
        mixture = cavities.mean[at], cavities.variance[at], cavities.log_scale[at], cavities.slab
        dense = None if cavities.dense is None else cavities.dense[at]
        with core_threads(None) as team:
            found = Horseshoe(team, self.prior.df).limits(
                *mixture, tail_probabilities(level)[0], dense
            )
        # Another copy may carry the whole effect.
        found[0, cavities.duplicated[at] & (found[0] > 0)] = 0
        found[1, cavities.duplicated[at] & (found[1] < 0)] = 0
        limits = np.zeros((len(features), 2))
        limits[varies] = (found * (scaling.factor[at] * scaling.y_scale)).T
        return limits

    def _diagnostics(self) -> list[str]:
        return [f"log evidence {self.log_evidence:.2f}"]
