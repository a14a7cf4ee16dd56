"""Runs chains side by side or in turn. Their draws are the same either way."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

from infhs._core.runtime.team import Team
from infhs._core.runtime.threads import helper_threads
from infhs._data.problem import Problem
from infhs._support.interrupts import raise_dropped_interrupt

# Below this many operations a sweep is mostly Python, which threads cannot share. Above the
# second it keeps all threads busy alone, and only the main thread hears Ctrl-C within it.
_SMALL_SWEEP, _LARGE_SWEEP = 3e6, 1e9


def chains_at_once(problem: Problem, chains: int, team: Team) -> int:
    operations = problem.design.operations
    return min(chains, team.threads) if _SMALL_SWEEP < operations < _LARGE_SWEEP else 1


def run_chains(
    run: Callable[[int, Team, threading.Event], None], chains: int, at_once: int, team: Team
) -> None:
    """`run` takes a chain's number, its threads, and an event that tells it to give up."""
    stop = threading.Event()
    if at_once == 1:
        for chain in range(chains):
            run(chain, team, stop)
        return

    def run_aside(chain: int) -> None:
        with helper_threads(team.threads // at_once) as own:
            run(chain, own, stop)

    with ThreadPoolExecutor(at_once) as pool:
        try:
            pending = {pool.submit(run_aside, chain) for chain in range(chains)}
            while pending:
                raise_dropped_interrupt()
                done, pending = wait(pending, timeout=0.1, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()
        finally:
            stop.set()
