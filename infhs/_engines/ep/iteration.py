"""The loop of expectation propagation."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from infhs._engines.ep.engine import Propagation
from infhs._engines.ep.inner_iterations import Rounds
from infhs._engines.ep.low_rank import CheapSolver, has_cheap_steps
from infhs._engines.ep.patience import Credit
from infhs._engines.ep.sweep import Sweep
from infhs._engines.ep.update import Updater
from infhs._linalg.gaussian_step import OUT_OF_RANGE, Condition

# Cheap sweeps end when their changes add up to this many times what is still to be resolved.
_STALE, _STALE_AT_END = 30, 10
# Towards a tolerance under a tenth of this mismatch, the last sweeps are exact and in float64.
_ROUGH = 3e-3


class Run(NamedTuple):
    sweep: Sweep  # the one that converged, or else the best
    trace: list[float]  # the mismatch of each
    converged: bool


def propagate(engine: Propagation, tol: float, max_iter: int, advance: Callable[[], object]) -> Run:
    solver, state = engine.solver, engine.start()
    updater, rounds, credit = Updater(engine.terms, engine.p), Rounds(engine, tol), Credit()
    trace, best, least, rough, travelled = list[float](), state, math.inf, True, 0.0
    condition: Condition = engine.condition_at_start
    cheap: CheapSolver | None = None
    for _ in range(max_iter):
        advance()
        try:
            sweep = engine.assess(state, condition)
        except OUT_OF_RANGE:
            trace.append(least)
            updater.slow_down()
            state, condition, cheap, rough = best, solver.condition, None, False
            continue

        trace.append(mismatch := sweep.mismatch)
        travelled = travelled + mismatch if cheap else 0
        is_stale = travelled > (_STALE_AT_END * tol if mismatch < tol else _STALE * mismatch)
        if mismatch < tol and not is_stale:
            return Run(sweep, trace, True)
        if mismatch < least:
            best, least = state, mismatch
        rough &= max(mismatch, 10 * tol) > _ROUGH

        exact = partial(solver.condition, single=rough)
        if reached := rounds.take(sweep):
            state, condition, cheap = reached.state, reached.condition if rough else exact, None
        elif cheap is None and rough and has_cheap_steps(solver.design) and credit.lasts(mismatch):
            variances = sweep.scales.variances(state)
            cheap = CheapSolver(solver.design, engine.team, sweep.posterior, variances)
            state, condition = updater.next_state(sweep, is_continuous=False), cheap.condition
        else:
            state = updater.next_state(sweep)
            if cheap is None or is_stale or not rough or cheap.has_drifted:
                condition, cheap = exact, None
        del sweep  # two posteriors at once would double the memory
    return Run(engine.assess(best, solver.condition), trace, False)
