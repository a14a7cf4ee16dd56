"""The sequence of sweeps: plain, or extrapolated under the guard of the bound.

Both yield, for each sweep, the best result so far and what the bound may still gain.
"""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from infhs._core.matrix import cholesky
from infhs._linalg.anderson import Anderson
from infhs._priors.location.variational import CoordinateAscent, Slopes, Sweep
from infhs._support.types import Floats

_MEMORY = 6
_LARGEST_STEP = 0.5
# A strong signal escapes into its prior's tail only while gamma is small. Hurrying gamma from
# the first sweep traps it, and ends in another optimum than plain ascent finds.
_PLAIN_SWEEPS = 40
_FIRST_STEP, _STEP_GROWTH = 0.02, 1.1
# The bound is about this much more curved along tau and gamma than along a local variable.
_GLOBAL_WEIGHT = 3.0
_GAIN_WINDOW = 5
# Sweeps are in single precision while each gains more than this.
_SINGLE_PRECISION_GAIN = 0.01


def plain_ascent(engine: CoordinateAscent) -> Iterator[tuple[Sweep, float]]:
    state, bound = engine.start(), -math.inf
    while True:
        sweep = engine.sweep(state)
        yield sweep, abs(sweep.bound - bound)
        state, bound = sweep.state, sweep.bound


def _newton_step(engine: CoordinateAscent, slopes: Slopes) -> tuple[Floats, float]:
    """A step in (log tau^2, asinh gamma) that takes beta and lambda along, and its expected gain.

    Plain ascent holds them still, which makes its steps too short by a factor of the order of p.
    """
    # Between the Fisher information of one coefficient and its bound for many that move together.
    information = slopes.freedom * (0.15 + 0.35 * slopes.freedom)
    tau_slope = slopes.by_log_tau + float(slopes.by_log_variance.sum())
    tau_curvature = float(information.sum()) + (engine.tau_prior or (0.25,))[0]
    step = np.zeros(1 + len(slopes.gamma))
    step[0] = tau_slope / tau_curvature
    if len(step) == 1:
        return step, step[0] * tau_slope / 2

    p, s0_squared, Z = engine.p, engine.prior.s0**2, engine.codata.matrix
    size = slopes.location * slopes.location + s0_squared
    carry = 2 * slopes.location / size  # d log variance / d location
    coupling = information[:p] * carry
    truncation = 5 * s0_squared / (size + s0_squared) ** 2
    curvature, slope = Z.gram(
        engine.team,
        coupling * carry + truncation,
        slopes.by_location + carry * slopes.by_log_variance[:p],
    )
    slope -= slopes.gamma_precision * slopes.gamma
    cross = Z.transposed_times(engine.team, coupling)
    curvature -= np.outer(cross, cross / tau_curvature)
    lower, _ = cholesky.factor(curvature, 1.0, slopes.gamma_precision)
    step[1:] = cholesky.solve_both(lower, slope - cross * step[0])
    step[0] -= cross @ step[1:] / tau_curvature
    gain = (step[0] * tau_slope + step[1:] @ slope) / 2
    step[1:] /= np.hypot(1, slopes.gamma)
    return step, float(gain)


def _shorten(step: Floats, limit: float) -> float:
    """Scales the step to at most `limit` in any coordinate, and returns its length."""
    length = max(float(step.max()), -float(step.min()))
    if length > limit:
        step *= limit / length
    return min(length, limit)


def _try_sweep(engine: CoordinateAscent, state: Floats, floor: float) -> Sweep | None:
    try:
        sweep = engine.sweep(state, joint_noise=True)
    except np.linalg.LinAlgError:
        return None
    return sweep if sweep.bound >= floor else None


def _plain_sweep(engine: CoordinateAscent, last: Sweep) -> Sweep:
    sweep = engine.sweep(last.state, joint_noise=True)
    if engine.solver.single_precision and sweep.bound < last.bound + _SINGLE_PRECISION_GAIN:
        engine.solver.single_precision = False
        return engine.sweep(last.state, joint_noise=True)
    return sweep


def accelerated_ascent(engine: CoordinateAscent) -> Iterator[tuple[Sweep, float]]:
    """Tries Anderson's state, then Newton's, then the plain one, which cannot lower the bound."""
    state = engine.start()
    best = engine.sweep(state, joint_noise=True)
    for _ in range(_PLAIN_SWEEPS):
        yield best, math.inf
        state, best = best.state, _plain_sweep(engine, best)
    overall = slice(engine.parts[2].start, engine.parts[3].stop)
    anderson = Anderson(len(state), _MEMORY)
    bounds = deque([-math.inf], maxlen=_GAIN_WINDOW + 1)
    limit = radius = _FIRST_STEP
    while True:
        step, gain = _newton_step(engine, best.slopes)
        bounds.append(best.bound)
        remaining = max(gain, best.bound - bounds[0])
        if engine.solver.single_precision:
            engine.solver.single_precision, remaining = (
                remaining > 30 * _SINGLE_PRECISION_GAIN,
                math.inf,
            )
        yield best, remaining

        _shorten(step, limit)
        image = best.state.copy()
        image[overall] += step
        limit = min(_LARGEST_STEP, limit * _STEP_GROWTH)
        residual = image - state
        residual[overall] *= _GLOBAL_WEIGHT
        sweep, correction = None, anderson.correction(image, residual)
        floor = best.bound - 1e-13 * (abs(best.bound) + engine.p)
        if correction is not None:
            # Anderson is drawn to saddle points too, so a step against the flow is turned round.
            extra = (_GLOBAL_WEIGHT - 1) * (correction[overall] @ residual[overall])
            if correction @ residual + extra + residual @ residual < 0:
                correction *= -1
            length = _shorten(correction, radius)
            state = np.add(image, correction, out=correction)
            sweep = _try_sweep(engine, state, floor)
            radius = min(limit, 2 * radius) if sweep else max(length / 3, 1e-6)
            if sweep is None:
                anderson.restart()
                yield best, remaining
        if sweep is None:
            state, sweep = image, _try_sweep(engine, image, floor)
        if sweep is None:
            anderson.restart()
            yield best, remaining
            state, sweep = best.state, _plain_sweep(engine, best)
        best = sweep
