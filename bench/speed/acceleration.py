"""Accelerated against plain variational Bayes."""

from functools import partial

import numpy as np

import infhs
from common import fastest, print_table, public_data, start
from infhs.datasets import simulate


def row(name, X, y, codata, family):
    fit = partial(infhs.fit_vb, X, y, codata, family=family)
    plain, fast = fit(accelerate=False, tol=0), fit()
    passed = int(np.argmax(fast.elbo > plain.elbo[-1])) + 1
    return name, fast.n_iter, passed, fast.elbo[-1] - plain.elbo[-1], *fastest([fit], 3)


def same_optimum(replicates):
    gaps = []
    for n, p in ((100, 30), (60, 40), (50, 75)):
        for family in ("gaussian", "probit"):
            for seed in range(1000, 1000 + replicates):
                data = simulate(n, p, n_signals=8, family=family, seed=seed)
                fit = partial(infhs.fit_vb, data.X, data.y, data.codata, family=family, tol=1e-7)
                gaps.append(fit().elbo[-1] - fit(accelerate=False, max_iter=10_000).elbo[-1])
    gaps = np.array(gaps)
    return len(gaps), np.sum(np.abs(gaps) <= 0.01), np.sum(gaps > 0.01), np.sum(gaps < -0.01)


if __name__ == "__main__":
    args = start(__doc__, data=True, replicates=10)
    data = simulate(100, 1000, seed=0)
    problems = {"100 x 1,000": (data.X, data.y, data.codata, "gaussian")}
    problems |= {name: public_data.load(args.data, name) for name in public_data.TARGETS}
    header = ["data", "sweeps", "passes 1,000 plain at", "final lead in the bound", "seconds"]
    print_table(header, (row(name, *problem) for name, problem in problems.items()))
    print_table(
        ["small problems", "same optimum", "higher", "lower"], [same_optimum(args.replicates)]
    )
