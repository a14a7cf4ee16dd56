"""Finds the outcome or a covariate among the features."""

from collections.abc import Sequence

import numpy as np

from infhs._data.columns import Column
from infhs._data.storage.base import Storage
from infhs._support.types import Floats

_SAME_RANKS = 0.99  # as a correlation, which allows for rounding in one of the two files


def ranks(values: Floats) -> Floats:
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - counts / 2)[codes]


def is_recoding(feature: Floats, values: Floats, are_labels: bool, least: float) -> bool:
    """One to one for labels, and otherwise with at least that correlation of ranks."""
    known = np.isfinite(feature + values)
    feature, values = feature[known], values[known]
    if len(set(feature)) < 2 or len(set(values)) < 2:
        return False
    if are_labels:
        return len(set(zip(feature, values, strict=True))) == len(set(feature)) == len(set(values))
    return bool(abs(np.corrcoef(ranks(feature), ranks(values))[0, 1]) > least)


def leaked_features(X: Storage, names: Sequence[str], columns: list[Column]) -> list[int]:
    """Those with the name of one of the columns, and its values or a recoding of them. A name
    alone proves nothing: a protein may be predicted from its own gene's RNA."""
    by_name = {column.name.casefold(): column for column in columns}
    return [
        j
        for j, name in enumerate(map(str.casefold, names))
        if (own := by_name.get(name))
        and is_recoding(X[:, [j]].toarray()[:, 0], own.values, own.levels is not None, _SAME_RANKS)
    ]
