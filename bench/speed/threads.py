"""What a second thread gains, and how much of a large sweep no number of threads can share."""

import time
from functools import partial
from unittest import mock

import numpy as np

import infhs
from common import print_table, start
from infhs._core.runtime import threads
from infhs._core.runtime.team import Team
from infhs.datasets import simulate
from speed.sweeps import after_each_sweep, sweep_seconds

SHAPES = [(20, 50), (50, 300), (100, 1000), (64, 11_251), (200, 50_000), (5000, 200)]


def engines(sweeps):
    chain = {"chains": 1, "warmup": sweeps // 2, "draws": sweeps // 2, "seed": 0}
    fixed = {"tol": 0, "max_iter": sweeps}
    return [(infhs.fit_vb, fixed), (infhs.fit_ep, fixed), (infhs.fit_gibbs, chain)]


def speed_up(data, fit, options):
    rounds = 2 if data.X.size > 5e6 else 9
    run = partial(sweep_seconds, fit, data, **options)
    one, two = np.min([[run(n_threads=k) for k in (1, 2)] for _ in range(rounds)], axis=0)
    return f"{one / two:.2f}"


def serial_share(data, fit, options):
    """On one thread, the time that 64 would not have saved."""
    team = Team(1)
    with mock.patch.object(threads, "_team", return_value=team):
        marks = after_each_sweep(
            lambda: (time.perf_counter(), team.saved_seconds[64]), fit, data, **options
        )
    total, shared = np.subtract(marks[-1], marks[0])
    return f"{1 - shared / total:.1%}"


def rows():
    for n, p in SHAPES:
        data = simulate(n, p, seed=0)
        yield f"{n} x {p:,}", *(speed_up(data, *x) for x in engines(20 if n * p > 5e6 else 60))
    data = simulate(200, 100_000, seed=0)
    yield "serial share at 200 x 100,000", *(serial_share(data, *x) for x in engines(80))


if __name__ == "__main__":
    start(__doc__)
    print_table(["two threads against one", "VB", "EP", "Gibbs, one chain"], rows())
