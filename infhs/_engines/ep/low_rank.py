"""The Gaussian step near an exact one, at the cost of n p instead of n^2 p.

The noise and the small prior variances are taken to have grown by one factor s, so that K is nearly
s (K0 + X_A change X_A'), where A has the few large variances and the fixed effects. That matrix
gives the posterior variances. The means are those of K itself, which iterative refinement follows,
as in vector approximate message passing (Rangan et al., 2019).
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from infhs._core.matrix import cholesky, panels
from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._engines.ep.tuning import EPTuning
from infhs._linalg.gaussian_step import (
    LEAST_SHRINKAGE,
    Observations,
    Posterior,
    largest,
)
from infhs._support.memo import cached_property
from infhs._support.types import Floats, Indices


def has_low_rank_steps(design: Design, tuning: EPTuning) -> bool:
    """With few samples or few features, an exact step costs little more."""
    return (
        design.depth >= tuning.low_rank_depth
        and design.operations >= tuning.low_rank_operations
        and design.features >= 4 * tuning.low_rank_sites
    )


class _Columns:
    """A, with X_A, K0^-1 X_A and their products. It only grows."""

    def __init__(self, design: Design, exact: Posterior) -> None:
        self.design, self.exact, self.at = design, exact, np.empty(0, np.int64)
        self.X = self.solved = np.empty((design.rows, 0))
        self.coupling = self.through_noise = np.empty((0, 0))

    @cached_property
    def leverage(self) -> Floats:
        return self.exact.leverage()

    def positions(self, columns: Indices) -> Indices:
        if len(new := np.setdiff1d(columns, self.at)):
            X, count = self.design.take(new), len(self.at)
            solved = self.exact.solve_columns(new)
            self.at = np.append(self.at, new)
            self.X = np.hstack([self.X, X])
            self.solved = np.hstack([self.solved, solved])

            def bordered(old: Floats, last: Floats) -> Floats:
                return np.hstack([np.vstack([old, last[:count].T]), last])

            team, by_noise = self.exact.team, self.exact.observed.times(solved)
            self.coupling = bordered(self.coupling, panels.product(team, self.X.T, solved))
            through_noise = panels.product(team, self.solved.T, by_noise)
            self.through_noise = bordered(self.through_noise, through_noise)
        order = np.argsort(self.at)
        return order[self.at[order].searchsorted(columns)]


class _NearInverse:
    """Of growth (K0 + X_A change X_A'): it is (K0^-1 - K0^-1 X_A downdate X_A' K0^-1) / growth."""

    def __init__(self, columns: _Columns, change: Floats, growth: float) -> None:
        self.columns, self.solved, self.growth = columns, columns.solved, growth
        identity, H0 = np.eye(len(change)), columns.coupling
        factors = scipy.linalg.lu_factor(identity + change[:, None] * H0, check_finite=False)
        inverse = panels.inverse_of_lu(columns.exact.team, *factors)
        self.downdate, self.precision = (
            inverse * change,
            np.einsum("ij,ji->i", H0, inverse) / growth,
        )
        self.log_det = columns.exact.log_det + np.log(np.abs(factors[0].diagonal())).sum()
        self.log_det += len(self.solved) * math.log(growth)

    def times(self, vectors: Floats, by_exact: Floats | None = None) -> Floats:
        """`by_exact` is K0^-1 times them, if that is known."""
        by_exact = self.columns.exact.solve(vectors) if by_exact is None else by_exact
        return (by_exact - self.solved @ (self.downdate @ (self.solved.T @ vectors))) / self.growth

    @cached_property
    def held_out_variance(self) -> Floats:
        """What the other samples leave of each one's, which does not depend on its own noise."""
        noise = self.columns.exact.observed.noise
        taken = panels.product(self.columns.exact.team, self.solved, self.downdate)
        leverage = self.columns.leverage + noise * np.einsum("ij,ij->i", taken, self.solved)
        leverage = leverage.clip(1e-15, 1 - 1e-15)
        return self.growth * noise * leverage / (1 - leverage)


@dataclass
class _LowRankPosterior(Posterior):
    near: _NearInverse

    def leverage(self) -> Floats:
        return self.near.held_out_variance / (self.near.held_out_variance + self.observed.noise)

    def coupling(self, columns: Indices) -> Floats:
        near, at = self.near, self.near.columns.positions(columns)
        rows = near.columns.coupling[at]
        across = rows[:, : len(near.downdate)]
        taken = panels.product(
            self.team, panels.product(self.team, across, near.downdate), across.T
        )
        return np.asfortranarray(rows[:, at] - taken) / near.growth

    def solve(self, vectors: Floats) -> Floats:
        return self.near.times(vectors)

    def solve_columns(self, columns: Indices) -> Floats:
        by_exact = self.near.columns.exact.solve_columns(columns)
        return self.near.times(self.design.take(columns), by_exact)


class LowRankSolver:
    """`has_drifted` says that K has left K0 too far behind."""

    def __init__(
        self, design: Design, team: Team, exact: Posterior, d: Floats, tuning: EPTuning
    ) -> None:
        self.tuning = tuning
        self.design, self.team, self.exact, self.d0, p = design, team, exact, d, design.features
        self.last, self.columns, self.has_drifted = exact, _Columns(design, exact), False
        self.dual, self.score = exact.dual, exact.score
        large = largest((d * exact.precision)[:p], tuning.low_rank_sites)
        self.columns.positions(np.append(large, np.arange(p, len(d))))
        # Of the n degrees of freedom: the noise's, and the small sites' over their first ones.
        self.noise_dof, self.kept = design.rows - exact.dof, 1.0

    def _refine(self, d: Floats, observed: Observations, r: Floats, near: _NearInverse) -> None:
        """Brings the dual nearer to K^-1 (y - X r), and its score along."""
        fitted = self.design.times(self.team, r + d * self.score)
        error = observed.y - observed.times(self.dual) - fitted
        change = near.times(error[:, None])[:, 0]
        score_change = self.design.project(self.team, change)
        # Going no further than K's own quadratic form asks, this cannot diverge.
        curvature = change @ observed.times(change) + (d * score_change) @ score_change
        step = change @ error / curvature if curvature > 0 else 1
        self.has_drifted |= not self.tuning.drift < step < 1 / self.tuning.drift
        self.dual = self.dual + min(step, 1) * change
        self.score = self.score + min(step, 1) * score_change

    def _residual(
        self, d: Floats, observed: Observations, r: Floats, near: _NearInverse, held: Floats
    ) -> Floats:
        """Each sample takes part with the `held` noise, and a y that pulls as hard as its own."""
        y, noise, nuisance = observed
        if np.allclose(noise, held, rtol=1e-12, atol=0):
            self._refine(d, observed, r, near)
            return noise * self.dual
        before, variance = self.last.leave_one_out()[0], near.held_out_variance
        # The samples' precisions must stay near those of their pseudo-observations.
        own, standing = 1 / (variance + noise), 1 / (variance + held)
        self.has_drifted |= bool(
            np.abs(own - standing).sum() > self.tuning.noise_drift * standing.sum()
        )
        pseudo_y = before + (y - before) * own / standing
        self._refine(d, Observations(pseudo_y, held, nuisance), r, near)
        held_out = pseudo_y - self.dual / standing
        return (y - held_out) * noise * own

    def condition(self, d: Floats, observed: Observations, r: Floats) -> Posterior:
        exact, columns, at = self.exact, self.columns, self.columns.at
        h = exact.precision.copy()
        h[at] = 0
        small, first_small = float(d @ h), float(self.d0 @ h)
        # With this growth, tr(K^-1 K) is n for the near inverse too.
        noise = math.exp(np.log(observed.noise / exact.observed.noise).mean())
        growth = self.kept * small + self.noise_dof * noise
        growth /= self.kept * first_small + self.noise_dof
        near = _NearInverse(columns, d[at] / growth - self.d0[at], growth)
        # What the large sites gain, the noise and the small ones lose.
        gained = float(d[at] @ near.precision - self.d0[at] @ columns.coupling.diagonal())
        from_noise = float(np.vdot(near.downdate, columns.through_noise))
        self.noise_dof = self.design.rows - exact.dof - from_noise
        self.kept = max(1 - (gained - from_noise) / max(first_small, 1e-6), 1e-3)
        h *= self.kept / growth
        h[at] = near.precision
        residual = self._residual(d, observed, r, near, noise * exact.observed.noise)
        self.has_drifted |= len(at) > 3 * self.tuning.low_rank_sites
        shrinkage, dof = cholesky.shrinkage_factors(d, h, LEAST_SHRINKAGE)
        self.last = _LowRankPosterior(
            observed=observed,
            design=self.design,
            team=self.team,
            precision=h,
            score=self.score,
            shrinkage=shrinkage,
            residual=residual,
            dof=dof,
            log_det=near.log_det,
            whitener=exact.whitener,
            single_precision=exact.single_precision,
            near=near,
        )
        return self.last
