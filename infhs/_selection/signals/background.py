"""The regression that is left once everything but the sparse effects is integrated out.

Its noise has the covariance S + F V F' + t G: the samples' own, the unshrunk terms', and t times
the dense part's. A rotation makes that diag(1 + t * eigenvalues), for every t at once.
"""

from dataclasses import dataclass

import numpy as np

from infhs._core.matrix import cholesky
from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._linalg.gaussian_step import Observations, symmetric
from infhs._support.types import Floats


@dataclass(frozen=True)
class Background:
    design: Design  # its first p columns are the features
    rotation: Floats
    eigenvalues: Floats
    y: Floats  # rotated
    freedom: int  # the samples, less the unshrunk terms


def _compressed(design: Design, team: Team, y: Floats, noise: Floats) -> tuple[Design, Floats]:
    """Tall data as about as many rows as columns, with the same products and unit noise."""
    values, vectors = np.linalg.eigh(
        symmetric(design.with_columns(y[:, None]).gram(team, 1 / noise, None).matrix)
    )
    root, p = np.sqrt(values.clip(0))[:, None] * vectors.T, design.features
    features = np.ascontiguousarray(root[:, :p])
    return Design(features, np.arange(p), np.zeros(p), np.ones(p), root[:, p:-1], False), root[
        :, -1
    ]


def background_of(
    design: Design, team: Team, observed: Observations, wide_variance: float, unit: float
) -> Background:
    """When t is 1, each feature's dense effect has the variance `unit`."""
    (y, noise, nuisance), p = observed, design.features
    freedom = max(design.rows - (design.columns - p), 1)
    fixed_variance = np.full(design.columns - p, wide_variance)
    if nuisance is not None:
        design = design.with_columns(nuisance)
        fixed_variance = np.append(fixed_variance, np.ones(nuisance.shape[1]))
    if design.tall:
        design, y = _compressed(design, team, y, noise)
        noise = np.ones(len(y))
    fixed = design.fixed
    whitener, _ = cholesky.whitener((fixed * fixed_variance @ fixed.T).T, noise)
    dense = symmetric(
        design.gram(team, np.append(np.full(p, unit), 0 * fixed_variance), None).matrix
    )
    eigenvalues, vectors = np.linalg.eigh(whitener @ dense @ whitener.T)
    rotation = vectors.T @ whitener
    return Background(design, rotation, eigenvalues.clip(0), rotation @ y, freedom)
