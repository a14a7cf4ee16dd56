"""Products between the rows of two designs with the same columns."""

import numpy as np

from infhs._core.matrix.design import Design
from infhs._support.types import Floats

_BLOCK_ELEMENTS = 1 << 20  # 8 MB of X at a time


def weighted_cross(new: Design, training: Design, weight: Floats) -> tuple[Floats, Floats]:
    """With A the new rows and D the weights, the diagonal of A D A', and A D X'."""
    own, cross = np.zeros(new.rows), np.zeros((new.rows, training.rows))
    width = max(_BLOCK_ELEMENTS // max(new.rows, training.rows), 1)
    for start in range(0, training.columns, width):
        columns = slice(start, start + width)
        rows = new.block(slice(None), columns)
        weighted = rows * weight[columns]
        own += np.einsum("ij,ij->i", weighted, rows)
        cross += weighted @ training.block(slice(None), columns).T
    return own, cross
