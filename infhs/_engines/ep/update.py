"""From a sweep to the next state: a damped update, and an extrapolation once things are calm."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from infhs._engines.ep.extrapolation import Extrapolation
from infhs._engines.ep.sweep import State, Sweep, Terms
from infhs._support.types import Floats, Indices


class Damping(NamedTuple):
    """The fraction of each update that is taken."""

    sites: float  # of the sites that move in parallel
    hyper: float
    sequential: int  # at most how many of the largest sites move one after another instead
    passes: int
    means: float  # of those, in each pass
    variances: float


DAMPINGS = (
    Damping(sites=0.7, hyper=1.0, sequential=128, passes=3, means=1.0, variances=0.22),
    Damping(sites=0.5, hyper=0.7, sequential=160, passes=8, means=0.5, variances=0.05),
    Damping(sites=0.3, hyper=0.4, sequential=256, passes=12, means=0.5, variances=0.03),
)
_TRUSTED_MISMATCH, _LARGEST_LIKELIHOOD_STEP = 0.5, 0.8
_PATIENCE = 15
# A site with this much of a degree of freedom moves in sequence, and so do the largest few.
_LARGE, _FEWEST_SEQUENTIAL = 0.1, 16
_PASSES_IF_LINKED = 2
# A path goes somewhere if its ends are this fraction of its length apart, and this far.
_STRAIGHT, _FAR = 0.7, 0.1
_EXTRAPOLATE_BELOW, _GIVE_UP_ABOVE = 0.2, 0.4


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
        math.exp(sweep.state.hyper[0]),
        damping.passes,
        damping.means,
        damping.variances,
    )
    return r, d


def damped_update(terms: Terms, sweep: Sweep, damping: Damping, largest: Indices) -> State:
    state = sweep.state
    r, d = state.r.copy(), state.d.copy()
    terms.horseshoe.update_in_parallel(sweep.matched, damping.sites, r, d)
    if len(largest):
        r[largest], d[largest] = _in_sequence(terms, sweep, damping, largest)
    # While the sites are far off, so is the slope that they give the prior's parameters.
    reach = 1 / (1 + (sweep.site_mismatch / _TRUSTED_MISMATCH) ** 2)
    step = damping.hyper / max(np.abs(sweep.hyper_step).max() / reach, 1)
    likelihood = terms.likelihood.damp(
        state.likelihood, sweep.likelihood.state, min(damping.hyper, _LARGEST_LIKELIHOOD_STEP)
    )
    return State(r, d, state.hyper + step * sweep.hyper_step, likelihood)


class Updater:
    """It damps more each time that the sweeps stall. Only the first `among` sites are features."""

    def __init__(self, terms: Terms, among: int, level: int = 0) -> None:
        self.terms, self.among, self.level = terms, among, level
        self.stalled, self.record = 0, math.inf
        self.path: deque[Floats] = deque(maxlen=_PATIENCE)
        self.extrapolation: Extrapolation | None = None

    def slow_down(self) -> None:
        self.level = min(self.level + 1, len(DAMPINGS) - 1)
        self.stalled, self.record, self.extrapolation = 0, math.inf, None

    def _is_travelling(self) -> bool:
        """The mismatch need not fall while the prior's parameters are on their way somewhere."""
        steps = np.diff(self.path, axis=0)
        net, whole = np.linalg.norm(steps.sum(axis=0)), np.linalg.norm(steps, axis=1).sum()
        return bool(net > max(_STRAIGHT * whole, _FAR))

    def _review(self, sweep: Sweep) -> None:
        self.path.append(sweep.state.hyper)
        self.stalled += 1
        if sweep.mismatch < 0.9 * self.record or (
            self.stalled >= _PATIENCE and self._is_travelling()
        ):
            self.record, self.stalled = sweep.mismatch, 0
        if self.stalled >= _PATIENCE:
            self.slow_down()
        if sweep.site_mismatch > _GIVE_UP_ABOVE:
            self.extrapolation = None

    def next_state(self, sweep: Sweep, is_continuous: bool = True) -> State:
        """`is_continuous` says that the sweep approximates the posterior just as the last did."""
        self._review(sweep)
        damping = DAMPINGS[self.level]
        # Linked sites need more passes for their means to settle, and more of them take part.
        passes = damping.passes + round(_PASSES_IF_LINKED * self.terms.redundancy)
        damping = damping._replace(
            passes=passes, variances=damping.variances * damping.passes / passes
        )
        sites = sweep.largest_sites(damping.sequential, self.among)
        large = np.count_nonzero(sweep.matched.capped_variance[sites] > _LARGE)
        linked = int(damping.sequential * (1 if self.level else self.terms.redundancy))
        count = max(large, linked, _FEWEST_SEQUENTIAL)
        state = damped_update(self.terms, sweep, damping, np.sort(sites[:count]))
        if self.extrapolation is None and sweep.site_mismatch < _EXTRAPOLATE_BELOW:
            pools = np.arange(self.among, len(sweep.scales.dense))
            self.extrapolation = Extrapolation(sweep, np.append(sites, pools))
        if self.extrapolation:
            state = self.extrapolation.improve(sweep.state, state, is_continuous)
        return state
