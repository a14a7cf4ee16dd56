"""The loop of expectation propagation."""

import math
from collections.abc import Callable
from typing import NamedTuple

from infhs._engines.ep.engine import Propagation
from infhs._engines.ep.shortcuts import Shortcuts
from infhs._engines.ep.sweep import Sweep
from infhs._linalg.gaussian_step import OUT_OF_RANGE


class Run(NamedTuple):
    sweep: Sweep  # the one that converged, or else the best
    residuals: list[float]  # the fixed-point residual of each full sweep
    converged: bool
    inner_iterations: int  # on working sets, between those sweeps


def propagate(engine: Propagation, tol: float, max_iter: int, advance: Callable[[], object]) -> Run:
    state, shortcuts = engine.start(), Shortcuts(engine, tol)
    residuals, best_state, best_residual = list[float](), state, math.inf
    for _ in range(max_iter):
        advance()
        try:
            # Steps 1 to 3: the posterior, the tilted moments, and the update that they ask for.
            sweep = engine.sweep(state, shortcuts.gaussian_step)
        except OUT_OF_RANGE:  # the last step went too far
            residuals.append(best_residual)
            shortcuts.become_cautious()
            state = best_state
            continue

        # Step 4: stop if that update is small, and otherwise take part of it.
        residuals.append(residual := sweep.fixed_point_residual)
        shortcuts.record(residual)
        if residual < tol and not shortcuts.is_stale:
            return Run(sweep, residuals, True, shortcuts.inner_iterations.count)
        if residual < best_residual:
            best_state, best_residual = state, residual
        state = shortcuts.next_state(sweep)
        del sweep  # two posteriors at once would double the memory

    best = engine.sweep(best_state, engine.solver.condition)
    return Run(best, residuals, False, shortcuts.inner_iterations.count)
