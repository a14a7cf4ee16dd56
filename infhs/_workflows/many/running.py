"""Runs tasks on local processes or a cluster, taking them up on the caller's thread alone."""

import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeAlias

from infhs._core.runtime.threads import count_threads
from infhs._support.cores import unpinned
from infhs._workflows.many.tasks import Shared

# Enough that workers seldom wait for the last of a batch, and few enough to hold in memory.
_TASKS_PER_WORKER = 8
# From joblib's tasks, and whether their answers must come in their order.
Run: TypeAlias = Callable[[Iterator[Any], bool], Generator[Any]]


def _batches(tasks: Iterator[Any], size: float) -> Iterator[list[Any]]:
    """If the tasks' source fails, those that it gave before still run."""
    batch = []
    try:
        for task in tasks:
            batch.append(task)
            if len(batch) >= size:
                yield batch
                batch = []
    except Exception:
        yield batch
        raise
    yield batch


def workers_are_local() -> bool:
    """Within `workers`. A caller may have chosen any backend, and only joblib's own are local."""
    from joblib import parallel

    local = parallel.LokyBackend, parallel.ThreadingBackend, parallel.SequentialBackend
    return isinstance(parallel.get_active_backend()[0], local)


@contextmanager
def workers(shared: Shared, in_memory: bool, n_jobs: int, client: Any) -> Iterator[Run]:
    """Given an iterator, joblib would advance it on a thread of its own, where a generator that
    reads from a database or an HDF5 file fails. So it gets lists."""
    import joblib

    from infhs._workflows.many.processes import ending_with_this_process

    def run(tasks: Iterator[Any], ordered: bool) -> Generator[Any]:
        order = "generator" if ordered else "generator_unordered"
        # Short tasks go several to a message, or sending them would keep dozens of workers waiting.
        with joblib.Parallel(n_jobs, return_as=order, batch_size="auto") as parallel:
            for batch in _batches(tasks, size):
                answers = parallel(batch)
                try:
                    for answer in answers:  # noqa: UP028, as `yield from` would close it first
                        yield answer
                finally:  # after an error or Ctrl-C, joblib would advise giving it fewer tasks
                    with warnings.catch_warnings(action="ignore"):
                        answers.close()

    with ExitStack() as stack:
        stack.enter_context(unpinned())
        if client is not None:
            stack.enter_context(joblib.parallel_config("dask", client=client, scatter=[shared]))
        else:
            stack.enter_context(ending_with_this_process())
            n_jobs = max(count_threads(None) + 1 + n_jobs, 1) if n_jobs < 0 else n_jobs
        count = joblib.effective_n_jobs(n_jobs)
        size = 1 if count == 1 else float("inf") if in_memory else _TASKS_PER_WORKER * count
        yield run
