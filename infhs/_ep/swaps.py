"""Where else each clear effect could be.

EP puts an effect on one of several correlated features, and that feature's site then hides it from
the others. Taking the site out shows what each of them would make of it.
"""

import numpy as np

from infhs._ep.sweep import Propagation, Sweep
from infhs._linalg.gaussian_step import multiply_transposed
from infhs._results.ep import Swaps
from infhs._support.types import Floats

_MOST_EFFECTS, _LEAST_Z, _LEAST_CORRELATION, _LEAST_PROBABILITY = 100, 2.0, 0.5, 1e-3


def find_swaps(engine: Propagation, sweep: Sweep) -> Swaps:
    posterior, p, d = sweep.posterior, engine.p, sweep.state.d
    g, h = posterior.score[:p], posterior.precision[:p]
    effect = sweep.cavity_mean * sweep.tilted.relative_mean
    z = np.abs(effect) / np.sqrt(sweep.cavity_variance * sweep.tilted.relative_variance)
    clear = np.flatnonzero(z > _LEAST_Z)
    clear = clear[np.argsort(-z[clear])[:_MOST_EFFECTS]]
    found: list[Floats] = [np.empty((4, 0))]
    solved = posterior.solve(posterior.design.take(clear)) if len(clear) else np.empty((0, 0))
    for a, column in zip(clear, solved.T, strict=True):
        coupling = multiply_transposed(engine.solver.design, engine.team, column.copy())[:p]
        freed = 1 / (sweep.cavity_variance[a] * h[a])  # 1 / (1 - d h)
        new_h = h + coupling * coupling * (d[a] * freed)
        near = np.flatnonzero((coupling * freed) ** 2 > _LEAST_CORRELATION**2 * new_h * new_h[a])
        if len(near) < 2:
            continue
        new_g, variance = g[near] + coupling[near] * (effect[a] * freed), effect[a] ** 2
        posterior_variance = 1 / (new_h[near] + 1 / variance)
        log_odds = (
            sweep.log_scale[near] + (np.log(posterior_variance) + posterior_variance * new_g**2) / 2
        )
        probability = np.exp(log_odds - log_odds.max())
        probability /= probability.sum()
        mean = new_g / new_h[near]
        # For the effect's own feature, the other possibility is that it has none.
        own = near == a
        probability[own], mean[own], posterior_variance[own] = 1 - probability[own], 0, 0
        rows = np.array([near, probability, mean, np.sqrt(posterior_variance)])
        found.append(rows[:, probability > _LEAST_PROBABILITY])
    groups, probability, mean, sd = np.hstack(found)
    features, entries, sign = engine.duplicates.members(groups.astype(np.int64))
    return Swaps(features, probability[entries], mean[entries] * sign, sd[entries])
