"""The features that a greedy search finds worth their place, as a start for a fit."""

import math

import numpy as np

from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._linalg.gaussian_step import multiply_transposed
from infhs._support.types import Floats, Indices

_MOST_STEPS = 50


def forward_selection(design: Design, team: Team, y: Floats, feature_sd: Floats) -> Indices:
    """Orthogonal matching pursuit, cut where the extended BIC is least."""
    n, p = design.rows, design.features
    basis = np.linalg.qr(design.fixed)[0]
    residual, chosen, criteria = y - basis @ (y @ basis), list[int](), list[float]()
    for step in range(min(_MOST_STEPS, (n - basis.shape[1]) // 4, p) + 1):
        if step:
            correlation = np.abs(multiply_transposed(design, team, residual)[:p]) / feature_sd
            chosen.append(int(correlation.argmax()))
            basis = np.linalg.qr(np.column_stack([basis, design.take(np.array(chosen[-1:]))]))[0]
            residual = y - basis @ (y @ basis)
        squares = max(float(residual @ residual), 1e-12 * float(y @ y), 1e-300)
        log_models = math.lgamma(p + 1) - math.lgamma(p - step + 1) - math.lgamma(step + 1)
        criteria.append(n * math.log(squares) + step * math.log(n) + 2 * log_models)
    return np.array(chosen[: int(np.argmin(criteria))], dtype=np.int64)
