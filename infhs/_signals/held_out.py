"""Each sample's predictor given the other samples, under the model with few effects.

Given a draw's places, sizes and dense level, y is normal with the covariance K, and leaving a
sample out is a closed form in K^-1 y and K^-1's diagonal. The draws have seen the sample, which
importance weights of 1 / p(y_i | the others, the draw) undo.
"""

import numpy as np

from infhs._core.matrix import cholesky
from infhs._core.runtime.team import Team
from infhs._inference.sample_sites import mix
from infhs._inputs.matrix import column_slices
from infhs._linalg.dense_part import DenseBackground
from infhs._signals.sampler import Draws, EffectSampler
from infhs._support.types import Floats

_DRAWS = 100


def _given_draw(
    sampler: EffectSampler, draws: Draws, scan: int, R: Floats, vectors: Floats, team: Team
) -> tuple[Floats, Floats, Floats]:
    """What the features take from K0^-1: of its diagonal and of its product with the rotated
    `vectors`, for R's samples, and of the vectors' products with the first of them."""
    level, used = draws.level[scan], slice(draws.effects[scan])
    precision, X = sampler.levels.precision[level], sampler.model.X[:, draws.place[scan, used]].T
    weighted = X * precision
    prior = 1 / sampler.levels.sizes[level, draws.size[scan, used]]
    white = cholesky.whitener((weighted @ X.T).T, prior, None, team)[0] @ weighted
    taken = (1 - precision)[:, None] * vectors + white.T @ (white @ vectors)
    return np.sum((white @ R) ** 2, axis=0), R.T @ taken, vectors[:, 0] @ taken


def held_out(background: DenseBackground, sampler: EffectSampler, draws: Draws) -> Floats:
    unshrunk, freedom = background.unshrunk, sampler.model.freedom
    y, noise, nuisance = unshrunk.observed
    vectors = np.column_stack([y] if nuisance is None else [y, nuisance])
    blocks = list(column_slices(len(y), len(background.y)))
    rotated = np.sum([background.rotation(rows) @ vectors[rows] for rows in blocks], axis=0)
    base_diagonal, base_solved = unshrunk.inverse_diagonal(), unshrunk.solve(vectors)
    base_products = y @ base_solved
    scans = range(0, len(draws.level), -(-len(draws.level) // _DRAWS))
    found = np.empty(len(y))
    for rows in blocks:
        R = background.rotation(rows)
        by_level = base_diagonal[rows] - (1 - sampler.levels.precision) @ (R * R)
        diagonal, residual, own_nuisance = np.empty((3, len(scans), R.shape[1]))
        for k, scan in enumerate(scans):
            squares, solved, products = _given_draw(
                sampler, draws, scan, R, rotated, background.team
            )
            diagonal[k] = np.maximum(by_level[draws.level[scan]] - squares, 1e-15 / noise[rows])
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
