"""The sites, one sweep over them, and the test of convergence.

The symbols are those of section 3 of docs/methods.md. The formulas for a single site are in the
core, in sites/matching.c and sites/mixture.h.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from infhs._core.sites.tilted import Horseshoe, Matched, Totals
from infhs._engines.ep.duplicates import Duplicates
from infhs._engines.ep.hyperparameters import Gradients, HyperUpdate
from infhs._engines.ep.tuning import EPTuning
from infhs._linalg.gaussian_step import Posterior, largest
from infhs._models.inference.likelihoods import EPLikelihood, SiteUpdate
from infhs._support.types import Floats, Indices


class State(NamedTuple):
    """All that EP iterates on. Each part is one vector, so that it can be extrapolated."""

    r: Floats  # the means of the features' sites N(r, d), and then of the fixed effects' priors
    d: Floats  # their variances
    hyper: Floats  # the hyperparameters, which `HyperUpdate.unpack` names
    likelihood: Floats  # the samples' sites and the family's own parameters

    @property
    def slab_width(self) -> float:
        """c."""
        return math.exp(self.hyper[0])


class Scales(NamedTuple):
    """What the hyperparameters give each group of equal columns."""

    log_scale: Floats  # log s_j
    fraction: Floats  # each feature's part of its group's scale
    ridge: Floats  # w_j

    def variances(self, state: State) -> Floats:
        """d + w: those of the whole coefficients' normal prior."""
        d = state.d.copy()
        d[: len(self.ridge)] += self.ridge
        return d


class Sweep(NamedTuple):
    """A state, its posterior, and the undamped update that those ask for."""

    state: State
    scales: Scales
    posterior: Posterior  # its `score` is g, and its `precision` is h
    matched: Matched  # each site's cavity and tilted moments
    totals: Totals  # sums over the sites
    gradients: Gradients
    hyper_step: Floats
    likelihood: SiteUpdate
    site_residual: float  # the largest change of a site, in posterior sds or in log units
    fixed_point_residual: float  # what a user would see of the whole update. `tol` bounds it

    def largest_sites(self, count: int, among: int | None = None) -> Indices:
        """By their degrees of freedom, before or after the update. The largest first."""
        size = np.maximum(self.matched.relative_variance, self.matched.capped_variance)[:among]
        sites = largest(size, count)
        return sites[np.argsort(-size[sites], kind="stable")]


@dataclass(frozen=True)
class Terms:
    """The exact prior and likelihood that the sites replace, and how each answers a posterior."""

    horseshoe: Horseshoe
    likelihood: EPLikelihood
    hyper: HyperUpdate
    duplicates: Duplicates
    redundancy: float  # R
    correlation: float  # max(R, R_0), of the features that compete for an effect
    tuning: EPTuning
    multiplicity: Floats | None = None  # how many features each site stands for, if not one

    def log_scales(self, hyper: Floats) -> Floats:
        """log s_j of each group of equal columns, without any offset."""
        return self.duplicates.merge(self.hyper.log_scales(self.hyper.unpack(hyper)))[0]

    def scales(self, state: State, offset: Floats | None = None) -> Scales:
        """`offset` is added to the features' log scales."""
        hyper, model = self.hyper.unpack(state.hyper), self.hyper.model
        # log s_j = log tau + z_j' gamma
        if offset is None:
            own = self.hyper.log_scales(hyper)
        else:
            own = model.log_scales(hyper.theta, offset)
        log_scale, fraction = self.duplicates.merge(own)
        # w_j = omega s_j / sum(s)
        ridge = model.ridge_variances(hyper.ridge_variance, log_scale, self.multiplicity)
        return Scales(log_scale, fraction, ridge)

    def match(self, state: State, scales: Scales, posterior: Posterior) -> tuple[Matched, Totals]:
        """Each cavity N(r + g / h, 1 / h - d), and the moments of that times the horseshoe."""
        return self.horseshoe.match(
            posterior.precision,
            posterior.score,
            posterior.shrinkage,
            state.r,
            state.d,
            scales.ridge,
            scales.log_scale,
            state.slab_width,
            self.multiplicity,
        )

    def gradients(self, matched: Matched, totals: Totals, scales: Scales, slab: float) -> Gradients:
        """Of the log evidence along the hyperparameters, with the cavities held still."""
        gradient, information, curvature = matched.gradient, matched.information, matched.curvature
        model = self.hyper.model
        explained, ridge_dof = totals.ridge_squares, totals.ridge_dof  # A and B
        if model.has_ridge:
            # e_j loses (w_j / omega) (A - B) / 2: the share of omega that it takes from the others.
            ridge = scales.ridge if self.multiplicity is None else scales.ridge * self.multiplicity
            gradient = gradient - ridge * ((explained - ridge_dof) / 2 / ridge.sum())
            # A' = 2 max(R, R_0) B / (B + B') sum(t - capped t). Among correlated features EP picks
            # one and is too sure of it, so sparse effects would drive out a ridge component.
            share = ridge_dof / (ridge_dof + totals.sparse_dof or math.nan)
            explained += self.tuning.returned_variance * self.correlation * totals.capped * share
        by_log_slab, slab_size = totals.slab_gradient, totals.slab_size
        if spread := model.covariate_spread:
            factor = spread.at(scales.log_scale, slab, scales.ridge, self.multiplicity)
            # The sizes of its gradients bound its curvatures.
            gradient, curvature = gradient + factor.by_log_scale, curvature - factor.by_log_scale
            by_log_slab, slab_size = (
                by_log_slab + factor.by_log_slab,
                slab_size - factor.by_log_slab,
            )
            ridge_dof -= 2 * factor.by_log_ridge_variance
        if self.duplicates.found:
            gradient, information, curvature = (
                self.duplicates.divide(x, scales.fraction)
                for x in (gradient, information, curvature)
            )
        # Sums over the features, times (1, z_j) or its outer product.
        curvature, by_theta = model.project(curvature, gradient)
        information = model.information(information) if self.hyper.learns_kappa else 0 * curvature
        return Gradients(
            by_theta=by_theta,
            information=information,
            curvature=curvature,
            by_log_scale=gradient,
            by_log_slab=by_log_slab,
            slab_size=slab_size,
            ridge_squares=explained,
            ridge_dof=ridge_dof,
        )

    def propose(
        self,
        state: State,
        scales: Scales,
        posterior: Posterior,
        matched: Matched,
        totals: Totals,
        gradients: Gradients,
    ) -> Sweep:
        """Adds the updates of the samples' sites and the hyperparameters, and measures them all."""
        update = self.likelihood.update(state.likelihood, posterior)
        hyper_step, on_a_plateau = self.hyper.step(self.hyper.unpack(state.hyper), gradients)
        of_features, of_samples = totals.fixed_point_residual, update.fixed_point_residual
        of_hyperparameters = float(np.abs(hyper_step).max())
        if not math.isfinite(of_features + of_samples + of_hyperparameters):
            raise FloatingPointError("expectation propagation overflowed; rescale X or y")

        # The test of convergence. Hyperparameters move slowly, so what counts is where they go.
        slow_step = float(np.abs(hyper_step[: self.hyper.sets.start]).max())
        remaining = max(of_features, of_samples, self.tuning.sweeps_ahead * slow_step)
        # Among features that repeat one another, no prediction shows which take the effects.
        visible = remaining * max(1 - self.redundancy, self.tuning.least_resolution)
        return Sweep(
            state=state,
            scales=scales,
            posterior=posterior,
            matched=matched,
            totals=totals,
            gradients=gradients,
            hyper_step=hyper_step,
            likelihood=update,
            site_residual=max(of_features, of_samples),
            fixed_point_residual=max(visible, of_samples, of_hyperparameters, on_a_plateau),
        )
