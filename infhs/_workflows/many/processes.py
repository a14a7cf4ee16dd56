"""Local workers that end with the process that started them, even if that is killed."""

import multiprocessing.util
import os
import threading
import time
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from joblib import parallel_config
from joblib.parallel import LokyBackend, get_active_backend

_SECONDS_BETWEEN_LOOKS = 0.5  # at the parent, which cost nothing at this pace
_BEFORE_THE_QUEUES = 20  # the priority of a finaliser. Those of queues have 10


def _watch(parent: int) -> None:
    def end_as_an_orphan() -> None:
        while os.getppid() == parent:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        os._exit(1)

    # Only there does a worker descend directly from its parent, and pass to another at its end.
    if os.name == "posix":
        threading.Thread(target=end_as_an_orphan, daemon=True).start()


class _WatchingBackend(LokyBackend):  # type: ignore[misc]
    """`Parallel` itself takes an initializer only from joblib 1.5 on."""

    def configure(self, *args: Any, **options: Any) -> Any:
        count = super().configure(*args, **options, initializer=_watch, initargs=(os.getpid(),))
        # At its end, a child of `multiprocessing` would wait minutes for its idle workers.
        if multiprocessing.parent_process() is not None:
            stop = self._workers.shutdown
            multiprocessing.util.Finalize(None, stop, exitpriority=_BEFORE_THE_QUEUES)
        return count


def ending_with_this_process() -> AbstractContextManager[Any]:
    """A backend that the caller has chosen, or set up, stays."""
    active = get_active_backend()[0]
    is_set_up = active.inner_max_num_threads or getattr(active, "backend_kwargs", None)
    if type(active) is not LokyBackend or is_set_up:
        return nullcontext()
    return parallel_config(_WatchingBackend(nesting_level=active.nesting_level))
