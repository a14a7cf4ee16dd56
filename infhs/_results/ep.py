"""The result of expectation propagation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from infhs._core.runtime.threads import core_threads
from infhs._core.sites.tilted import Horseshoe
from infhs._models.priors import ScalePrior
from infhs._results.covariance import Covariance
from infhs._results.intervals import tail_probabilities
from infhs._results.linear import Rows
from infhs._results.normal import NormalResult
from infhs._results.shared_prior import SharedPrior
from infhs._support.reporting import warn
from infhs._support.types import Floats, Indices

# The keys of `model_weights`.
NO_EFFECTS, HORSESHOE, SPIKE_AND_SLAB = "no effects", "horseshoe", "few effects"


@dataclass(frozen=True, eq=False)
class Swaps:
    """With each probability, a feature has this effect instead, as one moves to it or from it."""

    features: Indices
    probability: Floats
    mean: Floats
    sd: Floats

    def widen(self, limits: Floats, features: Indices, tail: float) -> None:
        """So that no more than about `tail` is left beyond either of these features' limits."""
        for k in np.flatnonzero((self.probability > tail) & np.isin(self.features, features)):
            own = features == self.features[k]
            reach = -ndtri(tail / self.probability[k]) * self.sd[k]
            limits[0, own] = np.minimum(limits[0, own], self.mean[k] - reach)
            limits[1, own] = np.maximum(limits[1, own], self.mean[k] + reach)


@dataclass(frozen=True, eq=False)
class Cavities:
    """In the engines' units, what the data say of each coefficient, and the scales of its prior."""

    mean: Floats
    variance: Floats
    log_scale: Floats
    slab: float
    duplicated: NDArray[np.bool_]  # then the rest describes the sum over the copies
    dense: Floats | None = None  # the fraction of `variance` that is the feature's ridge component
    # Not that of its group of copies, and with co-data effects that the other features gave.
    own_log_scale: Floats | None = None
    swaps: Swaps | None = None


@dataclass(frozen=True, eq=False)
class Rivals:
    """The mixture components that another model adds to the coefficients' posteriors, a row each.
    The name is part of the file format."""

    weight: Floats
    mean: Floats
    variance: Floats

    def of(self, features: Indices) -> Floats:
        return np.array([x[:, features] for x in (self.weight, self.mean, self.variance)])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EPResult(NormalResult):
    """`tau`, `gamma` and `sigma` are posterior modes. `codata_table()` has the fold changes.

    Attributes:
        loo: for each training sample, the mean outcome, the probability of class 1 or the risk
            score, predicted from the others. It is a little optimistic, as the prior's parameters
            saw the sample. Probabilities are after any calibration.
        loo_scores: the family's scores of those.
        log_evidence: log p(y) under the horseshoe. Compare fits to the same y, such as with and
            without co-data.
        model_weights: of the models that the result averages, which sum to 1: "no effects",
            "horseshoe", and in a result of `fit` "few effects", the spike-and-slab model.
        mismatch: the fixed-point residual of each sweep, which must fall below `tol`.
    """

    method = "Expectation propagation"

    prior: ScalePrior
    loo: Floats
    log_evidence: float
    mismatch: Floats
    cavities: Cavities
    loo_scores: Mapping[str, float] | None = None
    sample_sites: Mapping[str, Any] | None = None  # pseudo-observations, if y is not normal
    training_outcome: Mapping[str, Any] | None = None  # with any offset, strata or entry, for DSS
    outcome_digest: float | None = None
    design_digest: Floats | None = None
    model_weights: Mapping[str, float] = field(default_factory=lambda: {HORSESHOE: 1.0})
    rivals: Rivals | None = None
    null_probability: float = 0.5  # as the caller gave it; files up to format 3 do not say

    @property
    def _is_shared(self) -> bool:
        return isinstance(self.prior, SharedPrior)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A result that an earlier release pickled is the horseshoe alone."""
        vars(self).update(state)
        vars(self).setdefault("model_weights", {HORSESHOE: 1.0})

    def _interval(self, features: Indices, level: float) -> Floats:
        """Quantiles of cavity times prior, which is far from normal for a doubtful feature, mixed
        with the other models' posteriors. What none of them claims lies at 0."""
        scaling, cavities = self.covariance.scaling, self.cavities
        varies = np.isin(features, scaling.kept)
        at = scaling.kept.searchsorted(features[varies])
        mixture = cavities.mean[at], cavities.variance[at], cavities.log_scale[at], cavities.slab
        ridge = None if cavities.dense is None else cavities.dense[at]
        tail, weight = tail_probabilities(level)[0], self.model_weights[HORSESHOE]
        components = None if self.rivals is None else self.rivals.of(at)
        with core_threads(None) as team:
            found = Horseshoe(team, self.prior.df).limits(*mixture, tail, ridge, weight, components)
        if cavities.swaps is not None:
            cavities.swaps.widen(found, at, tail / weight)
        # Another copy may carry the whole effect.
        found[0, cavities.duplicated[at] & (found[0] > 0)] = 0
        found[1, cavities.duplicated[at] & (found[1] < 0)] = 0
        limits = np.zeros((len(features), 2))
        limits[varies] = (found * (scaling.factor[at] * scaling.y_scale)).T
        return limits

    def _predictive_covariance(self) -> Covariance | None:
        """Earlier releases averaged it over the strata's baseline hazards, and predictions need it
        given those. None if the result was saved without what that takes."""
        covariance, sites = self.covariance, self.sample_sites
        if covariance.is_given_nuisance or "stratum" not in (self.family_parameters or {}):
            return covariance
        if sites is None:
            return None if covariance.is_wide else covariance.given(None)
        return covariance if sites["nuisance"] is None else covariance.given(sites["nuisance"])

    def _predictor_variance(self, rows: Rows) -> Floats:
        if covariance := self._predictive_covariance():
            return covariance.predictor_variance(rows.X, rows.covariates)
        self.covariance.require_data()
        message = (
            "an earlier release saved this fit with strata and without its training data, so its "
            "curves leave out the uncertainty of the coefficients; fit it again to include that"
        )
        warn(UserWarning(message))
        return np.zeros(rows.X.shape[0])

    def _to_save(self, training_data: bool) -> Self:
        """The samples' sites would give their outcomes away."""
        saved = super()._to_save(training_data)
        if training_data:
            return saved
        covariance = saved._predictive_covariance() or saved.covariance
        return replace(saved, sample_sites=None, training_outcome=None, covariance=covariance)

    def _held_out_score(self) -> str:
        if not self.loo_scores:
            return ""
        measure, value = next(iter(self.loo_scores.items()))
        return f" Its leave-one-out {measure} is {value:.2f}."

    def _diagnostics(self) -> list[str]:
        names = {SPIKE_AND_SLAB: "spike-and-slab"}
        weights = ", ".join(f"{x:.0%} {names.get(k, k)}" for k, x in self.model_weights.items())
        return [f"log evidence {self.log_evidence:.2f}\nweights: {weights}"]
