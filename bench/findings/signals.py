"""Credible sets, probabilities and false discoveries, beside susieR.

It needs R with susieR, such as Debian's r-cran-susier. Without it, only infhs is shown.
`--length` makes the sampler's run that many times as long.
"""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import zscore

from common import print_table, real_sets, start, tuned
from common.r_packages import has_package
from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs.datasets import simulate

SUSIE = """
folder <- commandArgs(TRUE)[1]
for (file in list.files(folder, "bin$", full.names = TRUE)) {
  v <- readBin(file, "double", file.size(file) / 8)
  data <- matrix(v[-(1:2)], nrow = v[1])
  fit <- suppressWarnings(suppressMessages(susieR::susie(data[, -1], data[, 1], L = v[2])))
  sets <- vapply(fit$sets$cs, function(s) paste(s - 1, collapse = " "), "")
  writeLines(sets, paste0(file, ".txt"))
}
"""
# The features, the most effects, the variance of those and of a ridge component, and co-data.
CASES = {
    "snp574": ("snp574", 4, 0.2, 0.0, False),
    "snp574, dense background": ("snp574", 4, 0.2, 0.2, False),
    "mice_hdl": ("mice_hdl", 4, 0.2, 0.0, False),
    "expression": ("riboflavin", 3, 0.7, 0.0, False),
    "snp574, weak, with co-data": ("snp574", 12, 0.25, 0.0, True),
    "paper": ("paper", 30, 0, 0, False),
    "paper, with co-data": ("paper", 30, 0, 0, True),
    "noise": ("snp574", 0, 0.0, 0.0, False),
}
BINS = [0.1, 0.3, 0.5, 0.7, 0.9, 1.01]


def trait(case, designs, seed):
    """X, y, the co-data and the true effects."""
    design, most, sparse, dense, with_codata = CASES[case]
    if design == "paper":
        data = simulate(100, 1000, seed=seed)
        return data.X, data.y, data.codata if with_codata else None, data.support
    X, rng = designs[design], np.random.default_rng([seed, 7])
    n, p = X.shape
    truth = rng.choice(
        p, most if with_codata or not most else rng.integers(1, most + 1), replace=False
    )
    y = rng.normal(size=n) * np.sqrt(1 - sparse - dense) + zscore(X @ rng.normal(size=p)) * np.sqrt(
        dense
    )
    if most:
        y += zscore(X[:, truth] @ rng.normal(size=len(truth))) * np.sqrt(sparse)
    marked = rng.random(p) < np.where(np.isin(np.arange(p), truth), 0.9, 0.02)
    return X, y, {"marked": marked} if with_codata else None, truth


def ours(case, designs, seed, length):
    warnings.simplefilter("ignore")
    X, y, codata, _ = trait(case, designs, seed)
    run = {x: length * getattr(SpikeSlabTuning, x) for x in ("cost_of_run", "fewest_scans")}
    signals = tuned.fit(X, y, codata, tuning=run).signals
    return signals.sets, signals.probability, signals.select(0.1).support


def susie(case, designs, seeds):
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            X, y, _, _ = trait(case, designs, seed)
            values = [len(y), max(10, CASES[case][1]), *y]
            np.append(values, X.T).tofile(Path(folder) / f"{seed}.bin")
        subprocess.run(["Rscript", "-e", SUSIE, folder], check=True)
        texts = [(Path(folder) / f"{seed}.bin.txt").read_text() for seed in seeds]
    return [[np.array(line.split(), int) for line in text.splitlines()] for text in texts]


def judge(all_sets, truths):
    pairs = [(x, truth) for sets, truth in zip(all_sets, truths, strict=True) for x in sets]
    found = {(id(truth), j) for x, truth in pairs for j in np.intersect1d(x, truth)}
    right = sum(np.isin(x, truth).any() for x, truth in pairs)
    return f"{right} of {len(pairs)}", len(found), np.median([len(x) for x, _ in pairs] or [0])


def rows(designs, seeds, cases, length, with_susie, calibration):
    for case in cases:
        truths = [trait(case, designs, seed)[3] for seed in seeds]
        runs = Parallel(-1)(delayed(ours)(case, designs, seed, length) for seed in seeds)
        sets, probabilities, selected = zip(*runs, strict=True)
        false = [
            1 - np.isin(x, truth).mean() if len(x) else 0
            for x, truth in zip(selected, truths, strict=True)
        ]
        theirs = ("", "", "")
        if with_susie:
            halves = Parallel(-1)(
                delayed(susie)(case, designs, x) for x in np.array_split(seeds, 2)
            )
            theirs = judge(halves[0] + halves[1], truths)
        real = [
            np.isin(np.arange(len(x)), truth)
            for x, truth in zip(probabilities, truths, strict=True)
        ]
        calibration.append(np.array([np.concatenate(probabilities), np.concatenate(real)]))
        yield (
            case,
            sum(map(len, truths)),
            *judge(sets, truths),
            *theirs,
            np.mean(false),
        )


if __name__ == "__main__":
    args = start(
        __doc__, data=True, replicates=40, first_seed=5000, cases=";".join(CASES), susie=1, length=1
    )
    designs = {}
    for name in ("snp574", "mice_hdl", "riboflavin"):
        X = real_sets.features(args.data, name).to_numpy(float)[:, :1001]
        designs[name] = zscore(X[:, X.std(axis=0) > 0])
    seeds, pooled = np.arange(args.replicates) + args.first_seed, []
    header = [
        "",
        "effects",
        "true sets",
        "found",
        "median size",
        "susieR: true sets",
        "found",
        "median size",
    ]
    with_susie = args.susie and has_package("susieR")
    found = rows(designs, seeds, args.cases.split(";"), args.length, with_susie, pooled)
    print_table([*header, "false at fdr=0.1"], found)
    probability, real = np.hstack(pooled)
    bins = [np.digitize(probability, BINS) == k for k in range(1, len(BINS))]
    print_table(
        ["features", "mean probability", "true"],
        [(x.sum(), probability[x].mean(), real[x].mean()) for x in bins],
    )
