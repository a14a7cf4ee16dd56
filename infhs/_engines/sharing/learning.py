"""Newton's method on the summed evidence. Its first steps, far from the mode, use few outcomes."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from infhs._core.matrix import cholesky
from infhs._core.runtime.threads import core_threads
from infhs._data.codata.coding import Codata
from infhs._data.codata.shared import LABELS, SharedEffects, SourceCode, blank_codata
from infhs._engines.sharing.evidence import Evidence
from infhs._models.priors import ScalePrior
from infhs._models.priors.base import kappa_prior
from infhs._models.priors.scale_model import default_kappa_scale
from infhs._results.shared_prior import SharedPrior
from infhs._support.reporting import warn_not_converged
from infhs._support.types import Floats

# The outcomes of the first step, the most steps on all of them, and the updates of kappa in a step.
# Those cost nothing beside a chain.
_FIRST_COUNT, _MOST_FULL_STEPS, _KAPPA_STEPS = 24, 10, 50
# A step's length is the root mean square of what it does to the effects' log weights. The log
# evidence is close to quadratic over the first of these, and far from it beyond the second.
_SHORT_STEP, _LONGEST_STEP = 0.4, 1.5
# Of the information of a known support. It keeps kappa and gamma from running off together.
_DAMPING = 0.03


def _positive_part(matrix: Floats) -> Floats:
    values, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(values, 0) @ axes.T


def _newton(
    columns: Codata, prior: ScalePrior, gamma: Floats, total: Evidence
) -> tuple[Floats, Floats]:
    """The step to the mode, and the covariance there. Each source's kappa is learned on the way."""
    variance = columns.sum_by_source(total.variance) / total.outcomes
    shape, scale = kappa_prior(prior, columns, default_kappa_scale(variance))
    information, precision = _positive_part(total.information), shape / scale
    damped = information + _DAMPING * total.spread
    for _ in range(_KAPPA_STEPS):
        covariance, reach = (
            cholesky.inverse(np.asfortranarray(x), precision[columns.source_of])[0]
            for x in (information, damped)
        )
        mode = reach @ (damped @ gamma + total.gradient)
        precision = (shape + columns.source_sizes / 2) / columns.kappa_rate(scale, mode, covariance)
    return mode - gamma, covariance


def _reported(
    codes: tuple[SourceCode, ...], columns: Codata, covariance: Floats, total: Evidence
) -> Floats:
    """The covariance, widened where the outcomes disagree more than the model expects."""
    scatter = total.gradient_squares - np.outer(total.gradient, total.gradient) / total.outcomes
    excess = covariance @ (scatter - _positive_part(total.information)) @ covariance
    # Only the differences between a source's labels can be learned, so each is against their mean.
    contrast = np.eye(len(covariance))
    for d, code in enumerate(codes):
        if code.kind == LABELS and len(code.levels) > 2:
            own = np.flatnonzero(columns.source_of == d)
            contrast[np.ix_(own, own)] -= 1 / len(own)
    covariance, excess = (contrast @ x @ contrast for x in (covariance, excess))
    widening = np.sqrt(1 + np.maximum(excess.diagonal(), 0) / covariance.diagonal())
    return covariance * widening * widening[:, None]


def learn_prior(
    prior: ScalePrior,
    codes: tuple[SourceCode, ...],
    count: int,
    weigh: Callable[[SharedPrior, int], Evidence | None],
) -> SharedPrior:
    """`weigh` sums the evidence of the first so many of `count` problems, if any has some."""
    columns = blank_codata(codes)
    nothing = np.zeros(len(columns.names))
    effects = SharedEffects(codes, columns.names, nothing, nothing, {}, 0, False)
    used, full_steps = _FIRST_COUNT, 0
    while not effects.converged and full_steps < _MOST_FULL_STEPS:
        used = count if 3 * used > 2 * count else used
        total = weigh(SharedPrior._of(prior, effects), used)
        is_full, used = used == count, 2 * used
        full_steps += is_full
        if total is None and is_full:
            break
        if total is None:
            continue
        with core_threads(1):
            step, covariance = _newton(columns, prior, effects.gamma, total)
            covariance = _reported(codes, columns, covariance, total)
        length = math.sqrt(max(float(step @ total.spread @ step), 0) / total.effects)
        gamma = effects.gamma + step / max(length / _LONGEST_STEP, 1)
        effects = replace(
            effects,
            gamma=gamma,
            gamma_sd=np.sqrt(covariance.diagonal()),
            curves=columns.describe_curves(gamma, covariance, against_mean=True),
            n_outcomes=int(total.outcomes),
            converged=is_full and length < _SHORT_STEP,
        )
    if effects.n_outcomes and not effects.converged:
        warn_not_converged(
            f"the shared co-data effects did not settle in {_MOST_FULL_STEPS} steps; use fewer "
            "sources of co-data, or more outcomes"
        )
    return SharedPrior._of(prior, effects)
