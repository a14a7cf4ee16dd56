"""A Dask array as blocks of whole columns, and the running of a task on each.

Every task can be run again from its graph, so a worker that dies costs only time.
"""

import math
import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from itertools import pairwise
from typing import Any, Self

import numpy as np

from infhs._core.matrix.design import Design
from infhs._data.storage.arrays import InMemory, in_memory
from infhs._data.storage.base import Storage
from infhs._data.storage.block_design import BlockDesign
from infhs._support.memo import cached_property
from infhs._support.memory import available_bytes, require_memory
from infhs._support.types import Floats, Indices

# Of the workers' memory: what X may take if it is to stay there, and what one block may take.
_KEPT_FRACTION, _BLOCK_FRACTION, _LARGEST_BLOCK_FRACTION = 0.3, 1 / 24, 0.5
# Bytes that one task holds, and enough blocks that no thread waits long for the last.
_LARGEST_BLOCK, _BLOCKS_PER_THREAD = 256 << 20, 4
_LOADED_FRACTION = 0.25  # of this process's memory, up to which no blocks are needed


def is_dask_array(X: Any) -> bool:
    return hasattr(type(X), "__dask_graph__") and hasattr(type(X), "numblocks")


def _owner(array: Any) -> Any:
    """The client on whose cluster the array was persisted, if it was."""
    try:
        futures_of = import_module("distributed").futures_of
    except ImportError:
        return None
    return next((future.client for future in futures_of(array)), None)


def _merged(widths: Sequence[int], widest: int) -> tuple[int, ...]:
    merged = [0]
    for width in widths:
        if merged[-1] and merged[-1] + width > widest:
            merged.append(0)
        merged[-1] += width
    return tuple(merged)


class _LargeGraphs:
    """The per-feature vectors go in the graph on purpose: scattered ones die with a worker. Dask's
    setting for that is global, so the last of the threads that need it puts it back."""

    def __init__(self) -> None:
        self.lock, self.users, self.undo = threading.Lock(), 0, ExitStack()

    @contextmanager
    def allowed(self) -> Iterator[None]:
        with self.lock:
            if not self.users:
                setting = {"distributed.admin.large-graph-warning-threshold": "1PB"}
                self.undo.enter_context(import_module("dask").config.set(setting))
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if not self.users:
                    self.undo.close()


_large_graphs = _LargeGraphs()


@dataclass(frozen=True)
class _Workers:
    threads: int
    memory_per_thread: float
    threads_at: dict[str, int]  # each address

    @classmethod
    def of(cls, client: Any) -> Self:
        from dask.system import CPU_COUNT

        if client is None:
            return cls(CPU_COUNT, available_bytes() / CPU_COUNT, {})
        found = client.run_on_scheduler(
            lambda dask_scheduler: {
                address: (x.nthreads, x.memory_limit)
                for address, x in dask_scheduler.workers.items()
            }
        )
        threads = {address: count for address, (count, _) in found.items()}
        limits = [
            (limit or available_bytes() / len(found)) / count for count, limit in found.values()
        ]
        # A cluster that has yet to grow is taken for one worker like this process.
        return cls(sum(threads.values()) or 1, min(limits, default=available_bytes()), threads)


@dataclass(frozen=True, eq=False)
class Blocks(Storage):
    """Without a client, Dask's default scheduler runs the tasks."""

    array: Any
    client: Any = None
    source: Any = None  # the array before it was kept on the workers

    @classmethod
    def of(cls, array: Any, client: Any = None) -> Self:
        """Small chunks are joined, as each block costs a task and an n x n matrix."""
        if array.ndim != 2:
            raise ValueError(f"X must be 2-D, with a row per sample, but has shape {array.shape}")
        if math.isnan(array.size):
            raise ValueError("X has chunks of unknown size; call X.compute_chunk_sizes() first")
        client = client or _owner(array)
        workers, column = _Workers.of(client), max(array.shape[0] * array.dtype.itemsize, 1)
        widths, share = array.chunks[1], array.shape[1] // (_BLOCKS_PER_THREAD * workers.threads)
        width = max(
            int(min(_BLOCK_FRACTION * workers.memory_per_thread, _LARGEST_BLOCK) / column), 1
        )
        if array.nbytes < _KEPT_FRACTION * workers.threads * workers.memory_per_thread:
            width = min(width, max(share, 1))
            if len(widths) < workers.threads or max(widths) > _BLOCKS_PER_THREAD * width:
                return cls(array.rechunk((-1, width)), client)
        elif max(widths) * column > _LARGEST_BLOCK_FRACTION * workers.memory_per_thread:
            raise ValueError(
                f"X has chunks of up to {max(widths):,} columns, and a worker cannot hold all "
                f"samples of so many; store it once with chunks of all rows and about {width:,} "
                f"columns: X.rechunk((-1, {width})).to_zarr(path)"
            )
        return cls(array.rechunk((-1, _merged(widths, width))), client)

    @property
    def shape(self) -> tuple[int, int]:
        return self.array.shape

    @cached_property
    def edges(self) -> Indices:
        return np.cumsum([0, *self.array.chunks[1]])

    @cached_property
    def tasks(self) -> list[Any]:
        return list(self.array.to_delayed().ravel())

    def held(self) -> Self:
        """On the workers, if it fits there. Otherwise every pass reads it from its source."""
        workers = _Workers.of(self.client)
        room = _KEPT_FRACTION * workers.threads * workers.memory_per_thread
        if not workers.threads_at or self.array.nbytes > room:
            return self
        # Left to itself, Dask gathers blocks where their chunks were, and some workers idle.
        shares = np.cumsum([0, *workers.threads_at.values()]) * (self.shape[1] / workers.threads)
        cuts = self.edges[np.abs(self.edges - shares[:, None]).argmin(axis=1)].tolist()
        parts = [
            self.client.persist(self.array[:, start:stop], workers=[at], allow_other_workers=True)
            for at, (start, stop) in zip(workers.threads_at, pairwise(cuts), strict=True)
            if start < stop
        ]
        array = import_module("dask.array").concatenate(parts, axis=1)
        return replace(self, array=array, source=self.array)

    def for_result(self) -> Self:
        """It should not hold the workers' memory."""
        return self if self.source is None else replace(self, array=self.source, source=None)

    def _mapped(self, function: Callable[[InMemory, slice], Storage], dtype: Any) -> Self:
        """The function gets each block and its columns."""

        def apply(block: Any, block_info: Any) -> Any:
            return function(in_memory(block), slice(*block_info[0]["array-location"][1])).values

        meta = np.empty((0, 0), dtype)
        return replace(self, array=self.array.map_blocks(apply, dtype=dtype, meta=meta))

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A task, whose arguments may be other tasks."""
        from dask.delayed import delayed

        return delayed(function, pure=False)(*arguments)

    def compute(self, tasks: list[Any]) -> list[Any]:
        dask = import_module("dask")

        is_running = self.client is not None and self.client.status == "running"
        if not is_running and (owner := _owner(self.array)) and owner.status != "running":
            raise ValueError(
                "X was held by a cluster that has closed, and predictive uncertainty needs the "
                "training data again; pass it to with_training_data"
            )
        with _large_graphs.allowed():
            scheduler = self.client if is_running else None
            return list(dask.compute(*tasks, scheduler=scheduler, optimize_graph=False))

    def __getitem__(self, index: tuple[Any, Any]) -> Self:
        array = self.array if self.source is None else self.source
        return self.of(array[index[0]][:, index[1]], self.client)

    def __reduce__(self) -> tuple[Any, ...]:
        """A graph may hold functions that plain pickle cannot name."""
        pickled = import_module("cloudpickle").dumps(self.for_result().array)
        return _unpickled, (pickled,)

    def readable(self) -> Self:
        dtype = in_memory(np.empty((0, 0), self.array.dtype)).values.dtype
        return self._mapped(lambda block, _: block, dtype)

    def design(self, kept: Indices, centre: Floats, factor: Floats, fixed: Floats) -> Design:
        return BlockDesign(self, kept, centre, factor, fixed)

    def missing_code(self) -> float | None:
        first, *rest = (self.call(_code_of_block, block) for block in self.tasks)
        if (found := self.compute([first])) == [None]:
            return None
        codes = {*found, *self.compute(rest)} - {0}
        return codes.pop() if len(codes) == 1 else None

    def filled(self, means: Floats | None = None) -> Self:
        code, dtype = self.missing_code(), self.array.dtype
        return self._mapped(
            lambda block, columns: block.filled_at(code, None if means is None else means[columns]),
            dtype if code is None else np.result_type(dtype, np.float32),
        )

    def flipped(self, columns: Indices) -> Storage:
        return self.loaded().flipped(columns)

    def log_scaled(self, factors: Floats) -> Self:
        return self._mapped(lambda block, _: block.log_scaled(factors), np.float64)

    def loaded(self) -> Storage:
        require_memory(2 * self.array.nbytes, "loading X", "pass client= to fit_ep or fit_vb")
        return in_memory(self.compute([self.array])[0])

    def placed(self, client: Any) -> Storage:
        """Loaded if it is tall, or if no cluster is asked for and it is small enough."""
        is_small = client is None and self.array.nbytes < _LOADED_FRACTION * available_bytes()
        return self.loaded() if is_small or self.shape[0] > self.shape[1] else self

    def for_task(self, columns: slice) -> Any:
        return self.array[:, columns]

    def is_savable(self) -> bool:
        return False


def _code_of_block(values: Any) -> float | None:
    """0 for genotypes that have no code among them, and None for other numbers."""
    block = in_memory(values)
    return block.missing_code() or (0.0 if block.could_be_genotypes() else None)


def _unpickled(array: bytes) -> Blocks:
    return Blocks(pickle.loads(array))
