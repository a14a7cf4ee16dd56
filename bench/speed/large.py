"""Time and memory at the edges: a million features, 2^31 elements, tall data, and Ctrl-C."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace

import numpy as np

import infhs
from common import ignore_convergence, mebibytes, print_table, start, timed
from speed.sweeps import sweep_seconds


def problem(n, p, dtype):
    """Five signals in the last columns, where a 32-bit index would miss them."""
    rng, X = np.random.default_rng(0), np.empty((n, p), dtype)
    for row in X:
        row[:] = rng.integers(3, size=p, dtype=np.int8)
    y = X[:, -5:] @ np.ones(5) + rng.normal(0, 0.5, n)
    return SimpleNamespace(X=X, y=y, codata={"group": np.arange(p) >= p - 100})


def whole_fit(engine, n, p, dtype, options):
    ignore_convergence()
    data, fit = problem(n, p, dtype), getattr(infhs, f"fit_{engine}")
    before = mebibytes("VmRSS")
    result, seconds = timed(fit, data.X, data.y, data.codata, **options)
    found = np.sum(np.argsort(-np.abs(result.coef))[:5] >= p - 5)
    sweeps = f"{result.n_iter}{'' if result.converged else ', stopped'}"
    return (
        f"{n:,} x {p:,} {dtype}",
        engine,
        sweeps,
        seconds,
        round(mebibytes("VmHWM") - before),
        found,
    )


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def interrupt_delay(fit, data, after):
    threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT)).start()
    begin = time.perf_counter()
    try:
        fit(
            data.X, data.y, data.codata, **({"keep_draws": False} if fit is infhs.fit_gibbs else {})
        )
    except KeyboardInterrupt:
        return time.perf_counter() - begin - after
    raise RuntimeError("the fit ended before the interrupt")


def scaling_rows():
    small, large = (problem(100, p, "float64") for p in (10**5, 10**6))
    chain = {"chains": 1, "warmup": 5, "draws": 5}
    for name in ("vb", "ep", "gibbs"):
        fit, options = (
            getattr(infhs, f"fit_{name}"),
            chain if name == "gibbs" else {"max_iter": 4, "tol": 0},
        )
        times = [min(sweep_seconds(fit, x, **options) for _ in range(2)) for x in (small, large)]
        delay = max(interrupt_delay(fit, large, after) for after in (0.1, 0.8, 2))
        yield name, *times, times[1] / times[0], delay


if __name__ == "__main__":
    start(__doc__)
    runs = [(engine, 100, 10**6, "float64", {}) for engine in ("vb", "ep")]
    runs += [("ep", 720, 3_000_000, "int8", {"max_iter": 1})]
    runs += [(engine, 5000, 200, "float64", {}) for engine in ("vb", "ep")]
    runs += [("gibbs", 5000, 200, "float64", {"draws": 500, "warmup": 200, "chains": 2})]
    header = ["X", "engine", "sweeps", "seconds", "MiB beyond X", "signals in the top 5"]
    print_table(header, (in_own_process(whole_fit, *run) for run in runs))
    header = ["n = 100", "sweep at p = 1e5, s", "at 1e6", "ratio", "Ctrl-C at 1e6, s"]
    print_table(header, scaling_rows())
