"""The sequence of full sweeps."""

import math
from collections.abc import Callable

from infhs._ep.schedule import Schedule, try_assess
from infhs._ep.shortcut import Reached, Shortcut
from infhs._ep.sweep import Propagation, Sweep


def propagate(
    engine: Propagation, tol: float, max_iter: int, advance: Callable[[], object]
) -> tuple[Sweep, list[float]]:
    """The sweep that converged, or else the best one, and the mismatch of each."""
    schedule, trace = Schedule(engine), list[float]()
    shortcut, best, least = Shortcut(engine, schedule, tol), engine.start(), math.inf
    reached = Reached(best)
    for _ in range(max_iter):
        sweep = try_assess(engine, *reached)
        advance()
        if sweep is None:
            trace.append(least)
            schedule.slow_down()
            shortcut.enlarge()
            engine.solver.single_precision = engine.solver.allows_single = False
            reached = Reached(best)
            continue
        trace.append(sweep.mismatch)
        if sweep.mismatch < tol and not sweep.posterior.single_precision:
            return sweep, trace
        if sweep.mismatch < least:
            best, least = sweep.state, sweep.mismatch
        reached = shortcut.take(sweep) or Reached(schedule.next_state(sweep))
        del sweep  # two at once would double the memory
    del schedule, shortcut
    engine.solver.single_precision = False
    return engine.assess(best), trace
