"""The passes as tasks on X's blocks. Only vectors, n x n matrices and chosen columns travel."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from infhs._core.matrix.design import Design, Gram, Whitened
from infhs._core.runtime.team import Team
from infhs._core.runtime.threads import core_threads
from infhs._data.storage.arrays import in_memory
from infhs._data.storage.base import Storage
from infhs._linalg.cross import weighted_cross
from infhs._support.types import Floats, Indices

_SUMMED_AT_ONCE = 4  # in a tree, so that no worker holds all the n x n matrices


class _Tasks(Protocol):
    @property
    def shape(self) -> tuple[int, int]: ...
    @property
    def edges(self) -> Indices: ...
    @property
    def tasks(self) -> list[Any]: ...
    def call(self, function: Callable[..., Any], *arguments: Any) -> Any: ...
    def compute(self, tasks: list[Any]) -> list[Any]: ...


class _Columns(NamedTuple):
    """One block's features."""

    kept: Indices
    centre: Floats
    inverse_scale: Floats

    def take(self, features: Indices | slice) -> "_Columns":
        return _Columns(self.kept[features], self.centre[features], self.inverse_scale[features])

    def of(self, block: Any) -> Design:
        return Design(block, *self, np.empty((block.shape[0], 0)), False)


def _on_block(block: Any, columns: _Columns, method: str, *arguments: Any) -> Any:
    with core_threads(1) as team:
        found = getattr(columns.of(block), method)(team, *arguments)
    return tuple(found) if isinstance(found, tuple) else (found,)


def _take(block: Any, columns: _Columns) -> Floats:
    return columns.of(block).block(slice(None), slice(None))


def _cross(block: Any, columns: _Columns, rows: Any, weight: Floats) -> Any:
    rows = rows if isinstance(rows, Storage) else in_memory(rows)
    with core_threads(1):
        return weighted_cross(columns.of(rows.values), columns.of(block), weight)


def _total(*parts: Any) -> tuple[Any, ...]:
    return tuple(None if x[0] is None else sum(x[1:], x[0]) for x in zip(*parts, strict=True))


def _in_order(values: Any) -> Any:
    """A matrix may arrive by rows."""
    return values if values is None else np.asfortranarray(values)


class BlockDesign(Design):
    """Always wide. Its features ascend, and its fixed effects stay with the caller."""

    is_local = False

    def __init__(
        self, X: _Tasks, kept: Indices, centre: Floats, inverse_scale: Floats, fixed: Floats
    ) -> None:
        super().__init__(np.broadcast_to(0.0, X.shape), kept, centre, inverse_scale, fixed, False)
        self.X, self.scaling = X, _Columns(kept, centre, inverse_scale)
        none = np.empty(0)
        self.fixed_effects = Design(np.empty((self.rows, 0)), kept[:0], none, none, fixed, False)
        starts = kept.searchsorted(X.edges).tolist()
        self.parts = {
            k: slice(*starts[k : k + 2]) for k in range(len(X.tasks)) if starts[k] < starts[k + 1]
        }

    def _columns(self, k: int, features: Any) -> _Columns:
        kept, centre, inverse_scale = self.scaling.take(features)
        return _Columns(kept - self.X.edges[k], centre, inverse_scale)

    def _tasks(
        self, function: Callable[..., Any], arguments: Callable[[int, slice], Any]
    ) -> list[Any]:
        return [
            self.X.call(function, self.X.tasks[k], self._columns(k, part), *arguments(k, part))
            for k, part in self.parts.items()
        ]

    def _summed(self, tasks: list[Any], own: Any) -> tuple[Any, ...]:
        """As a tree in a fixed order, whose leaves are neighbours and so mostly on one worker."""
        while len(tasks) > 1:
            starts = range(0, len(tasks), _SUMMED_AT_ONCE)
            tasks = [self.X.call(_total, *tasks[k : k + _SUMMED_AT_ONCE]) for k in starts]
        return _total(*self.X.compute(tasks), own)

    def with_columns(self, extra: Floats) -> Design:
        kept, centre, inverse_scale = self.scaling
        return BlockDesign(self.X, kept, centre, inverse_scale, np.hstack([self.fixed, extra]))

    def with_features(self, features: Indices, tall: bool | None = None) -> Design:
        kept, centre, inverse_scale = self.scaling.take(features)
        return BlockDesign(self.X, kept, centre, inverse_scale, self.fixed)

    def take(self, columns: Indices) -> Floats:
        result, is_fixed = np.empty((self.rows, len(columns))), columns >= self.features
        result[:, is_fixed] = self.fixed[:, columns[is_fixed] - self.features]
        places = {k: (x.start <= columns) & (columns < x.stop) for k, x in self.parts.items()}
        places = {k: own for k, own in places.items() if own.any()}
        tasks = [
            self.X.call(_take, self.X.tasks[k], self._columns(k, columns[own]))
            for k, own in places.items()
        ]
        for own, values in zip(places.values(), self.X.compute(tasks), strict=True):
            result[:, own] = values
        return result

    def block(self, rows: slice, columns: slice) -> Floats:
        return self.take(np.arange(*columns.indices(self.columns)))[rows]

    def statistics(self, threads: Team) -> tuple[Floats, Floats]:
        found = self.X.compute(self._tasks(_on_block, lambda k, part: ["statistics"]))
        mean, sd = np.hstack([np.empty((2, 0)), *found])
        return mean, sd

    def product(self, threads: Team, vector: Floats, transposed: bool) -> Floats:
        if transposed:
            return self.whiten(threads, None, vector).products
        tasks = self._tasks(_on_block, lambda k, part: ["times", vector[part]])
        return self._summed(tasks, [self.fixed @ vector[self.features :]])[0]

    def gram(
        self, threads: Team, weight: Floats, loading: Floats | None, single: bool = False
    ) -> Gram:
        def vectors(part: slice) -> list[Any]:
            return [weight[part], None if loading is None else loading[part]]

        own: Any = 0.0, None if loading is None else np.zeros(self.rows)
        if self.fixed_effects.columns:
            own = self.fixed_effects.gram(threads, *vectors(slice(self.features, None)))
        tasks = self._tasks(_on_block, lambda k, part: ["gram", *vectors(part), single])
        matrix, combination = self._summed(tasks, own)
        return Gram(_in_order(matrix), combination)

    def whiten(
        self, threads: Team, whitener: Floats | None, directions: Floats, single: bool = False
    ) -> Whitened:
        # As a task of its own it is sent once, and the workers pass it on.
        shared = whitener if whitener is None else self.X.call(_in_order, whitener)
        tasks = self._tasks(_on_block, lambda k, part: ["whiten", shared, directions, single])
        found = self.X.compute(tasks)
        if self.fixed_effects.columns:
            found.append(self.fixed_effects.whiten(threads, whitener, directions))
        squares, products = zip(*found, strict=True)
        return Whitened(whitener if whitener is None else np.hstack(squares), np.hstack(products))  # type: ignore[arg-type]

    def cross(self, rows: Storage, fixed: Floats, weight: Floats) -> Any:
        """`weighted_cross` with new rows."""
        edges = self.X.edges
        tasks = self._tasks(
            _cross, lambda k, part: [rows.for_task(slice(*edges[k : k + 2])), weight[part]]
        )
        weighted = fixed * weight[self.features :]
        return self._summed(tasks, ((weighted * fixed).sum(axis=1), weighted @ self.fixed.T))
