"""Many steps on a working set for each full sweep, for as long as that makes progress."""

import math
from typing import NamedTuple

import numpy as np

from infhs._ep.schedule import Schedule, try_assess
from infhs._ep.sweep import Propagation, State, Sweep
from infhs._ep.working_set import WorkingSet
from infhs._linalg.gaussian_step import Posterior
from infhs._linalg.pools import codata_classes, working_set_size

_STEPS, _MOST_STEPS = 25, 100  # to a round, and while the full sweeps bear the rounds out
# In all rounds, for each time that the working set goes into the features, and at most.
_ALLOWED_STEPS, _MOST_ALLOWED = 50, 2000
_REDUCTION = 0.03  # of the full sweep's mismatch, after which further steps would be in vain
_PATIENCE, _PROGRESS, _AGREEMENT = 4, 0.8, 2.0
_DIVERGED, _FEWEST_STEPS = 30.0, 4
# From this mismatch, or this many tolerances, the next sweep is exact, as it may be the last.
_NEAR, _NEAR_TOLERANCES = 6e-3, 6.0
_LEAST_SINGLE_TOLERANCE = 3e-4


class Reached(NamedTuple):
    state: State
    posterior: Posterior | None = None  # of a working set, which the next sweep may extend


class Shortcut:
    """A working set that misleads or fails is doubled, until plain sweeps are as cheap."""

    def __init__(self, engine: Propagation, schedule: Schedule, tol: float) -> None:
        self.engine, self.schedule, self.tol = engine, schedule, tol
        self.stalled, self.record, self.expected, self.steps = 0, math.inf, 0.0, _STEPS
        self.size = working_set_size(engine.solver.design)
        if self.size:
            self.allowed = min(_ALLOWED_STEPS * engine.p // self.size, _MOST_ALLOWED)
            codata = engine.model.codata
            classes = codata_classes(codata.matrix, len(codata.names), engine.team)
            self.classes = classes._replace(label=classes.label[engine.duplicates.leaders()])

    def enlarge(self) -> None:
        self.size = 2 * self.size if 4 * self.size <= self.engine.p else 0
        self.stalled = 0

    def _iterate(self, part: WorkingSet, mismatch: float) -> Sweep | None:
        """The last sweep that the pools can be trusted with, or None if the steps blow up."""
        goal, state, last = max(_REDUCTION * min(mismatch, 1), 0.3 * self.tol), part.first, None
        for step in range(self.steps):
            self.allowed -= 1
            sweep = try_assess(part, state)
            if sweep is None or sweep.mismatch > _DIVERGED * (1 + mismatch):
                return None
            if not part.is_trusted(sweep):
                return last if step > _FEWEST_STEPS else None
            if sweep.mismatch < goal:
                return sweep
            state, last = self.schedule.next_state(sweep), sweep
        return last

    def _round(self, part: WorkingSet, mismatch: float) -> Sweep | None:
        """Steps that blow up are taken again with more damping, for this round only."""
        schedule, level = self.schedule, self.schedule.level
        schedule.hand_over(part)
        if last := self._iterate(part, mismatch):
            return last
        while schedule.slow_down() and not (last := self._iterate(part, mismatch)):
            pass
        schedule.level = level
        return last

    def _review(self, mismatch: float) -> None:
        """Of the last round, by the full sweep that followed it."""
        agrees = mismatch < _AGREEMENT * self.expected
        most = min(max(self.engine.p // self.size, _STEPS), _MOST_STEPS)
        self.steps = min(2 * self.steps, most) if agrees else _STEPS
        self.stalled += not agrees
        if mismatch < _PROGRESS * self.record:
            self.record, self.stalled = mismatch, 0
        if self.allowed <= 0:
            self.size = 0
        elif self.stalled >= _PATIENCE:
            self.record = mismatch
            self.enlarge()

    def take(self, sweep: Sweep) -> Reached | None:
        """None calls for a plain step."""
        if self.size:
            self._review(sweep.mismatch)
        if not self.size:
            return None
        solver, is_near = (
            self.engine.solver,
            sweep.mismatch < max(_NEAR, _NEAR_TOLERANCES * self.tol),
        )
        solver.allows_single &= not is_near or self.tol >= _LEAST_SINGLE_TOLERANCE
        size = np.maximum(sweep.matched.relative_variance, sweep.matched.capped_variance)
        part = WorkingSet(self.engine, sweep, self.classes.largest(size, self.size), self.classes)
        del size
        last = self._round(part, sweep.mismatch)
        self.schedule.hand_over(self.engine)
        if last is None:
            self.enlarge()
            return None
        self.expected = last.mismatch
        solver.allows_single &= part.solver.allows_single
        solver.single_precision = solver.allows_single and not is_near
        return Reached(part.expand(last.state), None if is_near else last.posterior)
