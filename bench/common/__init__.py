"""What the benchmarks share: timing, the BLAS floor, the public data and printed tables."""

import argparse
import platform
import re
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy.linalg import blas
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from infhs._support.cores import usable_cores

sys.path.append(str(Path(__file__).parents[2] / "tests" / "helpers"))

DOCS = Path(__file__).parents[2] / "docs"


def start(description, data=False, **defaults):
    """Reads the arguments, with a flag for each default, and prints the hardware."""
    parser = argparse.ArgumentParser(description=description)
    if data:
        parser.add_argument("data", type=Path, help="the folder of the public data sets")
    for name, default in defaults.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(default), default=default)
    args = parser.parse_args()
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    print(f"{model[1] if model else platform.processor()}, {usable_cores()} cores")
    ignore_convergence()
    return args


def ignore_convergence():
    warnings.simplefilter("ignore", ConvergenceWarning)


def timed(function, *arguments, **options):
    begin = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - begin


def each(function, cases):
    def quietly(case):
        warnings.simplefilter("ignore")
        return function(*case)

    return Parallel(-1)(delayed(quietly)(case) for case in cases)


def gain(split, predicted):
    """Over the training mean."""
    return 1 - np.mean((split.y_test - predicted) ** 2) / np.mean(
        (split.y_test - split.y.mean()) ** 2
    )


def mebibytes(field):
    return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def fastest(functions, rounds):
    """The best time of each. They take turns, so that a busy spell hits them all."""
    return np.min([[timed(function)[1] for function in functions] for _ in range(rounds)], axis=0)


def blas_floor(X):
    """Seconds for one dsyrk and one dtrmm on one thread, in whichever layout is faster."""
    n, calls = len(X), max(1, int(2e8 / (len(X) * X.size)))
    wide, long, identity = np.array(X, order="F"), np.array(X.T, order="F"), np.eye(n, order="F")
    steps = [
        lambda: blas.dsyrk(1.0, wide, lower=1),
        lambda: blas.dsyrk(1.0, long, lower=1, trans=1),
        lambda: blas.dtrmm(1.0, identity, wide, lower=1, overwrite_b=1),
        lambda: blas.dtrmm(1.0, identity, long, side=1, lower=1, trans_a=1, overwrite_b=1),
    ]
    with threadpool_limits(1):
        times = fastest(steps, 4 * calls)
    return min(times[:2]) + min(times[2:])


def print_table(header, rows):
    """As Markdown, a row as soon as it is ready."""

    def line(cells):
        text = (f"{x:.3g}" if isinstance(x, float) else str(x) for x in cells)
        print("|", " | ".join(text), "|", flush=True)

    print()
    line(header)
    print("|" + "---|" * len(header))
    for row in rows:
        line(row)


def bootstrap(score, *columns, draws=2000):
    """The score, with its 95% interval over resampled rows, as text."""
    rng, n = np.random.default_rng(0), len(columns[0])
    values = [score(*(x[rows] for x in columns)) for rows in rng.integers(n, size=(draws, n))]
    low, high = np.nanquantile(values, [0.025, 0.975])
    return f"{score(*columns):.2f} ({low:.2f}, {high:.2f})"
