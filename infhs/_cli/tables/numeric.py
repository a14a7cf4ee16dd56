"""Any supported file as a grid of numbers."""

from functools import partial
from pathlib import Path

import numpy as np

from infhs._cli.tables import h5ad, parquet, plink
from infhs._cli.tables.grid import Grid, describe_place
from infhs._cli.tables.layout import Layout, clean, file_rows
from infhs._cli.tables.numbers import Numbers, not_a_number
from infhs._cli.tables.reading import Reading
from infhs._data.annotation import names_identifiers
from infhs._data.features import read_genotypes
from infhs._data.genotypes.cohorts import is_cohort
from infhs._data.genotypes.traw import is_traw
from infhs._data.names import name_of
from infhs._data.storage.arrays import Dense, widened
from infhs._data.tables import decoded
from infhs._support.text_files import first_bytes
from infhs._support.types import Floats

# The values, and one copy while they are sorted out.
_BYTES_PER_CELL = 16
_MOST_TEXT_COLUMNS = 1000  # with more, the file is no table of numbers


def number_text(values: Floats) -> list[str]:
    return ["" if x != x else name_of(x) for x in values.tolist()]


def _read_parquet(path: Path) -> Grid:
    table = parquet.read_parquet(path, 8 + _BYTES_PER_CELL)
    header = list(map(clean, parquet.column_names(table)))
    values, text = np.full(table.shape, np.nan, order="F"), {}
    for k, column in enumerate(table.columns):
        cells = decoded(column).to_numpy()
        if k == 0 or cells.dtype.kind not in "biuf" or (k < 50 and names_identifiers(header[k])):
            text[k] = parquet.column_text(column)
        else:
            values[:, k] = widened(cells) if cells.itemsize < 8 else cells
    return Grid(path, header, Dense(values), text)


def _read_cells(path: Path, reading: Reading) -> Grid:
    layout, numbers = Layout(path, *file_rows(path, reading, _BYTES_PER_CELL)), Numbers(reading)
    header, rows, word_rows = layout.header, list[Floats](), {}
    named = {x.casefold() for x in reading.id_column}
    # As numbers, identifiers would lose their leading zeros.
    text: dict[int, list[str]] = {
        k: []
        for k, name in enumerate(header[:50])
        if k == 0 or names_identifiers(name) or name.casefold() in named
    }

    def place(row: int, k: int) -> str:
        return describe_place(path, layout.row_numbers[row], clean(text[0][row]), header[k])

    for row, cells in enumerate(layout):
        for k, column in text.items():
            column.append(cells[k])
            cells[k] = "nan"
        values, words = numbers.parse(cells, partial(place, row))
        if len(words) > 1 and np.isnan(values).all():
            word_rows[row] = cells[words[0]]
        elif len(text) + len(words) > _MOST_TEXT_COLUMNS:
            raise not_a_number(place(row, words[0]), cells[words[0]])
        else:
            text |= {k: [*number_text(np.array([x[k] for x in rows])), cells[k]] for k in words}
        rows.append(values)
    numbers.finish(layout.usual_decimal)
    return Grid(
        path,
        header,
        Dense(np.array(rows)),
        text,
        word_rows,
        layout.row_numbers,
        features_in="columns" if plink.has_sample_ids(header) else layout.features_in,
        usual_decimal=layout.usual_decimal,
    )


def read_grid(path: Path, reading: Reading) -> Grid:
    """The file's content decides its format."""
    start = first_bytes(path, 8)
    if is_cohort(path) and not is_traw(path):  # which is a table too, with a table's flags
        X, variants, samples = read_genotypes(path)
        names, alleles = list(variants.names), variants.alleles
        return Grid(path, names, X, identifiers=samples, features_in="columns", alleles=alleles)
    if start.startswith(h5ad.HDF5_MARK):
        return h5ad.read_h5ad(path)
    if start.startswith(parquet.PARQUET_MARK):
        return _read_parquet(path)
    return _read_cells(path, reading)
