"""Each sample's predictor given the other samples, under the model with few effects.

Given a draw's places, sizes and dense level, y is normal with the covariance K, and leaving a
sample out is a closed form in K^-1 y and K^-1's diagonal. The draws have seen the sample, which
importance weights of 1 / p(y_i | the others, the draw) undo.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from infhs._core.matrix import cholesky, panels
from infhs._core.runtime.team import Team
from infhs._engines.spike_slab.sampler import Draws, EffectSampler
from infhs._linalg.ridge_rotation import DenseBackground
from infhs._models.inference.sample_sites import mix
from infhs._support.types import Floats, Indices

_DRAWS, _BLOCK_ELEMENTS = 100, 1 << 20


def _given_draws(
    sampler: EffectSampler, draws: Draws, scans: Indices, R: Floats, vectors: Floats, team: Team
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """What the features take from K0^-1: of its diagonal and of its product with the rotated
    `vectors`, for R's samples, and of the vectors' products with the first of them. The scans are
    of one level, and share most of their features."""
    level = draws.level[scans[0]]
    precision, sizes = sampler.levels.precision[level], sampler.levels.sizes[level]
    places = [draws.place[scan, : draws.effects[scan]] for scan in scans]
    used = np.unique(np.concatenate(places))
    X = sampler.model.X[:, used].T
    weighted, by_dense = X * precision, (1 - precision)[:, None] * vectors
    on_samples = panels.product(team, R.T, weighted.T).T
    on_vectors = weighted @ vectors
    cross = weighted @ X.T
    dense = np.einsum("i,ij,ij->j", 1 - precision, R, R), R.T @ by_dense, vectors[:, 0] @ by_dense
    for scan, at in zip(scans, map(used.searchsorted, places), strict=True):
        prior = 1 / sizes[draws.size[scan, : len(at)]]
        whitener = cholesky.whitener(np.asfortranarray(cross[at][:, at]), prior, None, team)[0]
        samples, own = whitener @ on_samples[at], whitener @ on_vectors[at]
        squares = np.einsum("ij,ij->j", samples, samples)
        yield dense[0] + squares, dense[1] + samples.T @ own, dense[2] + own[:, 0] @ own


def held_out(background: DenseBackground, sampler: EffectSampler, draws: Draws) -> Floats:
    unshrunk, freedom = background.unshrunk, sampler.model.freedom
    y, noise, nuisance = unshrunk.observed
    vectors = np.column_stack([y] if nuisance is None else [y, nuisance])
    # A block of the rotation may be as large as the square matrices that are in memory already.
    width = max(len(background.y), _BLOCK_ELEMENTS // len(background.y))
    blocks = [slice(start, start + width) for start in range(0, len(y), width)]
    rotated = background.rotate(vectors)
    base_diagonal, base_solved = unshrunk.inverse_diagonal(), unshrunk.solve(vectors)
    base_products = y @ base_solved
    scans = np.arange(0, len(draws.level), -(-len(draws.level) // _DRAWS))
    by_level = [scans[draws.level[scans] == level] for level in np.unique(draws.level[scans])]
    scans = np.concatenate(by_level)
    found = np.empty(len(y))
    for rows in blocks:
        R = background.rotation(rows)
        diagonal, residual, own_nuisance = np.empty((3, len(scans), R.shape[1]))
        taken = (_given_draws(sampler, draws, x, R, rotated, background.team) for x in by_level)
        for k, (squares, solved, products) in enumerate(chain.from_iterable(taken)):
            diagonal[k] = np.maximum(base_diagonal[rows] - squares, 1e-15 / noise[rows])
            solved = base_solved[rows] - solved
            residual[k] = solved[:, 0] / diagonal[k]
            # The nuisance terms would give away the sample's own outcome.
            terms = (base_products - products)[1:] - solved[:, 1:] * residual[k, :, None]
            own_nuisance[k] = np.sum(vectors[rows, 1:] * terms, axis=1)
        surprise = residual * residual * diagonal
        if freedom > 1:  # the density is Student's
            quadratic = draws.quadratic[scans, None]
            fraction = np.maximum(1 - surprise / quadratic, 1e-15)
            surprise = np.log(quadratic) - (freedom - 1) * np.log(fraction)
        weight = mix((surprise - np.log(diagonal)) / 2)[1]
        # Truncated as by Ionides (2008), so that no one draw decides.
        weight = np.minimum(weight, len(scans) ** -0.5)
        found[rows] = y[rows] - np.average(residual + own_nuisance, axis=0, weights=weight)
    return found
