"""How well `infhs.fit` and what is built on it use a server.

gain: two threads against one, measured. projection: 8 and 32 threads, from the time that one thread
spends inside and outside the core's loops, and the chunks of those loops. folds: what
cross-validation costs in fits. soy: what a fit costs in Gram products. seeds: how far the seed
alone moves R². samples: 10,000 of them.
"""

import multiprocessing
import signal
import time
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from sklearn.metrics import r2_score

import infhs
from common import each, fastest, mebibytes, print_table, real_sets, start, timed
from infhs._core.runtime import threads
from infhs._core.runtime.team import Team
from infhs.datasets import simulate
from prediction import classes

SHAPES = [(100, 1000), (100, 20_000), (250, 100_000), (100, 1_000_000), (1000, 50_000)]
SEEDS = 4


def simulated(function, n, p, seed):
    data = simulate(n, p, seed=seed)
    return partial(function, data.X, data.y, data.codata)


def fits(args):
    """Each one's name, and a call for each replicate."""
    for n, p in SHAPES:
        calls = map(partial(simulated, infhs.fit, n, p), range(args.replicates))
        yield f"fit, {n:,} x {p:,}", calls
    folds = real_sets.splits(real_sets.load(args.data, "mice_hdl"))[: args.replicates]
    yield "fit, a fold of mice_hdl", (partial(infhs.fit, x.X, x.y, x.codata) for x in folds)


def side_by_side(args):
    calls = (simulated(infhs.cross_validate, 100, 2000, k) for k in range(args.replicates))
    yield "cross_validate, 100 x 2,000", calls
    for name in classes.SETS:
        folds = classes.splits_of(args.data, name)[: args.replicates]
        yield (
            f"classes, {name}",
            (partial(infhs.fit, x.X, x.y, family="multinomial") for x in folds),
        )


def twice_at_once(call):
    """In two processes, which share nothing but the machine. That is the most that it can gain."""
    other = multiprocessing.get_context("fork").Process(target=call)
    other.start()
    call()
    other.join()


def gain(args):
    def of(call):
        alone, shared = (partial(call, n_threads=k) for k in (1, 2))
        one, two, twice = fastest([alone, shared, partial(twice_at_once, alone)], args.rounds)
        return one, two, one / two, 2 * one / twice

    def row(name, calls):
        return name, *np.median(list(map(of, calls)), axis=0)

    header = ["", "one thread, s", "two, s", "gain", "of two processes"]
    print_table(header, (row(*x) for cases in (fits, side_by_side) for x in cases(args)))


def projection(args):
    def of(call):
        team = Team(1)
        with mock.patch.object(threads, "_team", return_value=team):
            seconds = timed(call, n_threads=1)[1]
        saved = team.saved_seconds
        return 1 - saved[64] / seconds, *(seconds / (seconds - saved[k]) for k in (2, 8, 32))

    cases = [
        *fits(args),
        ("fit, all of soynam", [partial(infhs.fit, *real_sets.soynam(args.data))]),
    ]
    rows = ((name, *np.median(list(map(of, calls)), axis=0)) for name, calls in cases)
    print_table(["", "left at 64 threads", "projected gain of 2", "of 8", "of 32"], rows)


def folds(_):
    data = simulate(1000, 50_000, seed=0)
    fit, validate = (
        partial(f, data.X, data.y, data.codata) for f in (infhs.fit, infhs.cross_validate)
    )
    before, both, after = (timed(f)[1] for f in (fit, validate, fit))
    one = (before + after) / 2
    print_table(
        ["1,000 x 50,000: fit, s", "cross_validate, s", "in fits"], [(one, both, both / one)]
    )


def soy(args):
    X, y = real_sets.soynam(args.data)
    dense = np.asarray(X, np.float64)
    (product,), seconds = fastest([lambda: dense.T @ dense], 3), timed(infhs.fit, X, y)[1]
    print_table(["soynam: fit, s", "X'X, s", "in those"], [(seconds, product, seconds / product)])


def over_seeds(replicate):
    data = simulate(100, 1000, n_test=500, seed=100 + replicate)
    results = (infhs.fit(data.X, data.y, seed=seed, n_threads=1) for seed in range(SEEDS))
    return [(r2_score(data.y_test, x.predict(data.X_test)), x.converged) for x in results]


def seeds(_):
    """A few sets have most of the spread, so it takes many to measure it."""
    r2, converged = np.transpose(each(over_seeds, [(k,) for k in range(120)]), (2, 0, 1))
    squares = (r2 - r2.mean(axis=1, keepdims=True)) ** 2 * SEEDS / (SEEDS - 1)
    sd, without_warning = np.sqrt([squares.mean(), squares[converged > 0].mean()])
    header = ["without co-data: mean R²", "sd over seeds", "share that warn", "sd of the others"]
    print_table(header, [(r2.mean(), sd, 1 - converged.mean(), without_warning)])


def samples(_):
    """Genotypes. A timer asks to be heard ten times a second, as Ctrl-C would."""
    rng, heard = np.random.default_rng(0), []
    X = np.vstack([rng.binomial(2, 0.3, (1000, 12_000)).astype(np.int8) for _ in range(10)])
    y = X[:, :30] @ rng.normal(0, 0.2, 30) + rng.normal(size=len(X))
    Path("/proc/self/clear_refs").write_text("5")  # forgets the simulation's own peak
    before = mebibytes("VmRSS")
    signal.signal(signal.SIGALRM, lambda *_: heard.append(time.perf_counter()))
    signal.setitimer(signal.ITIMER_REAL, 0.1, 0.1)
    result, seconds = timed(infhs.fit, X, y)
    signal.setitimer(signal.ITIMER_REAL, 0)
    row = seconds, round(mebibytes("VmHWM") - before), np.diff(heard).max(), result.converged
    print_table(["10,000 x 12,000: seconds", "MiB", "longest deaf, s", "converged"], [row])


if __name__ == "__main__":
    names = "gain,projection,folds,soy,seeds,samples"
    args = start(__doc__, data=True, parts=names, replicates=3, rounds=2)
    warnings.simplefilter("ignore")
    simulated(infhs.cross_validate, 50, 100, 0)()  # imports are not timed
    for name in args.parts.split(","):
        globals()[name](args)
