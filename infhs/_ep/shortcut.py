"""Many steps on a working set for each full sweep, for as long as that makes progress."""

import math
from typing import NamedTuple

import numpy as np

from infhs._ep.schedule import Schedule, try_assess
from infhs._ep.sweep import Propagation, State, Sweep
from infhs._ep.working_set import WorkingSet
from infhs._linalg.gaussian_step import Posterior
from infhs._linalg.pools import codata_classes, working_set_size

_MOST_STEPS = 25
_REDUCTION = 0.03  # of the full sweep's mismatch, after which further steps would be in vain
_PATIENCE, _PROGRESS = 4, 0.8
_DIVERGED = 30.0
_EXACT_WITHIN = 6.0  # tolerances, from where the next sweep is likely to be the last


class Reached(NamedTuple):
    state: State
    posterior: Posterior | None = None  # of a working set, which the next sweep may extend


class Shortcut:
    """A working set that stalls or fails is doubled, until plain sweeps are as cheap."""

    def __init__(self, engine: Propagation, schedule: Schedule, tol: float) -> None:
        self.engine, self.schedule, self.tol = engine, schedule, tol
        self.stalled, self.record = 0, math.inf
        # Gene sets tie the features together in ways that pools would not see.
        self.size = 0 if engine.hyper.enrichment.count else working_set_size(engine.solver.design)
        if self.size:
            codata = engine.model.codata
            classes = codata_classes(codata.matrix, len(codata.names), engine.team)
            self.classes = classes._replace(label=classes.label[engine.duplicates.leaders()])

    def enlarge(self) -> None:
        self.size = 2 * self.size if 4 * self.size <= self.engine.p else 0
        self.stalled = 0

    def _iterate(self, part: WorkingSet, mismatch: float) -> Sweep | None:
        self.schedule.hand_over(part)
        goal, state = max(_REDUCTION * min(mismatch, 1), 0.3 * self.tol), part.first
        for _ in range(_MOST_STEPS):
            sweep = try_assess(part, state)
            if sweep is None or sweep.mismatch > _DIVERGED * (1 + mismatch):
                return None
            if sweep.mismatch < goal or not part.is_trusted(sweep):
                break
            state = self.schedule.next_state(sweep)
        return sweep

    def take(self, sweep: Sweep) -> Reached | None:
        """None calls for a plain step."""
        self.stalled += 1
        if sweep.mismatch < _PROGRESS * self.record:
            self.record, self.stalled = sweep.mismatch, 0
        elif self.stalled >= _PATIENCE:
            self.record = sweep.mismatch
            self.enlarge()
        if not self.size:
            return None
        size = np.maximum(sweep.matched.relative_variance, sweep.matched.capped_variance)
        part = WorkingSet(self.engine, sweep, self.classes.largest(size, self.size), self.classes)
        if (last := self._iterate(part, sweep.mismatch)) is None:
            self.enlarge()
            return None
        solver, is_near = self.engine.solver, sweep.mismatch < _EXACT_WITHIN * self.tol
        solver.allows_single &= part.solver.allows_single
        solver.single_precision = solver.allows_single and not is_near
        return Reached(part.expand(last.state), None if is_near else last.posterior)
