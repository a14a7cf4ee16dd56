"""Keeps a column that barely varied in training from giving a wild prediction.

Such a column is still scaled to unit variance, so its coefficient says nothing of a value that is
a thousand of its sds away, as the first carrier of a variant with one trace dosage is. That value
is taken as missing.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse

from infhs._core.runtime.threads import core_threads
from infhs._data.scaling import Scaling
from infhs._data.storage.arrays import Dense, Sparse, in_memory
from infhs._data.storage.base import Storage, column_slices
from infhs._support.memory import require_memory
from infhs._support.types import Floats, Indices

_WIDE = 0.9  # as a quantile of the features' sds, which a few in other units do not move
_NEARLY_ALL = 0.9  # of the samples


@dataclass(frozen=True, eq=False)
class NearlyConstant:
    """Some columns, with their training means, and the distance from those that can be trusted."""

    columns: Indices
    mean: Floats
    reach: Floats

    @classmethod
    def among(cls, columns: Indices, mean: Floats, sd: Floats, own: Any, n: int) -> Self:
        """One sample that differs by d gives the sd d sqrt(n - 1) / n. Twice that d is trusted, so
        a homozygous carrier may follow a heterozygous one."""
        return cls(columns[own], mean[own], 2 * n / np.sqrt(n - 1) * sd[own])

    def within(self, columns: Indices) -> Self:
        """For a table of these ascending columns alone."""
        own = np.isin(self.columns, columns)
        return type(self)(columns.searchsorted(self.columns[own]), self.mean[own], self.reach[own])

    def _suspects(self, X: Storage) -> Indices:
        """None of n values lies over sqrt(n) sds from their mean, so most columns need no look."""
        with core_threads(None) as team:
            mean, sd = (x[self.columns] for x in X.raw_design().statistics(team))
        furthest = np.abs(mean - self.mean) + np.sqrt(X.shape[0]) * sd
        return np.flatnonzero(np.isfinite(furthest) & (furthest > self.reach))

    def _far_cells(self, X: Storage) -> Iterator[tuple[Indices, Indices, Floats]]:
        suspects, design = self._suspects(X), X.raw_design()
        for part in column_slices(len(suspects), X.shape[0]):
            at = suspects[part]
            values = design.take(self.columns[at])
            rows, k = np.nonzero(np.abs(values - self.mean[at]) > self.reach[at])
            if len(rows):
                yield rows, at[k], values[rows, k]

    def far_values(self, X: Storage) -> "FarValues | None":
        if not len(self.columns) or not (cells := list(self._far_cells(X))):
            return None
        rows, at, values = map(np.concatenate, zip(*cells, strict=True))
        return FarValues(rows, self.columns[at], values, self.mean[at])


@dataclass(frozen=True, eq=False)
class FarValues:
    rows: Indices
    columns: Indices
    values: Floats
    means: Floats

    def replaced_in(self, X: Storage) -> Storage:
        if isinstance(X, Sparse):
            old, new = (
                scipy.sparse.csc_array((x, (self.rows, self.columns)), shape=X.shape)
                for x in (self.values, self.means)
            )
            return in_memory(X.values - old + new)
        require_memory(8 * X.shape[0] * X.shape[1], "predicting", "take fewer samples at a time")
        values = np.array(X.toarray())
        values[self.rows, self.columns] = self.means
        return Dense(values)


@dataclass(frozen=True, eq=False)
class TrainingSpread:
    features: NearlyConstant
    covariates: NearlyConstant
    y_scale: float

    @classmethod
    def of(cls, scaling: Scaling, n: int, values: Floats | None = None) -> Self:
        """A column is nearly constant if it varies less than one sample would make it, by differing
        as far as a wide column's sd. So is a covariate whose `values` are nearly all the same."""
        sd = 1 / scaling.factor  # all 1 if they were not standardised, which does no such harm
        wide = np.quantile(sd, _WIDE, method="higher") if len(sd) else 0
        features = NearlyConstant.among(scaling.kept, scaling.centre, sd, sd < wide / np.sqrt(n), n)
        # Without centres, the covariates' means are not known.
        known = np.flatnonzero(scaling.covariate_factor * scaling.is_centred)
        mean, sd = scaling.covariate_centre[known], 1 / scaling.covariate_factor[known]
        is_narrow = sd < sd.max(initial=wide) / np.sqrt(n)
        if values is not None:
            is_narrow |= np.mean(values == np.median(values, axis=0), axis=0)[known] >= _NEARLY_ALL
        return cls(features, NearlyConstant.among(known, mean, sd, is_narrow, n), scaling.y_scale)
