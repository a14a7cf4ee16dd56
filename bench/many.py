"""99 genes of the size of the paper's first case study, and the command line's reading."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import infhs
from common import print_table, start, timed
from infhs._tables.numeric import read_grid
from infhs._tables.reading import Reading
from infhs.datasets import simulate


def genes():
    for seed, p in enumerate(np.linspace(56, 1169, 99).astype(int)):
        data = simulate(249, int(p), n_signals=3, correlation=0.8, noise=2, seed=seed)
        yield np.digitize(data.X, [0, 1.2]).astype(np.int8), data.y, data.codata


def fit_rows():
    problems = list(genes())
    for method in ("ep", "vb"):
        fits, seconds = timed(infhs.fit_many, problems, method=method, selection="dss")
        size = np.median([len(x.support) for x in fits.selections.values()])
        yield method, seconds, sum(x.converged for x in fits.results.values()), size


def reading_rows():
    frame = (
        pd.DataFrame(simulate(100, 100_000, seed=0).X.round(5))
        .add_prefix("g")
        .add_prefix("s", axis=0)
    )
    with tempfile.TemporaryDirectory() as folder:
        text, parquet = Path(folder, "x.csv"), Path(folder, "x.parquet")
        lines = [
            ",".join([name, *map(str, row)])
            for name, row in zip(frame.index, frame.to_numpy().tolist(), strict=True)
        ]
        text.write_text("\n".join([",".join(["id", *frame.columns]), *lines]))
        frame.to_parquet(parquet)
        for path in (text, parquet):
            yield path.suffix, timed(read_grid, path, Reading())[1]


if __name__ == "__main__":
    start(__doc__)
    print_table(["99 genes with DSS", "seconds", "converged", "median size"], fit_rows())
    print_table(["reading 100 x 100,000", "seconds"], reading_rows())
