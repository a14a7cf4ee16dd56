"""`fit_ep` and `infhs.fit` against adelie's cross-validated lasso, on the same threads.

adelie gets five folds, a path to 1% of the largest penalty, and its refit. It is handed X
standardised and by columns, and that is not timed.
"""

import adelie
import numpy as np
from scipy.stats import zscore

import infhs
from common import print_table, real_sets, start, timed
from infhs._support.cores import usable_cores
from infhs.datasets import simulate

# Importing adelie pins this thread, and a plain count of cores would then give it one.
THREADS = usable_cores()
SHAPES = {"small": [(100, 1000), (100, 20_000)], "large": [(250, 100_000), (1000, 50_000)]}


def lasso(X, y):
    options = {"n_threads": THREADS, "progress_bar": False}
    glm = adelie.glm.gaussian(y)
    chosen = adelie.cv_grpnet(X, glm, n_folds=5, min_ratio=0.01, seed=0, **options)
    return chosen.fit(X, glm, **options)


def race(name, problems):
    seconds, sweeps, converged = [], [], []
    for X, y, codata, dense in problems:
        theirs = timed(lasso, np.asfortranarray(zscore(dense)), y)[1]
        (ep, alone), (_, whole) = (
            timed(f, X, y, codata, n_threads=THREADS) for f in (infhs.fit_ep, infhs.fit)
        )
        seconds.append([theirs, alone, whole, theirs / alone, theirs / whole])
        sweeps.append(ep.n_iter), converged.append(ep.converged)
    done = f"{sum(converged)} of {len(converged)}"
    return name, *np.median(seconds, axis=0), np.median(sweeps), done


def simulated(args, size):
    for n, p in SHAPES[size]:
        sets = (simulate(n, p, seed=seed) for seed in range(args.replicates))
        yield race(f"{n:,} x {p:,}", ((x.X, x.y, x.codata, x.X) for x in sets))


def mice(args, _):
    folds = real_sets.splits(real_sets.load(args.data, "mice_hdl"))[: args.replicates]
    yield race("mice_hdl", ((x.X, x.y, x.codata, x.X) for x in folds))
    yield race("without co-data", ((x.X, x.y, None, x.X) for x in folds))


def soy(args, _):
    X, y = real_sets.soynam(args.data)
    orders = [np.random.default_rng(seed).permutation(len(y)) for seed in range(args.replicates)]
    subsets = (np.sort(order[:4000]) for order in orders)
    yield race("soynam, 4,000", ((X[rows], y[rows], None, X[rows]) for rows in subsets))
    yield race("soynam, all", [(X, y, None, X)])


if __name__ == "__main__":
    args = start(__doc__, data=True, parts="small,large,mice,soy", replicates=5)
    race(
        "imports and first calls", [(x.X, x.y, x.codata, x.X) for x in [simulate(50, 100, seed=0)]]
    )
    parts = {"small": simulated, "large": simulated, "mice": mice, "soy": soy}
    header = ["", "adelie, s", "fit_ep, s", "fit, s", "fit_ep, times faster", "fit", "sweeps"]
    rows = (row for name in args.parts.split(",") for row in parts[name](args, name))
    print_table([*header, "converged"], rows)
