"""Each sample's predictor given the other samples, under the spike-and-slab model.

Given a draw's support, slab variances and variance ratio, y is normal with the covariance K, and
leaving a sample out is a closed form in K^-1 y and K^-1's diagonal. The draws have seen the sample,
which importance weights of 1 / p(y_i | the others, the draw) undo.
"""

from itertools import chain

import numpy as np

from infhs._core.matrix import cholesky, panels
from infhs._core.runtime.blockwise import FOR_PRODUCTS, blocks_of, map_on
from infhs._core.runtime.team import Team
from infhs._engines.spike_slab.sampler import Draws, SpikeSlabSampler
from infhs._linalg.ridge_rotation import RidgeRotation
from infhs._models.inference.sample_sites import importance_weights
from infhs._support.types import Floats, Indices

_BLOCK_ELEMENTS = 1 << 20  # 8 MB of the rotation at a time
_WORTH_SHARING = 1e6  # operations for a draw. With fewer it is mostly Python, which holds the GIL


def _given_draws(
    sampler: SpikeSlabSampler, draws: Draws, scans: Indices, R: Floats, vectors: Floats, team: Team
) -> list[tuple[Floats, Floats, Floats]]:
    """What the features take from K0^-1: of its diagonal and of its product with the rotated
    `vectors`, for R's samples, and of the vectors' products with the first of them. The scans are
    of one variance ratio, and share most of their features."""
    ratio, by_ratio = draws.ratio[scans[0]], sampler.by_ratio
    precision, slab_variances = by_ratio.precision[ratio], by_ratio.slab_variances[ratio]
    used = np.unique(draws.support[scans][draws.is_used()[scans]])
    X = np.ascontiguousarray(sampler.model.X[:, used].T)
    weighted, by_ridge = X * precision, (1 - precision)[:, None] * vectors
    on_samples = np.ascontiguousarray(panels.product(team, weighted.astype(R.dtype, copy=False), R))
    on_vectors = weighted @ vectors

    def of_ridge(part: slice) -> Floats:
        return np.column_stack([(1 - precision) @ R[:, part] ** 2, R[:, part].T @ by_ridge])

    ridge = np.vstack(map_on(team, of_ridge, blocks_of(R.shape[1], len(R), FOR_PRODUCTS)))
    ridge_products = vectors[:, 0] @ by_ridge

    def given(scan: int) -> tuple[Floats, Floats, Floats]:
        at = used.searchsorted(draws.support[scan, : draws.effects[scan]])
        prior = 1 / slab_variances[draws.slab_class[scan, : len(at)]]
        whitener = cholesky.whitener((weighted[at] @ X[at].T).T, prior)[0]
        samples, own = whitener @ on_samples[at], whitener @ on_vectors[at]
        squares = ridge[:, 0] + np.einsum("ij,ij->j", samples, samples)
        return squares, ridge[:, 1:] + samples.T @ own, ridge_products + own[:, 0] @ own

    operations = np.mean(draws.effects[scans] ** 2.0) * sum(R.shape)
    return (
        map_on(team, given, scans.tolist())
        if operations > _WORTH_SHARING
        else list(map(given, scans))
    )


def held_out(rotation: RidgeRotation, sampler: SpikeSlabSampler, draws: Draws) -> Floats:
    fixed_effects, dof = rotation.fixed_effects, sampler.model.dof
    y, noise, nuisance = fixed_effects.observed
    vectors = np.column_stack([y] if nuisance is None else [y, nuisance])
    # A block of the rotation may be as large as the square matrices that are in memory already.
    width = max(len(rotation.y), _BLOCK_ELEMENTS // len(rotation.y))
    blocks = [slice(start, start + width) for start in range(0, len(y), width)]
    rotated = rotation.rotate(vectors)
    base_diagonal, base_solved = fixed_effects.inverse_diagonal(), fixed_effects.solve(vectors)
    base_products = y @ base_solved
    scans = np.arange(
        0, len(draws.ratio), -(-len(draws.ratio) // sampler.tuning.leave_one_out_draws)
    )
    by_ratio = [scans[draws.ratio[scans] == ratio] for ratio in np.unique(draws.ratio[scans])]
    scans = np.concatenate(by_ratio)
    found = np.empty(len(y))
    for rows in blocks:
        R = rotation.rotation(rows)
        diagonal, residual, own_nuisance = np.empty((3, len(scans), R.shape[1]))
        taken = (_given_draws(sampler, draws, x, R, rotated, rotation.team) for x in by_ratio)
        for k, (squares, solved, products) in enumerate(chain.from_iterable(taken)):
            diagonal[k] = np.maximum(base_diagonal[rows] - squares, 1e-15 / noise[rows])
            solved = base_solved[rows] - solved
            residual[k] = solved[:, 0] / diagonal[k]
            # The nuisance terms would give away the sample's own outcome.
            terms = (base_products - products)[1:] - solved[:, 1:] * residual[k, :, None]
            own_nuisance[k] = np.sum(vectors[rows, 1:] * terms, axis=1)
        surprise = residual * residual * diagonal
        if dof > 1:  # the density is Student's
            quadratic = draws.quadratic[scans, None]
            fraction = np.maximum(1 - surprise / quadratic, 1e-15)
            surprise = np.log(quadratic) - (dof - 1) * np.log(fraction)
        weight = importance_weights((surprise - np.log(diagonal)) / 2)
        found[rows] = y[rows] - np.average(residual + own_nuisance, axis=0, weights=weight)
    return found
