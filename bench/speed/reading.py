"""The command line's reading of a large table."""

import tempfile
from pathlib import Path

import pandas as pd

from common import print_table, start, timed
from infhs._cli.tables.numeric import read_grid
from infhs._cli.tables.reading import Reading
from infhs.datasets import simulate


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
    print_table(["reading 100 x 100,000", "seconds"], reading_rows())
