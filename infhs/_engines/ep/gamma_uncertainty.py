"""How uncertain the co-data effects are, beyond the curvature at their mode.

An effect's posterior is steep on one side and flat on the other: once a group's scale reaches the
slab, or the other features' falls to nothing, more of it changes little. So each of the clearest is
integrated numerically, together with tau, under its prior with kappa integrated out.
"""

import numpy as np

from infhs._core.sites.tilted import Tilted
from infhs._engines.ep.engine import Propagation
from infhs._engines.ep.sweep import Sweep
from infhs._models.inference.metropolis import log_half_cauchy
from infhs._models.priors.scale_model import ScaleModel
from infhs._support.types import Floats

_MOST_EFFECTS = 4  # each costs about as much as a sweep of 15,000 features
_SITES = 100  # that are exact, and as many again that stand for the rest
# The grid, in tempered sds: fine near the mode, and out to 9 and 5 of them.
_ALONG_GAMMA = np.sinh(np.linspace(-2.6, 2.6, 11))[:, None] * 1.3
_ALONG_TAU = np.sinh(np.linspace(-2.1, 2.1, 7)) * 1.3  # coarser, as tau is only summed over
_SPACING = np.gradient(_ALONG_GAMMA[:, 0])[:, None] * np.gradient(_ALONG_TAU)  # each point's area
# The features' evidence is taken with the cavities held still. In truth they answer a change of
# scale together, which simulations show to leave about this fraction of it.
TEMPERING = 0.5


class ScaleLikelihood:
    """The log evidence at other scales, from the largest sites and an even sample of the rest."""

    def __init__(self, engine: Propagation, sweep: Sweep, tilted: Tilted) -> None:
        self.engine, self.sweep, self.tilted = engine, sweep, tilted
        self.largest = np.sort(sweep.largest_sites(_SITES))

    def __call__(self, change: Floats, steps: Floats) -> Floats:
        """`change` is a direction in the features' log scales. Each row of `steps` has a multiple
        of it, and a change of log tau."""
        engine, sweep, (log_scale, fraction, ridge) = self.engine, self.sweep, self.sweep.scales
        weight, stride = np.zeros(engine.p), -(-engine.p // _SITES)
        change = engine.duplicates.total(change * fraction)
        weight[np.argsort(change + log_scale, kind="stable")[stride // 2 :: stride]] = stride
        weight[self.largest] = 1
        at = np.flatnonzero(weight)
        shifts = steps[:, :1] * change[at] + steps[:, 1:]
        cavities = sweep.matched.cavity_mean, sweep.matched.cavity_variance
        mean, variance = (np.tile(x[at], len(steps)) for x in cavities)
        shifted = engine.horseshoe.tilt(
            mean, variance, (log_scale[at] + shifts).ravel(), sweep.state.slab_width, True
        )
        # The sample gets the gradient wrong, and the ridge component has one and a curvature too.
        exact = engine.duplicates.total(sweep.gradients.by_log_scale)
        sampled = self.tilted.gradient[at] * weight[at]
        missed = exact @ change - sampled @ change[at], exact.sum() - sampled.sum()
        centred = change - np.average(change, weights=ridge + 1e-300)
        curvature = np.sum((ridge * sweep.posterior.precision[: engine.p] * centred) ** 2) / 2
        return (
            shifted.log_norm.reshape(shifts.shape) @ weight[at]
            + np.tanh(steps / 2) * 2 @ missed
            - steps[:, 0] ** 2 * curvature / 2
        )


def gamma_sds(
    model: ScaleModel,
    theta: Floats,
    covariance: Floats,
    kappa_scale: Floats,
    log_likelihood: ScaleLikelihood,
) -> Floats:
    """The root mean square of each effect around its mode."""
    sds, codata = np.sqrt(covariance.diagonal()), model.codata
    widened = sds / np.sqrt(TEMPERING)
    tau_sd_given_gamma = np.linalg.inv(covariance)[0, 0] ** -0.5
    grid = np.broadcast_arrays(_ALONG_GAMMA, tau_sd_given_gamma * _ALONG_TAU)
    steps = np.stack(grid, axis=-1) / np.sqrt(TEMPERING)
    for k in 1 + np.argsort(-np.abs(theta[1:]) / sds[1:])[:_MOST_EFFECTS]:
        # The other effects follow by their regression on this one.
        direction = covariance[k] / sds[k]
        change = model.log_scales(theta + 1e-3 * direction) - model.log_scales(theta)
        log_posterior = TEMPERING * log_likelihood(1e3 * change, steps.reshape(-1, 2))
        log_posterior = log_posterior.reshape(_SPACING.shape)
        for row, (along, shifts) in enumerate(zip(steps[:, 0, 0], steps[..., 1], strict=True)):
            point = theta + along * direction
            log_posterior[row] += codata.log_prior(point[1:], model.kappa_shape, kappa_scale)
            log_posterior[row] += [log_half_cauchy(point[0] + x, model.tau_scale) for x in shifts]
        weight = _SPACING * np.exp(log_posterior - log_posterior.max())
        widened[k] *= np.sqrt(np.sum(weight * _ALONG_GAMMA**2) / weight.sum())
    return widened[1:]
