"""One sweep: how far the sites are from matching their tilted moments, and a step towards that."""

import math
from typing import NamedTuple

import numpy as np

from infhs._core.runtime.team import Team
from infhs._core.sites.tilted import Horseshoe, Matched, Totals
from infhs._ep.duplicates import merge_duplicates
from infhs._ep.redundancy import redundancy
from infhs._families.base import Family
from infhs._inference.likelihoods import SiteUpdate
from infhs._inputs.problem import Problem
from infhs._linalg.gaussian_step import Posterior, WideSolver, solver_for
from infhs._priors import ScalePrior
from infhs._priors.base import noise_prior
from infhs._priors.scale.hyper import Hyper, HyperUpdate, Slopes
from infhs._priors.scale.model import ScaleModel
from infhs._support.types import Floats, Indices

_LONGEST_HYPER_STEP = 1.0
_LARGEST_LIKELIHOOD_STEP = 0.8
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


class Scales(NamedTuple):
    """Of each group of copies, but for `fraction`, which is each feature's part of its group."""

    log_scale: Floats
    fraction: Floats
    dense: Floats  # its part of omega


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
    mismatch: float  # the same, with the prior's parameters


class Propagation:
    multiplicity: Floats | None = None  # how many features each site stands for, if not one

    def __init__(self, problem: Problem, family: Family, prior: ScalePrior, team: Team) -> None:
        self.problem, self.family, self.team = problem, family, team
        self.duplicates, design = merge_duplicates(problem, team)
        self.p = self.sequential_among = self.duplicates.count
        self.model = ScaleModel(problem, prior, team)
        self.horseshoe = Horseshoe(team, prior.df)
        self.solver = solver_for(design, team, problem.suits_single_precision)
        self.redundancy = 0.0
        if self.model.has_dense:
            self.redundancy = redundancy(design, team, problem.feature_variance.mean())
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

    def log_scales(self, hyper: Hyper) -> Floats:
        return self.hyper.log_scales(hyper)

    def scales(self, hyper: Hyper) -> Scales:
        log_scale, fraction = self.duplicates.merge(self.log_scales(hyper))
        dense = self.model.dense_variances(hyper.dense_variance, log_scale, self.multiplicity)
        return Scales(log_scale, fraction, dense)

    def variances(self, state: State, scales: Scales) -> Floats:
        """Of the whole coefficients' normal prior."""
        d = state.d.copy()
        d[: self.p] += scales.dense
        return d

    def condition(self, state: State, scales: Scales) -> Posterior:
        observed = self.likelihood.observations(state.likelihood)
        return self.solver.condition(self.variances(state, scales), observed, state.r)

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
            squares += _RETURNED * self.redundancy * totals.capped * part
        if self.duplicates.found:
            slope, information, curvature = (
                self.duplicates.divide(x, scales.fraction) for x in (slope, information, curvature)
            )
        curvature, by_theta = model.project(curvature, slope)
        information = model.information(information) if self.hyper.learns_kappa else 0 * curvature
        slab = totals.slab_slope, totals.slab_size
        return Slopes(by_theta, information, curvature, slope, *slab, squares, freedom)

    def assess(self, state: State, part: Posterior | None = None) -> Sweep:
        """`part` is the posterior of a working set that has reached this state."""
        hyper = self.hyper.unpack(state.hyper)
        scales = self.scales(hyper)
        if part is not None and isinstance(self.solver, WideSolver):
            posterior = self.solver.extend(self.variances(state, scales), part)
        else:
            posterior = self.condition(state, scales)
        matched, totals = self.match(state, scales, posterior)
        slopes = self.slopes(matched, totals, scales)
        hyper_step = self.hyper.step(hyper, slopes)
        update = self.likelihood.update(state.likelihood, posterior)
        gaps = totals.mismatch, update.mismatch, float(np.abs(hyper_step).max())
        return Sweep(
            state=state,
            scales=scales,
            posterior=posterior,
            matched=matched,
            totals=totals,
            slopes=slopes,
            hyper_step=hyper_step,
            likelihood=update,
            site_mismatch=max(gaps[:2]),
            mismatch=math.nan if math.isnan(sum(gaps)) else max(gaps),
        )

    def largest_sites(self, sweep: Sweep, count: int) -> Indices:
        among, matched = self.sequential_among, sweep.matched
        if count >= among:
            return np.arange(among)
        size = np.maximum(matched.relative_variance[:among], matched.capped_variance[:among])
        return np.sort(size.argpartition(-count)[-count:])

    def _in_sequence(self, sweep: Sweep, damping: Damping, sites: Indices) -> tuple[Floats, Floats]:
        """Correlated sites that move at once overshoot together. One after another they settle,
        provided that their means move much faster than their variances."""
        r, d, matched = sweep.state.r[sites], sweep.state.d[sites], sweep.matched
        self.horseshoe.update_sequentially(
            sweep.posterior.coupling(sites),
            sweep.posterior.score[sites],
            r,
            d,
            sweep.scales.log_scale[sites],
            matched.relative_mean[sites],
            matched.capped_variance[sites],
            math.exp(sweep.state.hyper[0]),
            damping.passes,
            damping.means,
            damping.variances,
        )
        return r, d

    def advance(self, sweep: Sweep, damping: Damping, largest: Indices) -> State:
        state = sweep.state
        r, d = state.r.copy(), state.d.copy()
        self.horseshoe.update_in_parallel(sweep.matched, damping.sites, r, d)
        if len(largest):
            r[largest], d[largest] = self._in_sequence(sweep, damping, largest)
        # While the sites are far off, so is the slope that they give the prior's parameters.
        reach = _LONGEST_HYPER_STEP / (1 + (sweep.site_mismatch / _TRUSTED_MISMATCH) ** 2)
        step = damping.hyper / max(np.abs(sweep.hyper_step).max() / reach, 1)
        likelihood = self.likelihood.damp(
            state.likelihood, sweep.likelihood.state, min(damping.hyper, _LARGEST_LIKELIHOOD_STEP)
        )
        return State(r, d, state.hyper + step * sweep.hyper_step, likelihood)
