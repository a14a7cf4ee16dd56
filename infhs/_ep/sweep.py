"""One sweep: how far the sites are from matching their tilted moments, and a step towards that."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from infhs._core.team import Team
from infhs._core.tilting import Horseshoe
from infhs._ep.duplicates import Duplicates
from infhs._ep.hyper import HyperUpdate
from infhs._ep.likelihoods import Target, likelihood_for
from infhs._inputs.problem import Problem
from infhs._priors import ScalePrior
from infhs._scale_model import ScaleModel
from infhs._support.types import Floats, Indices
from infhs._woodbury import Posterior, solver_for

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


class Pace(NamedTuple):
    sites: float  # the step of the sites that move at once
    hyper: float
    in_turn: int  # how many of the largest sites move one after another instead
    passes: int
    means: float  # the steps of those in each pass
    variances: float


@dataclass(frozen=True)
class Sweep:
    """A spread is a variance over the cavity's."""

    state: State
    posterior: Posterior
    noise: Floats
    cavity_mean: Floats
    cavity_variance: Floats
    log_scale: Floats
    spread: Floats
    tilted_shrink: Floats
    tilted_spread: Floats
    mean_gap: Floats
    hyper_step: Floats
    likelihood: Target
    site_mismatch: float  # the largest undamped change, in posterior sds or in log units
    mismatch: float  # the same, with the prior's parameters


class Propagation:
    def __init__(self, problem: Problem, prior: ScalePrior, team: Team) -> None:
        self.problem, self.team = problem, team
        self.duplicates = Duplicates(problem, team)
        self.p = self.duplicates.count
        self.model = ScaleModel(problem, prior, team)
        self.horseshoe = Horseshoe(team, prior.df)
        self.solver = solver_for(self.duplicates.design, team, rough=True)
        self.hyper = HyperUpdate(self.model)
        self.likelihood = likelihood_for(problem, prior, self.solver)

    def start(self) -> State:
        """Sites with about the prior's variance."""
        slab = self.model.slab_width
        d = np.full(self.solver.design.columns, self.problem.wide_variance)
        d[: self.p] = slab * min(slab, self.model.tau_scale)
        return State(np.zeros(len(d)), d, self.hyper.start(), self.likelihood.start())

    def assess(self, state: State) -> Sweep:
        p, hyper = self.p, self.hyper.unpack(state.hyper)
        y, noise = self.likelihood.observations(state.likelihood)
        posterior = self.solver.condition(state.d, noise, y, state.r)
        total = 1 / np.maximum(posterior.precision[:p], _TINY)
        offset = posterior.pull[:p] * total
        mean, variance = state.r[:p] + offset, posterior.share[:p] * total
        log_scale, share = self.duplicates.merge(self.model.log_scales(hyper.theta))
        shrink, _, tilted_spread, slope, curvature, slab_slope = self.horseshoe.tilt(
            mean, variance, log_scale, math.exp(hyper.log_slab)
        )
        spread = state.d[:p] / total
        mean_gap = mean * shrink - state.r[:p] - spread * offset
        bend = np.maximum(slope * slope, curvature) + _SHARED_CURVATURE * spread
        slope, bend = (self.duplicates.share_out(x, share) for x in (slope, bend))
        hyper_step = self.hyper.step(hyper, slope, bend, slab_slope)
        target = self.likelihood.target(state.likelihood, posterior, state.d)
        ratio = tilted_spread / spread
        gaps = [
            np.sqrt((mean_gap * mean_gap / (variance * np.maximum(spread, tilted_spread))).max()),
            np.log(max(ratio.max(), 1 / ratio.min())) / 2,
            target.mismatch,
        ]
        return Sweep(
            state=state,
            posterior=posterior,
            noise=noise,
            cavity_mean=mean,
            cavity_variance=variance,
            log_scale=log_scale,
            spread=spread,
            tilted_shrink=shrink,
            tilted_spread=tilted_spread,
            mean_gap=mean_gap,
            hyper_step=hyper_step,
            likelihood=target,
            site_mismatch=float(max(gaps)),
            mismatch=float(np.maximum.reduce([*gaps, np.abs(hyper_step).max()])),
        )

    def largest_sites(self, sweep: Sweep, count: int) -> Indices:
        if count >= self.p:
            return np.arange(self.p)
        size = np.maximum(sweep.spread, sweep.tilted_spread)
        return np.sort(size.argpartition(-count)[-count:])

    def advance(self, sweep: Sweep, pace: Pace, largest: Indices) -> State:
        """Damps in the space of moments, where a site's variance stays positive."""
        p, state = self.p, sweep.state
        spread = sweep.spread + pace.sites * (sweep.tilted_spread - sweep.spread)
        shift = (
            sweep.cavity_mean * (sweep.tilted_shrink - spread) - (1 - pace.sites) * sweep.mean_gap
        )
        r, d, share = state.r.copy(), state.d.copy(), np.maximum(1 - spread, 1e-12)
        np.divide(shift, share, out=r[:p])
        np.divide(sweep.cavity_variance * spread, share, out=d[:p])

        # Correlated sites that move at once overshoot together. In turn they settle, provided
        # that their means move much faster than their variances.
        rows = sweep.posterior.pull, state.r, state.d, sweep.log_scale
        sites = np.array([x[largest] for x in (*rows, sweep.tilted_shrink, sweep.tilted_spread)])
        coupling = self.solver.coupling(sweep.posterior, state.d, sweep.noise, largest)
        slab = math.exp(state.hyper[0])
        self.horseshoe.update_in_turn(
            coupling, sites, slab, pace.passes, pace.means, pace.variances
        )
        r[largest], d[largest] = sites[1:3]

        # While the sites are far off, so is the slope that they give the prior's parameters.
        reach = _LONGEST_HYPER_STEP / (1 + (sweep.site_mismatch / _TRUSTED_MISMATCH) ** 2)
        step = pace.hyper / max(np.abs(sweep.hyper_step).max() / reach, 1)
        likelihood = self.likelihood.damp(
            state.likelihood, sweep.likelihood.state, min(pace.hyper, _LARGEST_LIKELIHOOD_STEP)
        )
        return State(r, d, state.hyper + step * sweep.hyper_step, likelihood)
