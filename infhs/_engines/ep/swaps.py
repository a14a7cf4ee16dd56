"""Where else each clear effect could be.

EP puts an effect on one of several correlated features, and that feature's site then hides it from
the others. Taking the site out shows what each of them would make of it.
"""

from collections.abc import Iterator

import numpy as np

from infhs._core.sites.tilted import Tilted
from infhs._engines.ep.engine import Propagation
from infhs._engines.ep.sweep import Sweep
from infhs._results.ep import Swaps
from infhs._support.types import Floats, Indices

_LEAST_Z = 2.0  # the interval of a weaker effect holds 0 anyway
_MOST_EFFECTS, _EFFECTS_PER_PASS = 100, 12  # each needs a product with X, and a vector of p
_LEAST_CORRELATION = 0.5  # as within a credible set
_LEAST_PROBABILITY = 1e-3  # which is below the tail of any usual interval


def _couplings(engine: Propagation, sweep: Sweep, effects: Indices) -> Iterator[Floats]:
    """Each effect's row of X' K^-1 X."""
    design = engine.solver.design
    for start in range(0, len(effects), _EFFECTS_PER_PASS):
        solved = sweep.posterior.solve_columns(effects[start : start + _EFFECTS_PER_PASS])
        yield from design.project(engine.team, solved.T)[:, : engine.p]


def find_swaps(engine: Propagation, sweep: Sweep, tilted: Tilted) -> Swaps:
    posterior, p, d = sweep.posterior, engine.p, sweep.state.d
    g, h = posterior.score[:p], posterior.precision[:p]
    effect = sweep.matched.cavity_mean * tilted.relative_mean
    z = np.abs(effect) / np.sqrt(sweep.matched.cavity_variance * tilted.relative_variance)
    clear = np.flatnonzero(z > _LEAST_Z)
    clear = clear[np.argsort(-z[clear])[:_MOST_EFFECTS]]
    found: list[Floats] = [np.empty((4, 0))]
    for a, coupling in zip(clear, _couplings(engine, sweep, clear), strict=True):
        freed = 1 / (sweep.matched.cavity_variance[a] * h[a])  # 1 / (1 - d h)
        # Without the site, h becomes h + coupling^2 d freed, and the coupling grows by `freed`.
        limit = _LEAST_CORRELATION**2 * (h[a] + coupling[a] ** 2 * d[a] * freed)
        near = np.flatnonzero(coupling * coupling * (freed * (freed / limit - d[a])) > h)
        if len(near) < 2:
            continue
        new_h = h[near] + coupling[near] ** 2 * (d[a] * freed)
        new_g, variance = g[near] + coupling[near] * (effect[a] * freed), effect[a] ** 2
        posterior_variance = 1 / (new_h + 1 / variance)
        log_odds = (
            sweep.scales.log_scale[near]
            + (np.log(posterior_variance) + posterior_variance * new_g**2) / 2
        )
        probability = np.exp(log_odds - log_odds.max())
        probability /= probability.sum()
        mean = new_g / new_h
        # For the effect's own feature, the other possibility is that it has none.
        own = near == a
        probability[own], mean[own], posterior_variance[own] = 1 - probability[own], 0, 0
        rows = np.array([near, probability, mean, np.sqrt(posterior_variance)])
        found.append(rows[:, probability > _LEAST_PROBABILITY])
    groups, probability, mean, sd = np.hstack(found)
    features, entries, sign = engine.duplicates.members(groups.astype(np.int64))
    return Swaps(features, probability[entries], mean[entries] * sign, sd[entries])
