"""Coordinate ascent on a working set, with the other features in pools that share their factors.

Under the location prior most features' factors are nearly a function of their co-data and their z
score. So the long climb is made with pools, and leaves a few full sweeps to do.
"""

import numpy as np

from infhs._core.matrix.design import Design, Gram
from infhs._engines.vb.coordinate_ascent import CoordinateAscent, Features, Sweep
from infhs._engines.vb.tuning import VBTuning
from infhs._linalg.background import Background
from infhs._linalg.gaussian_step import Observations, Posterior, WideSolver
from infhs._linalg.pools import Classes, Pools
from infhs._support.types import Floats


def working_set_size(design: Design, tuning: VBTuning) -> int:
    """0 where one would save too little."""
    size = max(
        tuning.working_set_size,
        tuning.working_set_per_sample * design.rows,
        design.features // tuning.features_per_working_site,
    )
    return size if design.features >= tuning.least_saving * size else 0


class WorkingSet:
    """Its engine sweeps over the `active` features and the pools, from the state `first`."""

    def __init__(self, whole: CoordinateAscent, sweep: Sweep, classes: Classes, size: int) -> None:
        problem, team, p, posterior = whole.problem, whole.team, whole.p, sweep.posterior
        squares, h, d = posterior.score[:p] ** 2, posterior.precision[:p], sweep.prior_variance
        z_square = squares * sweep.noise_precision / h
        self.whole, self.active = whole, classes.largest(d[:p] * h * (1 + z_square), size)
        self.pools = pools = Pools(classes, z_square, self.active)
        self.p = size + len(pools.counts)
        single = posterior.single_precision
        self.solver = WideSolver(problem.design.extract(self.active), team, single)
        others = d.copy()
        others[self.active] = others[p:] = 0
        gram, _ = problem.design.gram(team, others, None, single)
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

    def engine(self) -> CoordinateAscent:
        """It refers to this set. The reverse would keep both in memory after their use."""
        whole, pools = self.whole, self.pools
        features = Features(
            p=self.p,
            codata=whole.matrix.rows(np.append(self.active, pools.representatives)),
            multiplicity=np.append(np.ones(len(self.active)), pools.counts),
            condition=self.condition,
        )
        return CoordinateAscent(whole.problem, whole.likelihood, whole.prior, whole.team, features)

    def _gather(self, values: Floats) -> Floats:
        return np.concatenate(
            [values[self.active], self.pools.means(values), values[self.whole.p :]]
        )

    def condition(self, d: Floats, observed: Observations, _: None, single: bool) -> Posterior:
        count, p = len(self.active), self.p
        rest = Gram(self.background.gram_at(d[count:p]), np.empty(0))
        posterior = self.solver.condition(np.append(d[:count], d[p:]), observed, None, single, rest)
        return self.background.extend(posterior, d[count:p], count)

    def expand(self, engine: CoordinateAscent, vector: Floats) -> Floats:
        """The state of all features."""
        parts, count = [], len(self.active)
        for values in engine.unpack(vector)[:2]:
            spread = self.pools.to_features(values[count : engine.p])
            spread[self.active] = values[:count]
            parts += [spread, values[engine.p :]]
        return np.concatenate([*parts, vector[engine.parts[2].start :]])
