"""How uncertain the co-data effects are, beyond the curvature at their mode.

An effect's posterior is steep on one side and flat on the other: once a group's scale reaches the
slab, or the other features' falls to nothing, more of it changes little. So each of the clearest is
integrated numerically, together with tau, under its prior with kappa integrated out.
"""

from collections.abc import Callable

import numpy as np

from infhs._models.inference.metropolis import log_half_cauchy
from infhs._models.priors.scale_model import ScaleModel
from infhs._support.types import Floats

_MOST_EFFECTS = 4
_ALONG_GAMMA = np.sinh(np.linspace(-2.6, 2.6, 11))[:, None] * 1.3
_ALONG_TAU = np.sinh(np.linspace(-2.1, 2.1, 7)) * 1.3
_SPACING = np.gradient(_ALONG_GAMMA[:, 0])[:, None] * np.gradient(_ALONG_TAU)
# The features' evidence is taken with the cavities held still. In truth they answer a change of
# scale together, which simulations show to leave about this fraction of it.
TEMPERING = 0.5


def gamma_sds(
    model: ScaleModel,
    theta: Floats,
    covariance: Floats,
    kappa_scale: Floats,
    log_likelihood: Callable[[Floats, Floats], Floats],
) -> Floats:
    """The root mean square of each effect around its mode. `log_likelihood` takes a direction's
    change in each feature's log scale, and rows of (multiple of it, change in log tau)."""
    sds, codata = np.sqrt(covariance.diagonal()), model.codata
    widened, free_tau = sds / np.sqrt(TEMPERING), np.linalg.inv(covariance)[0, 0] ** -0.5
    for k in 1 + np.argsort(-np.abs(theta[1:]) / sds[1:])[:_MOST_EFFECTS]:
        direction = covariance[k] / sds[k]
        steps = np.stack(
            np.broadcast_arrays(_ALONG_GAMMA, free_tau * _ALONG_TAU), axis=-1
        ) / np.sqrt(TEMPERING)
        change = model.log_scales(theta + 1e-3 * direction) - model.log_scales(theta)
        log_posterior = TEMPERING * log_likelihood(1e3 * change, steps.reshape(-1, 2)).reshape(
            _SPACING.shape
        )
        for row, (along, shifts) in enumerate(zip(steps[:, 0, 0], steps[..., 1], strict=True)):
            point = theta + along * direction
            log_posterior[row] += codata.log_prior(point[1:], model.kappa_shape, kappa_scale)
            log_posterior[row] += [log_half_cauchy(point[0] + x, model.tau_scale) for x in shifts]
        weight = _SPACING * np.exp(log_posterior - log_posterior.max())
        widened[k] *= np.sqrt(np.sum(weight * _ALONG_GAMMA**2) / weight.sum())
    return widened[1:]
