"""The sequence of sweeps: more careful each time it stalls, and extrapolated near the end."""

import math
from collections.abc import Callable

import numpy as np

from infhs._ep.sweep import Damping, Propagation, State, Sweep
from infhs._linalg.anderson import Anderson
from infhs._support.types import Floats

_DAMPINGS = (
    Damping(sites=0.7, hyper=1.0, sequential=24, passes=3, means=1.0, variances=0.2),
    Damping(sites=0.7, hyper=1.0, sequential=48, passes=4, means=1.0, variances=0.15),
    Damping(sites=0.5, hyper=0.7, sequential=96, passes=8, means=0.5, variances=0.05),
    Damping(sites=0.3, hyper=0.4, sequential=160, passes=12, means=0.3, variances=0.03),
)
# With more operations than this in a sweep, the lightest damping saves nothing.
_SMALL_SWEEP = 3e7
_PATIENCE = 15
_SINGLE_PRECISION_ABOVE = 3e-3  # the mismatch below which sweeps are in double precision
_EXTRAPOLATE_BELOW, _GIVE_UP_ABOVE = 0.3, 0.6
_MEMORY, _LONGEST_RUN = 7, 30
_LARGEST_CORRECTION = 0.5
_HYPER_WEIGHT = 3.0


class _Extrapolation:
    """Anderson's method, in coordinates weighted by their effect on the posterior."""

    def __init__(self, sweep: Sweep) -> None:
        self.p = len(sweep.relative_variance)
        mean_weight = (1 - sweep.relative_variance) / np.sqrt(sweep.cavity_variance)
        hyper = np.full(len(sweep.hyper_step), _HYPER_WEIGHT)
        self.weight = np.concatenate(
            [mean_weight, 0.7 * np.sqrt(sweep.relative_variance), hyper, sweep.likelihood.weight]
        )
        self.anderson = Anderson(len(self.weight), _MEMORY)
        self.point = self._pack(sweep.state)

    def _pack(self, state: State) -> Floats:
        return np.concatenate([state.r[: self.p], np.log(state.d[: self.p]), *state[2:]])

    def improve(self, state: State) -> State:
        """Given the damped update of the last state that this returned. Reuses its arrays."""
        p, image = self.p, self._pack(state)
        residual = (image - self.point) * self.weight
        self.point, correction = image, self.anderson.correction(image, residual)
        if correction is None:
            return state
        weighted = correction * self.weight
        logs = correction[p : 2 * p + len(state.hyper)]
        length = max(weighted.max(), -weighted.min(), logs.max(), -logs.min(), _LARGEST_CORRECTION)
        # Anderson is drawn to unstable points too, so a step against the flow is turned round.
        correction *= math.copysign(
            _LARGEST_CORRECTION / length, weighted @ residual + residual @ residual
        )
        self.point = point = image + correction
        state.r[:p], state.d[:p] = point[:p], np.exp(point[p : 2 * p])
        hyper, likelihood = np.split(point[2 * p :].copy(), [len(state.hyper)])
        return state._replace(hyper=hyper, likelihood=likelihood)


def _try_assess(engine: Propagation, state: State) -> Sweep | None:
    try:
        sweep = engine.assess(state)
    except (np.linalg.LinAlgError, OverflowError):
        return None
    return sweep if math.isfinite(sweep.mismatch) else None


class _Schedule:
    """Picks the damping, and extrapolates while that is safe."""

    def __init__(self, engine: Propagation) -> None:
        self.engine, self.level = engine, int(engine.solver.design.operations > _SMALL_SWEEP)
        self.stalled, self.record = 0, math.inf
        self.extrapolation: _Extrapolation | None = None

    def slow_down(self) -> None:
        self.level = min(self.level + 1, len(_DAMPINGS) - 1)
        self.stalled, self.record, self.extrapolation = 0, math.inf, None

    def next_state(self, sweep: Sweep) -> State:
        self.engine.solver.single_precision &= sweep.mismatch > _SINGLE_PRECISION_ABOVE
        self.stalled += 1
        if sweep.mismatch < 0.9 * self.record:
            self.record, self.stalled = sweep.mismatch, 0
        if self.stalled >= _PATIENCE and self.level + 1 < len(_DAMPINGS):
            self.slow_down()
        if self.extrapolation and (
            sweep.mismatch > _GIVE_UP_ABOVE or self.extrapolation.anderson.added > _LONGEST_RUN
        ):
            self.extrapolation = None
        damping = _DAMPINGS[self.level]
        if self.extrapolation is None:
            self.largest = self.engine.largest_sites(sweep, damping.sequential)
            if sweep.mismatch < _EXTRAPOLATE_BELOW:
                self.extrapolation = _Extrapolation(sweep)
        state = self.engine.advance(sweep, damping, self.largest)
        return self.extrapolation.improve(state) if self.extrapolation else state


def propagate(
    engine: Propagation, tol: float, max_iter: int, advance: Callable[[], object]
) -> tuple[Sweep, list[float]]:
    """The sweep that converged, or else the best one, and the mismatch of each."""
    schedule, trace = _Schedule(engine), list[float]()
    best = state = engine.start()
    least = math.inf
    for _ in range(max_iter):
        sweep = _try_assess(engine, state)
        advance()
        if sweep is None:
            trace.append(least)
            schedule.slow_down()
            state = best
            continue
        trace.append(sweep.mismatch)
        if sweep.mismatch < tol and not sweep.posterior.single_precision:
            return sweep, trace
        if sweep.mismatch < least:
            best, least = state, sweep.mismatch
        state = schedule.next_state(sweep)
        del sweep  # two at once would double the memory
    del schedule
    engine.solver.single_precision = False
    return engine.assess(best), trace
