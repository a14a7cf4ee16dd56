"""Each sample's predictor given the other samples, under the spike-and-slab model.

Given a draw's support, slab variances and variance ratio, y is normal with the covariance K, and
leaving a sample out is a closed form in K^-1 y and K^-1's diagonal. The draws have seen the sample,
which importance weights of 1 / p(y_i | the others, the draw) undo.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from infhs._core.matrix import cholesky, panels
from infhs._core.runtime.team import Team
from infhs._engines.spike_slab.sampler import Draws, SpikeSlabSampler
from infhs._linalg.ridge_rotation import RidgeRotation
from infhs._models.inference.sample_sites import mix
from infhs._support.types import Floats, Indices

_BLOCK_ELEMENTS = 1 << 20  # 8 MB of the rotation at a time


def _given_draws(
    sampler: SpikeSlabSampler, draws: Draws, scans: Indices, R: Floats, vectors: Floats, team: Team
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """What the features take from K0^-1: of its diagonal and of its product with the rotated
    `vectors`, for R's samples, and of the vectors' products with the first of them. The scans are
    of one variance ratio, and share most of their features."""
    ratio = draws.ratio[scans[0]]
    precision, slab_variances = (
        sampler.by_ratio.precision[ratio],
        sampler.by_ratio.slab_variances[ratio],
    )
    supports = [draws.support[scan, : draws.effects[scan]] for scan in scans]
    used = np.unique(np.concatenate(supports))
    X = sampler.model.X[:, used].T
    weighted, by_ridge = X * precision, (1 - precision)[:, None] * vectors
    on_samples = panels.product(team, R.T, weighted.T).T
    on_vectors = weighted @ vectors
    cross = weighted @ X.T
    ridge = np.einsum("i,ij,ij->j", 1 - precision, R, R), R.T @ by_ridge, vectors[:, 0] @ by_ridge
    for scan, at in zip(scans, map(used.searchsorted, supports), strict=True):
        prior = 1 / slab_variances[draws.slab_class[scan, : len(at)]]
        whitener = cholesky.whitener(np.asfortranarray(cross[at][:, at]), prior, None, team)[0]
        samples, own = whitener @ on_samples[at], whitener @ on_vectors[at]
        squares = np.einsum("ij,ij->j", samples, samples)
        yield ridge[0] + squares, ridge[1] + samples.T @ own, ridge[2] + own[:, 0] @ own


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
        weight = mix((surprise - np.log(diagonal)) / 2)[1]
        # Truncated as by Ionides (2008), so that no one draw decides.
        weight = np.minimum(weight, len(scans) ** -0.5)
        found[rows] = y[rows] - np.average(residual + own_nuisance, axis=0, weights=weight)
    return found
