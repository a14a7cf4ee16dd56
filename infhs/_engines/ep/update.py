"""From a sweep to the next state: a damped update, and an extrapolation once things are calm."""

import math
from collections import deque

import numpy as np

from infhs._engines.ep.extrapolation import Extrapolation
from infhs._engines.ep.sweep import State, Sweep, Terms
from infhs._engines.ep.tuning import Damping
from infhs._support.types import Floats, Indices


def _in_sequence(
    terms: Terms, sweep: Sweep, damping: Damping, sites: Indices
) -> tuple[Floats, Floats]:
    """Correlated sites that move at once overshoot together. One after another they settle,
    provided that their means move much faster than their variances."""
    r, d, matched = sweep.state.r[sites], sweep.state.d[sites], sweep.matched
    terms.horseshoe.update_sequentially(
        sweep.posterior.coupling(sites),
        sweep.posterior.score[sites],
        r,
        d,
        sweep.scales.log_scale[sites],
        matched.relative_mean[sites],
        matched.capped_variance[sites],
        sweep.state.slab_width,
        damping.passes,
        damping.means,
        damping.variances,
    )
    return r, d


def damped_update(terms: Terms, sweep: Sweep, damping: Damping, in_sequence: Indices) -> State:
    state, tuning = sweep.state, terms.tuning
    r, d = state.r.copy(), state.d.copy()
    terms.horseshoe.update_in_parallel(sweep.matched, damping.sites, r, d)
    if len(in_sequence) and tuning.moves_sites_in_sequence:
        r[in_sequence], d[in_sequence] = _in_sequence(terms, sweep, damping, in_sequence)
    # While the sites are far off, so are the gradients that they give the hyperparameters.
    longest = 1 / (1 + (sweep.site_residual / tuning.trusted_residual) ** 2)
    fraction = damping.hyperparameters / max(np.abs(sweep.hyper_step).max() / longest, 1)
    of_likelihood = min(damping.hyperparameters, tuning.largest_likelihood_step)
    likelihood = terms.likelihood.damp(state.likelihood, sweep.likelihood.state, of_likelihood)
    return State(r, d, state.hyper + fraction * sweep.hyper_step, likelihood)


class Updater:
    """`caution` is its place among the tuning's dampings, and rises each time that the sweeps
    stall. Only the first `among` sites are features."""

    def __init__(self, terms: Terms, among: int, caution: int = 0) -> None:
        self.terms, self.tuning, self.among, self.caution = terms, terms.tuning, among, caution
        self.stalled, self.best_residual = 0, math.inf
        self.path: deque[Floats] = deque(maxlen=self.tuning.stalled_sweeps)
        self.extrapolation: Extrapolation | None = None

    def slow_down(self) -> None:
        self.caution = min(self.caution + 1, len(self.tuning.dampings) - 1)
        self.stalled, self.best_residual, self.extrapolation = 0, math.inf, None

    def _is_travelling(self) -> bool:
        """The residual need not fall while the hyperparameters are on their way somewhere."""
        steps = np.diff(self.path, axis=0)
        net, whole = np.linalg.norm(steps.sum(axis=0)), np.linalg.norm(steps, axis=1).sum()
        return bool(net > max(self.tuning.straight_path * whole, self.tuning.shortest_path))

    def _review(self, sweep: Sweep) -> None:
        tuning, residual = self.tuning, sweep.fixed_point_residual
        self.path.append(sweep.state.hyper)
        self.stalled += 1
        has_improved = residual < tuning.progress * self.best_residual
        if has_improved or (self.stalled >= tuning.stalled_sweeps and self._is_travelling()):
            self.best_residual, self.stalled = residual, 0
        if self.stalled >= tuning.stalled_sweeps:
            self.slow_down()
        if sweep.site_residual > tuning.stop_extrapolating_above:
            self.extrapolation = None

    def _damping(self) -> Damping:
        """Correlated sites need more passes for their means, and no more for their variances."""
        plain = self.tuning.dampings[self.caution]
        passes = plain.passes + round(self.tuning.passes_by_redundancy * self.terms.redundancy)
        return plain._replace(passes=passes, variances=plain.variances * plain.passes / passes)

    def next_state(self, sweep: Sweep, is_continuous: bool = True) -> State:
        """`is_continuous` says that the sweep approximates the posterior just as the last did."""
        self._review(sweep)
        damping, tuning = self._damping(), self.tuning
        sites = sweep.largest_sites(damping.sequential, self.among)
        large = np.count_nonzero(sweep.matched.capped_variance[sites] > tuning.large_site)
        correlated = int(damping.sequential * (1 if self.caution else self.terms.redundancy))
        count = max(large, correlated, tuning.fewest_sequential)
        state = damped_update(self.terms, sweep, damping, np.sort(sites[:count]))
        if self.extrapolation is None and sweep.site_residual < tuning.extrapolate_below:
            pools = np.arange(self.among, len(sweep.scales.ridge))
            self.extrapolation = Extrapolation(sweep, np.append(sites, pools), self.terms)
        if self.extrapolation:
            state = self.extrapolation.improve(sweep.state, state, is_continuous)
        return state
