"""time: `fine_map` against susieR's `susie_rss`, on one thread. reading: the memory that `infhs
finemap` takes for a file of ten million rows."""

import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import infhs
from common import gwas, print_table, r_packages, start, timed


def seconds_of(cohorts, source, rng):
    """susieR is given the panel's matrix, whose making is not timed."""
    causal = rng.choice(len(cohorts.ld), rng.integers(1, 4), replace=False)
    z, n = gwas.z_scores(cohorts.study, gwas.trait(cohorts.study, causal, rng)), len(cohorts.study)
    given = {"reference": cohorts.panel} if source == "panel" else {"ld": cohorts.ld}
    R = gwas.correlations(cohorts.panel) if source == "panel" else cohorts.ld
    ours = timed(infhs.fine_map, z, n=n, n_threads=1, **given)[1]
    return ours, r_packages.susie_rss([(z[:20], R[:20, :20], n), (z, R, n)])[1][0]


def time_rows(args):
    for size in map(int, args.sizes.split(",")):
        name, rng = "snp574" if size < 1000 else "geuvadis", np.random.default_rng(size)
        real, large = (gwas.cohorts(args.data, name, size, 0, mosaic=x) for x in (False, True))
        cases = {"panel": large, "own, of the real people": real, "own, of 10,000": large}
        for source, cohorts in cases.items():
            found = np.array([seconds_of(cohorts, source, rng) for _ in range(args.replicates)])
            yield len(cohorts.ld), source, *found.mean(axis=0), np.divide(*found.mean(axis=0))


def reading(args):
    """The real file for chromosome 22, among made-up rows for the others."""
    folder, rng, count = args.data / "height_chr22", np.random.default_rng(0), 476_000
    real = pd.read_csv(folder / "height.fastGWA.gz", sep="\t")
    with tempfile.TemporaryDirectory() as scratch:
        real.to_csv(path := Path(scratch, "summary.tsv"), sep="\t", index=False)
        null = real.sample(count, replace=True, random_state=0).assign(
            POS=100 * np.arange(1, count + 1)
        )
        null["BETA"] = (rng.uniform(-3, 3, count) * null["SE"]).round(7)
        rows = null.assign(CHR="@", SNP=[f"rs@0{k}" for k in range(count)]).to_csv(
            sep="\t", index=False, header=False
        )
        with path.open("a") as file:
            file.writelines(rows.replace("@", str(k)) for k in range(1, 22))
        line = [sys.executable, "-m", "infhs", "finemap", path, folder / "reference.bed"]
        line += ["--threads", "1", "--out", Path(scratch, "out")]
        seconds = timed(subprocess.run, line, check=True, capture_output=True)[1]
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print_table(["rows", "seconds", "peak MiB"], [(21 * count + len(real), seconds, round(peak))])


if __name__ == "__main__":
    args = start(__doc__, data=True, parts="reading,time", sizes="600,2000,5000", replicates=6)
    warnings.simplefilter("ignore")
    if "reading" in args.parts:
        reading(args)
    if "time" in args.parts:
        infhs.fine_map([9.0, 1.0], n=100, ld=np.eye(2))  # imports are not timed
        print_table(["variants", "LD", "seconds", "susieR", "ratio"], time_rows(args))
