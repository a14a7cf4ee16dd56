"""Proposals that draw one source's co-data effects afresh, under the location prior.

The locations grow to hundreds of times their prior's scale. A weak source's effects then either
stay in that prior's narrow peak at 0, or are as large as the locations. A random walk leaves the
peak and never finds it again.
"""

import math

import numpy as np

from infhs._data.codata.coding import Codata
from infhs._models.inference.metropolis import Source
from infhs._support.types import Floats

_WIDE = 1.5  # times the other sources' locations, which is the scale of the wide proposal


class GammaJumps:
    """Between the source's own prior, which is a multivariate t, and a wider one.

    The old effects are assigned to one of the two by its density, and the new ones are drawn from
    the other. So q(new | old) is a symmetric function over the sum of the old effects' densities.
    """

    def __init__(self, codata: Codata, shape: Floats, scale: Floats, source: Source) -> None:
        self.codata, self.source = codata, source
        self.df, self.narrow = 2 * shape, np.sqrt(scale / shape)
        self.columns = [np.flatnonzero(codata.source_of == k) for k in range(len(shape))]
        # The first source is the intercept, or stands for it, and sets the locations' size.
        self.sources = max(len(shape) - 1, 0)

    @staticmethod
    def _log_densities(
        effects: Floats, df: float, scales: tuple[float, float]
    ) -> tuple[float, float]:
        square, size = float(effects @ effects), len(effects)
        narrow, wide = (
            -size * math.log(x) - (df + size) / 2 * math.log1p(square / (df * x * x))
            for x in scales
        )
        return narrow, wide

    def propose(self, gamma: Floats) -> tuple[Floats, float]:
        """The new gamma, and log q(old) - log q(new)."""
        rng, team, matrix = self.source.rng, self.source.team, self.codata.matrix
        chosen = 1 + int(self.sources * rng.random())
        columns, df, narrow = self.columns[chosen], self.df[chosen], self.narrow[chosen]
        new = gamma.copy()
        new[columns] = 0
        others = matrix.times(team, new)
        scales = narrow, narrow + _WIDE * math.sqrt(others @ others / len(others))
        old = self._log_densities(gamma[columns], df, scales)
        was_narrow = bool(rng.logistic() < old[0] - old[1])
        scale = scales[was_narrow] * math.sqrt(df / rng.chisquare(df))
        new[columns] = effects = scale * rng.standard_normal(len(columns))
        return new, np.logaddexp(*old) - np.logaddexp(*self._log_densities(effects, df, scales))
