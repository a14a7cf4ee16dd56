"""The Gaussian step with more samples than columns, which factors a p x p matrix."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from infhs._core.matrix import cholesky, panels
from infhs._core.matrix.design import Design
from infhs._core.runtime.blockwise import FOR_PRODUCTS, blocks_of, map_on
from infhs._core.runtime.team import Team
from infhs._linalg.gaussian_step import Observations, Posterior, Solver, symmetric
from infhs._support.memo import Memo, cached_property
from infhs._support.types import Floats, Indices

_FEW_VECTORS = 8  # whose own passes over X are quicker than copying it in blocks


class Cross(NamedTuple):
    """X' S^-1 X is the factor times the matrix, which saves a copy of it."""

    matrix: Floats
    factor: float

    def columns(self, at: Indices) -> Floats:
        return self.factor * self.matrix[:, at]


@dataclass
class _TallPosterior(Posterior):
    """Its design and these fields have the nuisance terms as further columns."""

    whole_whitener: Floats
    cross: Cross
    d: Floats

    @cached_property
    def _fitted_variance(self) -> Floats:
        return self.design.whiten(self.team, self.whole_whitener, self.d).squares

    def leverage(self) -> Floats:
        return self._fitted_variance / self.observed.noise

    def _covariance_times(self, vectors: Floats) -> Floats:
        white = cholesky.times(self.whole_whitener, vectors, False, self.team)
        return cholesky.times(self.whole_whitener, white, True, self.team)

    def coupling(self, columns: Indices) -> Floats:
        white = cholesky.times(self.whole_whitener, self.cross.columns(columns), False, self.team)
        coupling = panels.product(self.team, self.whole_whitener[:, columns].T, white)
        return np.asfortranarray(coupling / self.d[columns, None])

    def solve(self, vectors: Floats) -> Floats:
        """K^-1 = S^-1 - S^-1 X W'W X' S^-1."""
        weighted = vectors / self.observed.noise[:, None]
        return self._solved(vectors, self.design.project(self.team, weighted.T).T)

    def solve_columns(self, columns: Indices) -> Floats:
        return self._solved(self.design.take(columns), self.cross.columns(columns))

    def _solved(self, vectors: Floats, gradient: Floats) -> Floats:
        """Given X' S^-1 times them."""
        design, team, effects = self.design, self.team, self._covariance_times(gradient)
        if 0 < vectors.shape[1] <= _FEW_VECTORS:
            fitted = np.column_stack([design.times(team, x) for x in effects.T])
        else:
            rows = blocks_of(design.rows, design.columns, FOR_PRODUCTS)
            fitted = np.vstack(map_on(team, lambda x: design.block(x, slice(None)) @ effects, rows))
        return (vectors - fitted) / self.observed.noise[:, None]


def _off_diagonal_squares(lower: Floats, axis: int, team: Team) -> Floats:
    """Summed along that axis of a lower triangle."""

    def squares(part: slice) -> Floats:
        own = lower[part, : part.stop].T if axis else lower[part.start :, part]
        return np.einsum("ij,ij->j", own, own)

    diagonal = lower.diagonal().copy()
    np.fill_diagonal(lower, 0)
    found = map_on(team, squares, blocks_of(len(lower), len(lower), FOR_PRODUCTS))
    np.fill_diagonal(lower, diagonal)
    return np.concatenate(found)


class TallSolver(Solver):
    def __init__(self, design: Design, team: Team, memo: Memo | None = None) -> None:
        super().__init__(design, team)
        self.cross = CrossProduct(design, team, memo)

    def _with_nuisance(self, d: Floats, observed: Observations, r: Floats | None) -> Posterior:
        y, noise, nuisance = observed
        assert nuisance is not None
        count, ones = len(d), np.ones(nuisance.shape[1])
        solver = TallSolver(self.design.with_columns(nuisance), self.team)
        r = None if r is None else np.append(r, 0 * ones)
        whole = solver.condition(np.append(d, ones), Observations(y, noise), r)
        return replace(
            whole,
            observed=observed,
            precision=whole.precision[:count],
            score=whole.score[:count],
            shrinkage=whole.shrinkage[:count],
            whitener=whole.whitener[:, :count],
        )

    def condition(
        self, d: Floats, observed: Observations, r: Floats | None = None, single: bool = False
    ) -> Posterior:
        y, noise, nuisance = observed
        if nuisance is not None:
            return self._with_nuisance(d, observed, r)
        root, (cross, factor), team = np.sqrt(d), self.cross.weighted(noise), self.team
        # L L' = I + D^(1/2) X' S^-1 X D^(1/2)
        lower, log_det = cholesky.factor_scaled(cross, root * np.sqrt(factor), team)
        # (L L')^-1 has the shrinkage on its diagonal. Unlike 1 less that, `used` is a sum of terms
        # of the order of d, and keeps its digits where d is tiny.
        excess = factor * d * cross.diagonal() - _off_diagonal_squares(lower, 1, team)  # L_jj^2 - 1
        whitener = cholesky.invert(lower, team)
        del lower
        own, others = whitener.diagonal() ** 2, _off_diagonal_squares(whitener, 0, team)
        used = np.where(own + others < 0.5, 1 - own - others, excess * own - others)

        def scale(part: slice) -> None:
            whitener[part.start :, part] *= root[part]

        map_on(team, scale, blocks_of(len(d), len(d), FOR_PRODUCTS))
        gradient = self.design.project(team, y / noise)[:, None]
        if r is not None:
            gradient -= factor * panels.product(team, cross, r[:, None])
        white = cholesky.times(whitener, gradient, False, team)
        score = cholesky.times(whitener, white, True, team)[:, 0] / d
        fitted = self.design.times(self.team, d * score if r is None else r + d * score)
        return _TallPosterior(
            observed=observed,
            design=self.design,
            precision=used / d,
            dof=float(used.sum()),
            score=score,
            shrinkage=own + others,
            residual=y - fitted,
            log_det=log_det + float(np.log(noise).sum()),
            whitener=whitener,
            single_precision=False,
            team=self.team,
            whole_whitener=whitener,
            cross=Cross(cross, factor),
            d=d,
        )


class CrossProduct:
    """X' S^-1 X for tall data, which needs no pass over X while the noise is equal. The memo
    is that of the design's problem, with or without its copies."""

    def __init__(self, design: Design, team: Team, memo: Memo | None = None) -> None:
        self.design, self.team, self.memo = design, team, memo or Memo()
        self.last: tuple[Floats, Floats] | None = None

    def _compute(self, weight: Floats) -> Floats:
        return symmetric(self.design.gram(self.team, weight, None).matrix, self.team)

    def unweighted(self) -> Floats:
        design = self.design
        name = f"X'X of {design.features} features in {design.columns} columns"
        return self.memo.once(name, lambda: self._compute(np.ones(design.rows)))

    def weighted(self, noise: Floats) -> Cross:
        if (noise != noise[0]).any():
            if self.last is None or self.last[0] is not noise:
                self.last = noise, self._compute(1 / noise)
            return Cross(self.last[1], 1.0)
        return Cross(self.unweighted(), 1 / noise[0])
