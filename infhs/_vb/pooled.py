"""Coordinate ascent on a working set, with the other features in pools that share their factors.

Under the location prior most features' factors are nearly a function of their co-data and their z
score. So the long climb is made with pools, and leaves a few full sweeps to do.
"""

import numpy as np

from infhs._core.matrix.design import Gram
from infhs._linalg.background import Background
from infhs._linalg.gaussian_step import Observations, Posterior, WideSolver
from infhs._linalg.pools import Classes, Pools
from infhs._priors.location.variational import CoordinateAscent, Sweep
from infhs._support.types import Floats


class PooledAscent(CoordinateAscent):
    solver: WideSolver

    def __init__(self, whole: CoordinateAscent, sweep: Sweep, classes: Classes, size: int) -> None:
        vars(self).update(vars(whole))
        design, p, posterior = whole.solver.design, whole.p, sweep.posterior
        squares, h, d = posterior.score[:p] ** 2, posterior.precision[:p], sweep.prior_variance
        z_square = squares * sweep.noise_precision / h
        self.whole, self.active = whole, classes.largest(d[:p] * h * (1 + z_square), size)
        self.pools = pools = Pools(classes, z_square, self.active)
        self.matrix = whole.matrix.rows(np.append(self.active, pools.representatives))
        self.lay_out(size + len(pools.counts), np.append(np.ones(size), pools.counts))
        self.solver = WideSolver(design.extract(self.active), self.team, whole.solver.allows_single)
        others = d.copy()
        others[self.active] = others[p:] = 0
        gram, _ = design.gram(self.team, others, None, whole.solver.allows_single)
        self.background = Background(
            gram, posterior, pools.counts, pools.means(squares), pools.means(h)
        )
        self.background.calibrate(pools.means(d))
        self.first = np.concatenate(
            [
                *(self._gather(x) for x in whole.unpack(sweep.state)[:2]),
                sweep.state[whole.parts[2].start :],
            ]
        )

    def _gather(self, values: Floats) -> Floats:
        return np.concatenate(
            [values[self.active], self.pools.means(values), values[self.whole.p :]]
        )

    def condition(self, d: Floats, target: Floats) -> Posterior:
        count = len(self.active)

        def add_pools(sums: Gram) -> None:
            self.background.add_to(sums, d[count : self.p])

        own = np.concatenate([d[:count], d[self.p :]])
        posterior = self.solver.condition(
            own, Observations(target, self.unit_noise), None, add_pools
        )
        return self.background.extend(posterior, d[count : self.p], count)

    def expand(self, vector: Floats) -> Floats:
        """The state of all features."""
        parts, count = [], len(self.active)
        for values in self.unpack(vector)[:2]:
            spread = self.pools.to_features(values[count : self.p])
            spread[self.active] = values[:count]
            parts += [spread, values[self.p :]]
        return np.concatenate([*parts, vector[self.parts[2].start :]])
