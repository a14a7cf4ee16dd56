"""Projects `infhs qtl` to 20,000 genes on many cores, from copies of one chromosome on two.

All that the main process does counts as serial, though much of it overlaps with the workers. Both
its time and theirs are taken to be linear in the genes.
"""

import os
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from joblib.externals.loky import get_reusable_executor

from common import print_table, start, timed
from infhs._cli.main import main

GENES, CORES = 20_000, (8, 32)


def write_copies(source, folder, copies):
    """Each on a chromosome of its own. Gives the command's arguments, and the number of genes."""

    def copied(table, name, chromosome):
        each = ({name: table[name] + f"-{k}", chromosome: k + 1} for k in range(copies))
        return pd.concat([table.assign(**changes) for changes in each])

    calls = (source / "genotypes.bed").read_bytes()
    (folder / "g.bed").write_bytes(calls[:3] + calls[3:] * copies)
    (folder / "g.fam").write_bytes((source / "genotypes.fam").read_bytes())
    bim = pd.read_csv(source / "genotypes.bim", sep="\t", names=["chr", "id", "cM", "at", "a", "b"])
    copied(bim, "id", "chr").to_csv(folder / "g.bim", sep="\t", header=False, index=False)
    for name in ("gene", "variant"):
        table = copied(pd.read_csv(source / f"{name}s.csv"), name, "chr")
        table.to_csv(folder / f"{name}s.csv", index=False)
    expression = pd.read_csv(source / "expression.csv.gz", index_col=0)
    expression = pd.concat([expression.add_suffix(f"-{k}") for k in range(copies)], axis=1)
    expression.to_csv(folder / "expression.csv")
    line = ["qtl", folder / "g.bed", folder / "expression.csv", "--genes", folder / "genes.csv"]
    line += ["--covariates", source / "covariates.csv", "--codata", folder / "variants.csv"]
    line += ["--codata-columns", "chromatin", "--out", folder / "out", "--threads", "2"]
    return list(map(str, line)), expression.shape[1]


def measure(source, copies):
    """The genes, and the seconds: in all, of the main process, and of the workers."""
    waits, sync = [], os.fsync
    with (
        tempfile.TemporaryDirectory() as scratch,
        mock.patch("os.fsync", lambda file: waits.append(timed(sync, file)[1])),
        open(os.devnull, "w") as nowhere,
    ):
        line, genes = write_copies(source, Path(scratch), copies)
        own, of_workers = time.process_time(), sum(os.times()[2:4])
        with redirect_stdout(nowhere), redirect_stderr(nowhere):
            status, seconds = timed(main, line)
        own = time.process_time() - own + sum(waits)
    if status:
        sys.exit("the command failed")
    # Only then does their time count as this process's children's.
    get_reusable_executor().shutdown()
    return genes, seconds, own, sum(os.times()[2:4]) - of_workers


if __name__ == "__main__":
    args = start(__doc__, data=True, copies="2,4")  # beyond the 500 genes that are surveyed
    runs = [measure(args.data / "geuvadis_chr22", int(k)) for k in args.copies.split(",")]
    print_table(["genes", "seconds on two cores", "main process", "workers"], runs)
    genes, _, *seconds = np.transpose(runs)
    serial, shared = (np.polyval(np.polyfit(genes, x, 1), GENES) for x in seconds)
    rows = [
        (k, (serial + shared / k) / 60, (serial + shared) / (serial + shared / k)) for k in CORES
    ]
    print_table(
        [f"projected for {GENES:,} genes: cores", "minutes", "times one core's speed"], rows
    )
