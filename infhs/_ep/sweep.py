"""One sweep: how far the sites are from matching their tilted moments, and a step towards that."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from infhs._core.runtime.team import Team
from infhs._core.sites.tilted import Horseshoe, Tilted
from infhs._ep.duplicates import Duplicates
from infhs._ep.redundancy import redundancy
from infhs._families.base import Family
from infhs._inference.likelihoods import SiteUpdate
from infhs._inputs.problem import Problem
from infhs._linalg.gaussian_step import Posterior, solver_for
from infhs._priors import ScalePrior
from infhs._priors.base import noise_prior
from infhs._priors.scale.hyper import HyperUpdate, Slopes
from infhs._priors.scale.model import ScaleModel
from infhs._support.types import Floats, Indices

_LONGEST_HYPER_STEP = 1.0
_LARGEST_LIKELIHOOD_STEP = 0.8
_TINY = 1e-150
# Correlated features answer a change of scale together, which still cavities do not show. This
# much curvature per degree of freedom stands in for that.
_SHARED_CURVATURE = 0.5
_DENSE_CURVATURE = 0.25
_TRUSTED_MISMATCH = 0.5
_RETURNED = 2.0


class State(NamedTuple):
    """Each sparse effect's prior stands in as the site N(r, d). The unshrunk ones come last."""

    r: Floats
    d: Floats
    hyper: Floats
    likelihood: Floats


class Damping(NamedTuple):
    """The fraction of each update that is taken."""

    sites: float  # of the sites that move in parallel
    hyper: float
    sequential: int  # how many of the largest sites move one after another instead
    passes: int
    means: float  # of those, in each pass
    variances: float


@dataclass(frozen=True)
class Sweep:
    """A relative mean or variance is over the cavity's."""

    state: State
    posterior: Posterior
    dense: Floats  # each feature's part of omega
    slopes: Slopes
    cavity_mean: Floats
    cavity_variance: Floats
    log_scale: Floats
    relative_variance: Floats  # of the posterior
    tilted: Tilted
    mean_gap: Floats  # the tilted mean less the posterior's
    hyper_step: Floats
    likelihood: SiteUpdate
    site_mismatch: float  # the largest undamped change, in posterior sds or in log units
    mismatch: float  # the same, with the prior's parameters


class Propagation:
    def __init__(self, problem: Problem, family: Family, prior: ScalePrior, team: Team) -> None:
        self.problem, self.family, self.team = problem, family, team
        self.duplicates = Duplicates(problem, team)
        self.p = self.duplicates.count
        self.model = ScaleModel(problem, prior, team)
        self.horseshoe = Horseshoe(team, prior.df)
        self.solver = solver_for(self.duplicates.design, team, single_precision=True)
        self.redundancy = redundancy(self.solver.design, team) if self.model.has_dense else 0.0
        self.hyper = HyperUpdate(self.model)
        self.likelihood = family.for_ep(problem, noise_prior(prior, problem))

    def start(self) -> State:
        """Sites with about the prior's variance."""
        slab = self.model.slab_width
        d = np.full(self.solver.design.columns, self.problem.units.wide_variance)
        d[: self.p] = slab * min(slab, self.model.tau_scale)
        return State(
            np.zeros(len(d)), d, self.hyper.start(self.redundancy), self.likelihood.start()
        )

    def _slopes(
        self,
        tilted: Tilted,
        relative: Floats,
        dense: Floats,
        posterior: Posterior,
        fraction: Floats,
    ) -> Slopes:
        slope, g, h = tilted.slope, posterior.score[: self.p], posterior.precision[: self.p]
        information = np.maximum(slope**2, tilted.curvature)
        shared, squares, freedom = _SHARED_CURVATURE * relative, 0.0, 0.0
        if self.model.has_dense:
            # Along a feature's log dense variance w, the slope is w (g^2 - h) / 2.
            own_squares, own_freedom = dense * g * g, dense * h
            squares, freedom = float(own_squares.sum()), float(own_freedom.sum())
            own = (own_squares - own_freedom) / 2
            # A larger scale takes a larger part of omega, which the other features lose.
            slope = slope + own - dense * ((squares - freedom) / 2 / dense.sum())
            information += own * own
            shared += _DENSE_CURVATURE * own_freedom
            # Among correlated features EP picks one and is too sure of it, so sparse effects would
            # drive out a dense part that is there. It gets back its part of the capped variance.
            capped = float(np.sum(tilted.relative_variance - tilted.capped_variance))
            squares += _RETURNED * self.redundancy * capped * freedom / (freedom + relative.sum())
        per_group = slope, information + relative * relative, information + shared
        slope, information, curvature = (self.duplicates.divide(x, fraction) for x in per_group)
        return Slopes(slope, information, curvature, tilted.slab_slope, squares, freedom)

    def assess(self, state: State) -> Sweep:
        p, hyper = self.p, self.hyper.unpack(state.hyper)
        log_scale, fraction = self.duplicates.merge(self.hyper.log_scales(hyper))
        dense, d = self.model.dense_variances(hyper.dense_variance, log_scale), state.d.copy()
        d[:p] += dense
        posterior = self.solver.condition(
            d, self.likelihood.observations(state.likelihood), state.r
        )
        # With h = x' K^-1 x and the score g, the sparse part's cavity is N(r + g / h, 1 / h - d).
        total = 1 / np.maximum(posterior.precision[:p], _TINY)
        offset = posterior.score[:p] * total
        mean, variance = state.r[:p] + offset, posterior.shrinkage[:p] * total + dense
        tilted = self.horseshoe.tilt(mean, variance, log_scale, math.exp(hyper.log_slab))
        relative = state.d[:p] / total
        mean_gap = mean * tilted.relative_mean - state.r[:p] - relative * offset
        slopes = self._slopes(tilted, relative, dense, posterior, fraction)
        hyper_step = self.hyper.step(hyper, slopes)
        update = self.likelihood.update(state.likelihood, posterior, d)
        ratio = tilted.capped_variance / relative
        wider = variance * np.maximum(relative, tilted.capped_variance)
        gaps = [
            np.sqrt((mean_gap * mean_gap / wider).max(initial=0)),
            np.log(max(ratio.max(initial=1), 1 / ratio.min(initial=1))) / 2,
            update.mismatch,
        ]
        return Sweep(
            state=state,
            posterior=posterior,
            dense=dense,
            slopes=slopes,
            cavity_mean=mean,
            cavity_variance=variance,
            log_scale=log_scale,
            relative_variance=relative,
            tilted=tilted,
            mean_gap=mean_gap,
            hyper_step=hyper_step,
            likelihood=update,
            site_mismatch=float(max(gaps)),
            mismatch=float(np.maximum.reduce([*gaps, np.abs(hyper_step).max()])),
        )

    def largest_sites(self, sweep: Sweep, count: int) -> Indices:
        if count >= self.p:
            return np.arange(self.p)
        size = np.maximum(sweep.relative_variance, sweep.tilted.capped_variance)
        return np.sort(size.argpartition(-count)[-count:])

    def _in_parallel(self, sweep: Sweep, damping: float) -> tuple[Floats, Floats]:
        """Damped in the space of moments, where a site's variance stays positive."""
        p, state, tilted = self.p, sweep.state, sweep.tilted
        relative = sweep.relative_variance
        relative = relative + damping * (tilted.capped_variance - relative)
        shift = (
            sweep.cavity_mean * (tilted.relative_mean - relative) - (1 - damping) * sweep.mean_gap
        )
        r, d, shrinkage = state.r.copy(), state.d.copy(), np.maximum(1 - relative, 1e-12)
        np.divide(shift, shrinkage, out=r[:p])
        np.divide(sweep.cavity_variance * relative, shrinkage, out=d[:p])
        return r, d

    def _in_sequence(self, sweep: Sweep, damping: Damping, sites: Indices) -> tuple[Floats, Floats]:
        """Correlated sites that move at once overshoot together. One after another they settle,
        provided that their means move much faster than their variances."""
        r, d, tilted = sweep.state.r[sites], sweep.state.d[sites], sweep.tilted
        self.horseshoe.update_sequentially(
            sweep.posterior.coupling(sites),
            sweep.posterior.score[sites],
            r,
            d,
            sweep.log_scale[sites],
            tilted.relative_mean[sites],
            tilted.capped_variance[sites],
            math.exp(sweep.state.hyper[0]),
            damping.passes,
            damping.means,
            damping.variances,
        )
        return r, d

    def advance(self, sweep: Sweep, damping: Damping, largest: Indices) -> State:
        state, (r, d) = sweep.state, self._in_parallel(sweep, damping.sites)
        if len(largest):
            r[largest], d[largest] = self._in_sequence(sweep, damping, largest)
        # While the sites are far off, so is the slope that they give the prior's parameters.
        reach = _LONGEST_HYPER_STEP / (1 + (sweep.site_mismatch / _TRUSTED_MISMATCH) ** 2)
        step = damping.hyper / max(np.abs(sweep.hyper_step).max() / reach, 1)
        likelihood = self.likelihood.damp(
            state.likelihood, sweep.likelihood.state, min(damping.hyper, _LARGEST_LIKELIHOOD_STEP)
        )
        return State(r, d, state.hyper + step * sweep.hyper_step, likelihood)
