"""Finds the outcome or a covariate among the features."""

from collections.abc import Sequence

import numpy as np

from infhs._inputs.columns import Column
from infhs._inputs.matrix import dense_column
from infhs._support.types import Floats, Matrix

_SAME_RANKS = 0.99


def _ranks(values: Floats) -> Floats:
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - counts / 2)[codes]


def _is_recoding(feature: Floats, column: Column) -> bool:
    """A name alone proves nothing: a protein may be predicted from its own gene's RNA."""
    known = np.isfinite(feature + column.values)
    feature, values = feature[known], column.values[known]
    if len(set(feature)) < 2 or len(set(values)) < 2:
        return False
    if column.levels is not None:
        return len(set(zip(feature, values, strict=True))) == len(set(feature)) == len(set(values))
    return bool(abs(np.corrcoef(_ranks(feature), _ranks(values))[0, 1]) > _SAME_RANKS)


def leaked_features(X: Matrix, names: Sequence[str], columns: list[Column]) -> list[int]:
    """Those with the name of one of the columns, and its values or a recoding of them."""
    by_name = {column.name.casefold(): column for column in columns}
    return [
        j
        for j, name in enumerate(map(str.casefold, names))
        if name in by_name and _is_recoding(dense_column(X, j), by_name[name])
    ]
