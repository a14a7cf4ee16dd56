"""One sweep: how far the sites are from matching their tilted moments."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from infhs._core.sites.tilted import Horseshoe, Matched, Totals
from infhs._engines.ep.duplicates import Duplicates
from infhs._engines.ep.hyperparameters import HyperUpdate, Slopes
from infhs._linalg.gaussian_step import Posterior, largest
from infhs._models.inference.likelihoods import EPLikelihood, SiteUpdate
from infhs._support.types import Floats, Indices

_RETURNED = 2.0
_SWEEPS_AHEAD, _LEAST_RESOLUTION = 10, 0.1


class State(NamedTuple):
    """Each sparse effect's prior stands in as the site N(r, d). The unshrunk ones come last."""

    r: Floats
    d: Floats
    hyper: Floats
    likelihood: Floats


class Scales(NamedTuple):
    """Of each group of copies, but for `fraction`, which is each feature's part of its group."""

    log_scale: Floats
    fraction: Floats
    dense: Floats  # its part of omega

    def variances(self, state: State) -> Floats:
        """Of the whole coefficients' normal prior."""
        d = state.d.copy()
        d[: len(self.dense)] += self.dense
        return d


class Sweep(NamedTuple):
    state: State
    scales: Scales
    posterior: Posterior
    matched: Matched
    totals: Totals
    slopes: Slopes
    hyper_step: Floats
    likelihood: SiteUpdate
    site_mismatch: float  # the largest undamped change, in posterior sds or in log units
    mismatch: float  # what a user would see of that, and of the prior's parameters'

    def largest_sites(self, count: int, among: int | None = None) -> Indices:
        """The largest first."""
        size = np.maximum(self.matched.relative_variance, self.matched.capped_variance)[:among]
        sites = largest(size, count)
        return sites[np.argsort(-size[sites], kind="stable")]


@dataclass(frozen=True)
class Terms:
    """The exact terms that the sites stand in for, and how each answers a normal posterior."""

    horseshoe: Horseshoe
    likelihood: EPLikelihood
    hyper: HyperUpdate
    duplicates: Duplicates
    redundancy: float
    likeness: float  # of the features that compete for an effect: that, or what chance gives
    multiplicity: Floats | None = None  # how many features each site stands for, if not one

    def scales(self, state: State, offset: Floats | None = None) -> Scales:
        """`offset` is added to the features' log scales."""
        hyper, model = self.hyper.unpack(state.hyper), self.hyper.model
        own = (
            self.hyper.log_scales(hyper)
            if offset is None
            else model.log_scales(hyper.theta, offset)
        )
        log_scale, fraction = self.duplicates.merge(own)
        dense = model.dense_variances(hyper.dense_variance, log_scale, self.multiplicity)
        return Scales(log_scale, fraction, dense)

    def match(self, state: State, scales: Scales, posterior: Posterior) -> tuple[Matched, Totals]:
        return self.horseshoe.match(
            posterior.precision,
            posterior.score,
            posterior.shrinkage,
            state.r,
            state.d,
            scales.dense,
            scales.log_scale,
            math.exp(state.hyper[0]),
            self.multiplicity,
        )

    def slopes(self, matched: Matched, totals: Totals, scales: Scales) -> Slopes:
        slope, information, curvature = matched.slope, matched.information, matched.curvature
        squares, freedom, model = totals.dense_squares, totals.dense_freedom, self.hyper.model
        if model.has_dense:
            # A larger scale takes a larger part of omega, which the other features lose.
            dense = scales.dense if self.multiplicity is None else scales.dense * self.multiplicity
            slope = slope - dense * ((squares - freedom) / 2 / dense.sum())
            # Among correlated features EP picks one and is too sure of it, so sparse effects would
            # drive out a dense part that is there. It gets back its part of the capped variance.
            part = freedom / (freedom + totals.sparse_freedom or math.nan)
            squares += _RETURNED * self.likeness * totals.capped * part
        if self.duplicates.found:
            slope, information, curvature = (
                self.duplicates.divide(x, scales.fraction) for x in (slope, information, curvature)
            )
        curvature, by_theta = model.project(curvature, slope)
        information = model.information(information) if self.hyper.learns_kappa else 0 * curvature
        slab = totals.slab_slope, totals.slab_size
        return Slopes(by_theta, information, curvature, slope, *slab, squares, freedom)

    def sweep(
        self,
        state: State,
        scales: Scales,
        posterior: Posterior,
        matched: Matched,
        totals: Totals,
        slopes: Slopes,
    ) -> Sweep:
        update = self.likelihood.update(state.likelihood, posterior)
        hyper_step, creeping = self.hyper.step(self.hyper.unpack(state.hyper), slopes)
        gaps = totals.mismatch, update.mismatch, float(np.abs(hyper_step).max())
        if not math.isfinite(sum(gaps)):
            raise FloatingPointError("expectation propagation overflowed; rescale X or y")
        # The prior's parameters move slowly, and what counts is where they are going.
        slow = float(np.abs(hyper_step[: self.hyper.sets.start]).max())
        remaining = max(*gaps[:2], _SWEEPS_AHEAD * slow)
        # Among features that repeat one another, no prediction shows which take the effects.
        visible = remaining * max(1 - self.redundancy, _LEAST_RESOLUTION)
        found = state, scales, posterior, matched, totals, slopes, hyper_step, update
        return Sweep(
            *found, site_mismatch=max(gaps[:2]), mismatch=max(visible, *gaps[1:], creeping)
        )
