"""From one sweep to the next: more careful each time they stall, and extrapolated near the end."""

import math
from collections import deque

import numpy as np

from infhs._core.matrix.anderson import Anderson
from infhs._ep.sweep import Damping, Propagation, State, Sweep
from infhs._linalg.gaussian_step import OUT_OF_RANGE, Posterior
from infhs._support.types import Floats

_DAMPINGS = (
    Damping(sites=0.7, hyper=1.0, sequential=24, passes=3, means=1.0, variances=0.2),
    Damping(sites=0.7, hyper=1.0, sequential=48, passes=4, means=1.0, variances=0.15),
    Damping(sites=0.5, hyper=0.7, sequential=96, passes=8, means=0.5, variances=0.05),
    Damping(sites=0.3, hyper=0.4, sequential=160, passes=12, means=0.3, variances=0.03),
)
# With more operations than this in a sweep, the lightest damping saves nothing.
_SMALL_SWEEP = 3e7
# Among very many features, hundreds look like the outcome by chance and so like one another. A
# sweep with this many operations can afford to move more of them in sequence.
_LARGE_SWEEP = 2e9
_HEAVIEST = Damping(sites=0.3, hyper=0.4, sequential=256, passes=12, means=1.0, variances=0.02)
_PATIENCE = 15
# A path goes somewhere if its ends are this fraction of its length apart, and this far.
_STRAIGHT, _FAR = 0.7, 0.1
_SINGLE_PRECISION_ABOVE = 3e-3  # the mismatch below which sweeps are in double precision
_EXTRAPOLATE_BELOW, _GIVE_UP_ABOVE = 0.3, 0.6
_MEMORY, _LONGEST_RUN = 7, 30
_LARGEST_CORRECTION = 0.5
_HYPER_WEIGHT = 3.0


class _Extrapolation:
    """Anderson's method, in coordinates weighted by their effect on the posterior."""

    def __init__(self, engine: Propagation, sweep: Sweep) -> None:
        multiplicity = engine.multiplicity
        relative = sweep.matched.relative_variance
        self.p = len(relative)
        mean_weight = (1 - relative) / np.sqrt(sweep.matched.cavity_variance)
        root = 1 if multiplicity is None else np.sqrt(multiplicity)
        hyper = np.full(len(sweep.hyper_step), _HYPER_WEIGHT)
        self.weight = np.concatenate(
            [root * mean_weight, root * 0.7 * np.sqrt(relative), hyper, sweep.likelihood.weight]
        )
        self.anderson = Anderson(engine.team, len(self.weight), _MEMORY)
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
        length = max(np.abs(weighted).max(), np.abs(logs).max(), _LARGEST_CORRECTION)
        # Anderson is drawn to unstable points too, so a step against the flow is turned round.
        correction *= math.copysign(
            _LARGEST_CORRECTION / length, weighted @ residual + residual @ residual
        )
        self.point = point = image + correction
        state.r[:p], state.d[:p] = point[:p], np.exp(point[p : 2 * p])
        rest, count = point[2 * p :].copy(), len(state.hyper)
        return State(state.r, state.d, rest[:count], rest[count:])


def try_assess(engine: Propagation, state: State, part: Posterior | None = None) -> Sweep | None:
    try:
        sweep = engine.assess(state, part)
    except OUT_OF_RANGE:
        return None
    return sweep if math.isfinite(sweep.mismatch) else None


class Schedule:
    """Picks the damping, and extrapolates while that is safe."""

    def __init__(self, engine: Propagation) -> None:
        operations = engine.solver.design.operations
        self.engine, self.level = engine, int(operations > _SMALL_SWEEP)
        self.dampings = (*_DAMPINGS[:-1], _HEAVIEST) if operations > _LARGE_SWEEP else _DAMPINGS
        self.stalled, self.record = 0, math.inf
        self.path: deque[Floats] = deque(maxlen=_PATIENCE)
        self.extrapolation: _Extrapolation | None = None

    def _is_travelling(self, sweep: Sweep) -> bool:
        """The mismatch need not fall while the prior's parameters are on their way somewhere."""
        steps = np.diff(self.path, axis=0)
        net = np.linalg.norm(steps.sum(axis=0))
        whole = np.linalg.norm(steps, axis=1).sum()
        return bool(sweep.site_mismatch < _GIVE_UP_ABOVE and net > max(_STRAIGHT * whole, _FAR))

    def slow_down(self) -> bool:
        """Whether there was more damping to be had."""
        self.stalled, self.record, self.extrapolation = 0, math.inf, None
        self.level += (slower := self.level + 1 < len(_DAMPINGS))
        return slower

    def hand_over(self, engine: Propagation) -> None:
        """To other sites of the same problem, which need as much care."""
        if engine is not self.engine:
            self.engine, self.stalled, self.record, self.extrapolation = engine, 0, math.inf, None

    def next_state(self, sweep: Sweep) -> State:
        self.engine.solver.single_precision &= sweep.mismatch > _SINGLE_PRECISION_ABOVE
        self.stalled += 1
        if sweep.mismatch < 0.9 * self.record:
            self.record, self.stalled = sweep.mismatch, 0
        self.path.append(sweep.state.hyper)
        if self.stalled >= _PATIENCE and self._is_travelling(sweep):
            self.record, self.stalled = sweep.mismatch, 0
        if self.stalled >= _PATIENCE and self.level + 1 < len(_DAMPINGS):
            self.slow_down()
        if self.extrapolation and (
            sweep.mismatch > _GIVE_UP_ABOVE or self.extrapolation.anderson.added > _LONGEST_RUN
        ):
            self.extrapolation = None
        damping = self.dampings[self.level]
        if self.extrapolation is None:
            self.largest = self.engine.largest_sites(sweep, damping.sequential)
            if sweep.mismatch < _EXTRAPOLATE_BELOW:
                self.extrapolation = _Extrapolation(self.engine, sweep)
        state = self.engine.advance(sweep, damping, self.largest)
        return self.extrapolation.improve(state) if self.extrapolation else state
