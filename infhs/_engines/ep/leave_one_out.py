"""What the sites miss when a sample is left out.

Dropping a sample's own term leaves the coefficients' sites as that sample shaped them. A feature
that it lifted over the noise then still predicts it. So EP runs on for a few passes without the
sample, on the largest sites alone.
"""

import numpy as np

from infhs._engines.ep.engine import Propagation
from infhs._engines.ep.sweep import Sweep
from infhs._support.types import Floats

# The cost is n times the square of the sites for each pass. As in a sweep, the means move first.
_SITES, _PASSES, _MEAN_DAMPING, _VARIANCE_DAMPING = 48, 3, 1.0, 0.1
# A sample that moves no cavity by this many sds changes the sites by nothing worth the time.
_LEAST_MOVE = 0.15


def site_correction(engine: Propagation, sweep: Sweep) -> Floats:
    """To add to each sample's held-out mean."""
    posterior, correction = sweep.posterior, np.zeros(engine.problem.n)
    sites, slab = np.sort(sweep.largest_sites(_SITES)), sweep.state.slab_width
    if not len(sites):
        return correction
    noise, r, d = posterior.observed.noise, sweep.state.r[sites], sweep.state.d[sites]
    solved, H = posterior.solve_columns(sites), posterior.coupling(sites)
    # x_ij, less what the other samples tell of it, is (K^-1 x_j)_i / (K^-1)_ii.
    unexplained = solved * (noise / np.maximum(1 - posterior.leverage(), 1e-15))[:, None]
    h, g = posterior.precision[sites], posterior.score[sites]
    h_without = np.maximum(h - solved * unexplained, 1e-9 * h)
    g_without = g - unexplained * posterior.dual[:, None]
    moves = np.abs(g_without / h_without - g / h) / np.sqrt(sweep.matched.cavity_variance[sites])
    # Without the only carrier of a rare variant, its cavity stays in place but says nothing.
    moves[1 / h_without - 1 / h > sweep.matched.cavity_variance[sites]] = np.inf
    moved = np.flatnonzero(moves.max(axis=1) > _LEAST_MOVE)
    correction[moved] = engine.horseshoe.refit_left_out(
        H,
        g,
        r,
        d,
        sweep.scales.log_scale[sites],
        slab,
        _PASSES,
        _MEAN_DAMPING,
        _VARIANCE_DAMPING,
        np.ascontiguousarray(solved[moved]),
        np.ascontiguousarray(unexplained[moved]),
        posterior.dual[moved],
    )
    return correction
