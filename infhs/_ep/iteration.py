"""The loop of expectation propagation."""

import math
from collections.abc import Callable
from functools import partial

from infhs._ep.engine import Propagation
from infhs._ep.rounds import Rounds
from infhs._ep.sweep import Sweep
from infhs._ep.update import Updater
from infhs._linalg.cheap_step import CheapSolver, has_cheap_steps
from infhs._linalg.gaussian_step import OUT_OF_RANGE

# Cheap sweeps end when their changes add up to this many times what is still to be resolved.
_STALE, _STALE_AT_END = 30, 10
# Towards a tolerance under a tenth of this mismatch, the last sweeps are exact and in float64.
_ROUGH = 3e-3


def propagate(
    engine: Propagation, tol: float, max_iter: int, advance: Callable[[], object]
) -> tuple[Sweep, list[float]]:
    """The sweep that converged, or else the best one, and the mismatch of each."""
    design, state = engine.solver.design, engine.start()
    updater, rounds = Updater(engine.terms, engine.p), Rounds(engine, tol)
    trace, best, least, rough, travelled = list[float](), state, math.inf, True, 0.0
    cheap: CheapSolver | None = None
    for _ in range(max_iter):
        advance()
        condition = cheap.condition if cheap else partial(engine.solver.condition, single=rough)
        try:
            sweep = engine.assess(state, condition)
        except OUT_OF_RANGE:
            trace.append(least)
            updater.slow_down()
            state, cheap, rough = best, None, False
            continue

        trace.append(mismatch := sweep.mismatch)
        travelled = travelled + mismatch if cheap else 0
        is_stale = travelled > (_STALE_AT_END * tol if mismatch < tol else _STALE * mismatch)
        if mismatch < tol and not is_stale:
            return sweep, trace
        if mismatch < least:
            best, least = state, mismatch
        rough &= max(mismatch, 10 * tol) > _ROUGH

        if reached := rounds.take(sweep):
            state, cheap = reached, None
        elif cheap is None and rough and has_cheap_steps(design):
            cheap = CheapSolver(design, engine.team, sweep.posterior, sweep.scales.variances(state))
            state = updater.next_state(sweep, is_continuous=False)
        else:
            state = updater.next_state(sweep)
            cheap = None if is_stale or not rough or (cheap and cheap.has_drifted) else cheap
        del sweep, condition  # two posteriors at once would double the memory
    return engine.assess(best, engine.solver.condition), trace
