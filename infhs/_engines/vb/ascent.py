"""The sequence of sweeps: plain, or extrapolated under the guard of the bound.

Both yield, for each sweep, the best result so far and what the bound may still gain.
"""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from infhs._core.matrix import cholesky
from infhs._core.matrix.anderson import Anderson
from infhs._engines.vb.coordinate_ascent import CoordinateAscent, Sweep
from infhs._engines.vb.pooled import WorkingSet, working_set_size
from infhs._engines.vb.tuning import VBTuning
from infhs._linalg.gaussian_step import OUT_OF_RANGE
from infhs._linalg.pools import codata_classes
from infhs._support.types import Floats


def _may_hurry(engine: CoordinateAscent, tuning: VBTuning, sweep: Sweep) -> bool:
    """With few features to a sample, many are near the tail, and some escape too slowly to see."""
    if engine.problem.p < tuning.wide_enough_to_hurry * engine.problem.n:
        return False
    rise = np.sort(sweep.state[: engine.p] - sweep.start[: engine.p])
    return bool(rise[-1] - rise[engine.p // 2] < tuning.escaping)


def plain_ascent(engine: CoordinateAscent) -> Iterator[tuple[Sweep, float]]:
    state, bound = engine.start(), -math.inf
    while True:
        sweep = engine.sweep(state)
        yield sweep, abs(sweep.bound - bound)
        state, bound = sweep.state, sweep.bound


def _newton_step(engine: CoordinateAscent, sweep: Sweep) -> tuple[Floats, float]:
    """A step in (log tau^2, asinh gamma) that takes beta and lambda along, and its expected gain.

    Plain ascent holds them still, which makes its steps too short by a factor of the order of p.
    """
    gradients, d, precision = sweep.gradients, sweep.prior_variance, sweep.posterior.precision
    tau_curvature, terms = engine.scales.newton(
        d, precision, gradients.location, gradients.by_feature
    )
    if engine.prior.shrink_intercept:
        dof = d[engine.p] * precision[engine.p]
        tau_curvature += dof * (0.15 + 0.35 * dof)
    tau_gradient = gradients.by_log_tau
    tau_curvature += (engine.tau_prior or (0.25,))[0]
    step = np.zeros(1 + len(gradients.gamma))
    step[0] = tau_gradient / tau_curvature
    if len(step) == 1:
        return step, step[0] * tau_gradient / 2

    curvature, gradient = engine.matrix.gram(engine.team, terms[0], terms[1])
    gradient -= gradients.gamma_precision * gradients.gamma
    cross = engine.matrix.transposed_times(engine.team, terms[2])
    curvature -= cross[:, None] * (cross / tau_curvature)
    step[1:] = cholesky.inverse(curvature, gradients.gamma_precision)[0] @ (
        gradient - cross * step[0]
    )
    step[0] -= cross @ step[1:] / tau_curvature
    gain = (step[0] * tau_gradient + step[1:] @ gradient) / 2
    step[1:] /= np.hypot(1, gradients.gamma)
    return step, float(gain)


def _shorten(step: Floats, limit: float) -> float:
    """Scales the step to at most `limit` in any coordinate, and returns its length."""
    length = float(np.abs(step).max())
    if length > limit:
        step *= limit / length
    return min(length, limit)


def _try_sweep(engine: CoordinateAscent, state: Floats, floor: float, single: bool) -> Sweep | None:
    try:
        sweep = engine.sweep(state, joint_noise=True, single=single)
    except OUT_OF_RANGE:
        return None
    return sweep if sweep.bound >= floor else None


def _plain_sweep(engine: CoordinateAscent, tuning: VBTuning, last: Sweep, single: bool) -> Sweep:
    sweep = engine.sweep(last.state, joint_noise=True, single=single)
    if sweep.posterior.single_precision and sweep.bound < last.bound + tuning.single_precision_gain:
        return engine.sweep(last.state, joint_noise=True)
    return sweep


def _settle(engine: CoordinateAscent, tuning: VBTuning, best: Sweep, most: int) -> Iterator[Sweep]:
    """Plain sweeps, while any feature is on its way into the tail."""
    for done in range(1, most + 1):
        yield (best := _plain_sweep(engine, tuning, best, best.posterior.single_precision))
        if done >= tuning.fewest_plain_sweeps and _may_hurry(engine, tuning, best):
            return


def _extrapolate(
    engine: CoordinateAscent, tuning: VBTuning, best: Sweep, single: bool
) -> Iterator[tuple[Sweep, float]]:
    """Tries Anderson's state, then Newton's, then the plain one, which cannot lower the bound."""
    limit, growth = (
        tuning.hurried_steps if _may_hurry(engine, tuning, best) else tuning.cautious_steps
    )
    state, radius = best.start, limit
    overall = slice(engine.parts[2].start, engine.parts[3].stop)
    anderson = Anderson(engine.team, len(state), tuning.secants)
    bounds = deque([-math.inf], maxlen=tuning.gain_window + 1)
    while True:
        step, gain = _newton_step(engine, best)
        bounds.append(best.bound)
        remaining = max(gain, best.bound - bounds[0])
        single &= best.posterior.single_precision and remaining > 30 * tuning.single_precision_gain
        remaining = math.inf if best.posterior.single_precision else remaining
        yield best, remaining

        _shorten(step, limit)
        image = best.state.copy()
        image[overall] += step
        limit = min(tuning.largest_step, limit * growth)
        residual = image - state
        residual[overall] *= tuning.global_weight
        sweep, correction = None, anderson.correction(image, residual)
        floor = best.bound - 1e-13 * (abs(best.bound) + engine.p)
        if correction is not None:
            # Anderson is drawn to saddle points too, so a step against the flow is turned round.
            extra = (tuning.global_weight - 1) * (correction[overall] @ residual[overall])
            if correction @ residual + extra + residual @ residual < 0:
                correction *= -1
            length = _shorten(correction, radius)
            state = np.add(image, correction, out=correction)
            sweep = _try_sweep(engine, state, floor, single)
            radius = min(limit, 2 * radius) if sweep else max(length / 3, 1e-6)
            if sweep is None:
                anderson.restart()
                yield best, remaining
        if sweep is None:
            state, sweep = image, _try_sweep(engine, image, floor, single)
        if sweep is None:
            anderson.restart()
            yield best, remaining
            state, sweep = best.state, _plain_sweep(engine, tuning, best, single)
        best = sweep


def _inner_iterations(part: WorkingSet, tuning: VBTuning, number: int) -> Floats:
    """The plain sweeps are split over two working sets, so that those can follow the fit."""
    engine = part.engine()
    last = engine.sweep(part.first, joint_noise=True, single=True)
    if number < 2:
        last = deque(_settle(engine, tuning, last, tuning.most_plain_sweeps // 2), maxlen=1)[0]
    steps = islice(
        _extrapolate(engine, tuning, last, True), tuning.most_inner_iterations * (number > 0)
    )
    for sweep, remaining in steps:
        last = sweep
        if remaining < tuning.inner_tolerance:
            break
    return part.expand(engine, last.state)


def _climb_in_pools(
    engine: CoordinateAscent, tuning: VBTuning, best: Sweep, size: int
) -> Iterator[Sweep]:
    """Inner iterations on one working set after another, each judged by a full sweep."""
    classes = codata_classes(engine.matrix, len(engine.codata.names), engine.team)
    for number in range(tuning.most_working_sets):
        state, before = best.state, best.bound
        with np.errstate(all="ignore"), suppress(*OUT_OF_RANGE):
            state = _inner_iterations(WorkingSet(engine, best, classes, size), tuning, number)
        yield (best := _try_sweep(engine, state, before, best.posterior.single_precision) or best)
        if number == 0 and best.bound == before:
            yield from _settle(engine, tuning, best, tuning.most_plain_sweeps)
        if best.bound <= before + tuning.least_working_set_gain * (number > 0):
            break


def accelerated_ascent(engine: CoordinateAscent, tuning: VBTuning) -> Iterator[tuple[Sweep, float]]:
    best = engine.sweep(engine.start(), joint_noise=True, single=True)
    yield best, math.inf
    size = working_set_size(engine.problem.design, tuning)
    opening = (
        _climb_in_pools(engine, tuning, best, size)
        if size
        else _settle(engine, tuning, best, tuning.most_plain_sweeps)
    )
    for best in opening:
        yield best, math.inf
    rest = islice(_extrapolate(engine, tuning, best, single=not size), 1, None)
    del best  # it would stay in memory to the end
    yield from rest
