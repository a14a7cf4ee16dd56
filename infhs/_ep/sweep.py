"""One sweep: how far the sites are from matching their tilted moments, and a step towards that."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from infhs._core.runtime.team import Team
from infhs._core.sites.tilted import Horseshoe, Tilted
from infhs._ep.duplicates import Duplicates
from infhs._families.base import Family
from infhs._inference.likelihoods import SiteUpdate
from infhs._inputs.problem import Problem
from infhs._linalg.gaussian_step import Posterior, solver_for
from infhs._priors import ScalePrior
from infhs._priors.base import noise_prior
from infhs._priors.scale.hyper import HyperUpdate
from infhs._priors.scale.model import ScaleModel
from infhs._support.types import Floats, Indices

_LONGEST_HYPER_STEP = 1.0
_LARGEST_LIKELIHOOD_STEP = 0.8
_TINY = 1e-150
# Correlated features answer a change of scale together, which still cavities do not show. This
# much curvature per degree of freedom stands in for that.
_SHARED_CURVATURE = 0.5
_TRUSTED_MISMATCH = 0.5


class State(NamedTuple):
    """Each coefficient's prior stands in as the site N(r, d). The unshrunk ones come last."""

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
        self.hyper = HyperUpdate(self.model)
        self.likelihood = family.for_ep(problem, noise_prior(prior, problem))

    def start(self) -> State:
        """Sites with about the prior's variance."""
        slab = self.model.slab_width
        d = np.full(self.solver.design.columns, self.problem.units.wide_variance)
        d[: self.p] = slab * min(slab, self.model.tau_scale)
        return State(np.zeros(len(d)), d, self.hyper.start(), self.likelihood.start())

    def assess(self, state: State) -> Sweep:
        p, hyper = self.p, self.hyper.unpack(state.hyper)
        observed = self.likelihood.observations(state.likelihood)
        posterior = self.solver.condition(state.d, observed, state.r)
        # With h = x' K^-1 x and the score g, the cavity is N(r + g / h, 1 / h - d).
        total = 1 / np.maximum(posterior.precision[:p], _TINY)
        offset = posterior.score[:p] * total
        mean, variance = state.r[:p] + offset, posterior.shrinkage[:p] * total
        log_scale, fraction = self.duplicates.merge(self.model.log_scales(hyper.theta))
        tilted = self.horseshoe.tilt(mean, variance, log_scale, math.exp(hyper.log_slab))
        relative = state.d[:p] / total
        mean_gap = mean * tilted.relative_mean - state.r[:p] - relative * offset
        curvature = np.maximum(tilted.slope**2, tilted.curvature) + _SHARED_CURVATURE * relative
        slope, curvature = (self.duplicates.divide(x, fraction) for x in (tilted.slope, curvature))
        hyper_step = self.hyper.step(hyper, slope, curvature, tilted.slab_slope)
        update = self.likelihood.update(state.likelihood, posterior, state.d)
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
