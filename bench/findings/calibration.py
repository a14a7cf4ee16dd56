"""Whether probabilities and credible sets come true, on data drawn from their own prior."""

import itertools

import numpy as np
from joblib import Parallel, delayed

from common import print_table, start
from infhs._models.families import FAMILIES
from own_prior import BINS, trial

FEATURES, CORRELATIONS = (1, 3, 10, 100, 2000), (0, 0.9, 0.99)


def row(name, totals):
    bins = (
        f"{true / count:.2f} ({said / count:.2f})" if count else "" for count, said, true in totals
    )
    return name, *bins, int(totals[-1, 0])


if __name__ == "__main__":
    args = start(__doc__, samples=150, replicates=20, families=",".join(FAMILIES), first_seed=5000)
    families, seeds = args.families.split(","), range(args.replicates)
    cases = itertools.product(families, FEATURES, CORRELATIONS, seeds)
    found = Parallel(-1)(
        delayed(trial)(family, args.samples, p, r, args.first_seed + k)
        for k, (family, p, r, _) in enumerate(cases)
    )
    shape = len(families), len(FEATURES), len(CORRELATIONS), args.replicates, -1, 3
    totals = np.reshape(found, shape).sum(axis=3)
    rows = [row(name, x.sum(axis=(0, 1))) for name, x in zip(families, totals, strict=True)]
    rows += [row(f"p = {p}", totals[:, k].sum(axis=(0, 1))) for k, p in enumerate(FEATURES)]
    rows += [row(f"r = {r}", totals[:, :, k].sum(axis=(0, 1))) for k, r in enumerate(CORRELATIONS)]
    bins = [f"{low} to {min(high, 1)}" for low, high in itertools.pairwise(BINS)]
    print("The fraction that is true, and in brackets the mean probability.")
    print_table(["", *bins, "95% sets", "their number"], rows)
