"""A narrow table with columns of any kind: the outcome, the covariates or the co-data."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from infhs._cli.tables import h5ad, parquet, plink, preambles
from infhs._cli.tables.grid import describe_place
from infhs._cli.tables.keys import find_keys, key_positions
from infhs._cli.tables.layout import Layout, clean, file_rows
from infhs._cli.tables.numbers import Numbers, is_number, looks_numeric, not_a_number
from infhs._cli.tables.reading import Reading
from infhs._data.columns import Column
from infhs._data.genotypes.bed import BED_MARK
from infhs._data.joins import Key, join_keys, rows_of
from infhs._data.missing import first_spreadsheet_error, is_missing, numeric_code, stray_code
from infhs._data.names import locate
from infhs._support.checks import counted, preview
from infhs._support.reporting import note
from infhs._support.text_files import first_bytes, refuse_foreign_format
from infhs._support.types import Floats, Indices

# A cell as a Python string, and how many show that a column holds words.
_BYTES_PER_CELL, _FIRST_CELLS = 80, 20
# AA, Aa and aa, or AaBb.
_GENOTYPE = re.compile(r"(([a-z])[/|]?\2)+")


def _spellings(labels: Counter[str], where: str) -> dict[str, str]:
    """Male and male are one label, in its commonest spelling. Aa and AA are two."""
    groups = defaultdict(list)
    for label, _ in labels.most_common():
        groups[label.casefold()].append(label)
    variants = [group for group in groups.values() if len(group) > 1]
    if not variants:
        return {}
    said = f"{where}: the labels {preview(variants[0])} differ in letter case alone"
    if len(groups) == 1 or all(map(_GENOTYPE.fullmatch, groups)):
        note(f"{said}, and are kept apart")
        return {}
    note(f"{said}, and are taken as one; --keep-case keeps such labels apart")
    return {label: group[0] for group in variants for label in group}


@dataclass
class MixedTable:
    """A column is parsed only when asked for, and only in the rows asked for. So a fault
    elsewhere does no harm, and nor does a row of types or units under the header."""

    path: Path
    reading: Reading
    header: list[str]
    cells: Sequence[Sequence[str]]  # by columns
    row_numbers: Sequence[int] | None = None
    orders: dict[str, tuple[str, ...]] = field(default_factory=dict)
    usual_decimal: str = "."
    key: Key | None = None  # the one that it was joined on

    @cached_property
    def keys(self) -> list[Key]:
        asked = self.reading.id_column
        columns = [
            (k, self.header[k], list(self.cells[k])) for k in key_positions(self.header, asked)
        ]
        return find_keys(self.path, columns, asked)

    def keys_with_repeats(self) -> list[Key]:
        """For a table that may have several rows for each gene or variant: any column of words."""
        taken = {key.position for key in self.keys}
        return self.keys + [
            Key(self.path, self.header[k], list(map(clean, self.cells[k])), k)
            for k in key_positions(self.header, self.reading.id_column)
            if k not in taken and not any(map(is_number, self.cells[k][:_FIRST_CELLS]))
        ]

    def data_columns(self) -> list[int]:
        """All but the identifiers and any row numbers."""
        taken = {key.position for key in self.keys if key.unnamed}
        taken |= {self.key.position} if self.key else set()
        if plink.has_sample_ids(self.header):
            taken |= {k for k, name in enumerate(self.header) if name in plink.FAM_HEADER[:4]}
        return [k for k in range(len(self.header)) if k not in taken]

    def transposed(self) -> "MixedTable":
        """With its first column as the header."""
        header = [self.header[0], *map(clean, self.cells[0])]
        cells = [self.header[1:], *zip(*self.cells[1:], strict=True)]
        return MixedTable(self.path, self.reading, header, cells, usual_decimal=self.usual_decimal)

    def find(self, name: str, flag: str) -> int:
        k = int(locate([name.strip()], self.header)[0])
        if k < 0:
            raise ValueError(
                f"{self.path} lacks the column {name!r} (it has {preview(self.header, 20)}); "
                f"correct {flag}"
            )
        if self.header.count(self.header[k]) > 1:
            raise ValueError(f"{self.path}: two columns have the name {name!r}; rename one")
        return k

    def rows_for(
        self, samples: Sequence[Key], remedy: str | None, data: Sequence[int] = ()
    ) -> Indices:
        """Each sample's row, by any column but those of `data`. `remedy` is for an absent one."""
        keys = [key for key in self.keys if key.position not in data] or self.keys
        own, self.key = (samples[0], self.key) if self.key else join_keys(samples, keys)
        once = "keep one row for each sample, or use --id-column"
        return rows_of(own.labels, self.key.labels, self.path, once, remedy)

    def refuse_missing(self, rows: Indices, k: int, column: Column, remedy: str) -> None:
        if len(gaps := rows[np.isnan(column.values)]):
            place = self.place(gaps.min(), k)
            raise ValueError(
                f"{place}: the value is missing ({len(gaps)} in this column); {remedy}"
            )

    def place(self, row: int, k: int) -> str:
        number = self.row_numbers[row] if self.row_numbers else row + 1
        return describe_place(
            self.path, number, (self.key or self.keys[0]).labels[row], self.header[k]
        )

    def column(
        self, k: int, rows: Indices, categorical: bool = False, coded: bool = False
    ) -> Column:
        """A row of -1 is missing. `coded` looks for a number such as -9 that means missing."""
        cells, numbers = [self.cells[k][i] if i >= 0 else "" for i in rows], Numbers(self.reading)
        if (failed := first_spreadsheet_error(cells)) is not None:
            raise not_a_number(self.place(rows[failed], k), cells[failed])
        filled = [cell for cell in set(cells) if not numbers.is_missing(cell)]
        numeric = any(map(is_number, filled)) and 2 * sum(map(looks_numeric, filled)) >= len(filled)
        if categorical or not numeric:
            return self._labels(k, cells, categorical, coded)
        values, words = numbers.parse(cells, lambda i: self.place(rows[i], k))
        if words:
            remedy = "or name the column in --categorical if its numbers are codes"
            raise not_a_number(self.place(rows[words[0]], k), cells[words[0]], remedy)
        numbers.finish(self.usual_decimal)
        if np.isinf(values).any():
            place = self.place(rows[np.isinf(values).argmax()], k)
            raise ValueError(f"{place}: the value is infinite; make it finite, or empty")
        if coded:
            values[np.isin(values, self._missing_numbers(k, values))] = np.nan
        if coded and not self.reading.missing and (code := stray_code(values)):
            note(
                f"{self.place(rows[(values == code).argmax()], k)}: {code:g} stands far apart, as "
                f"a code for a missing value does, but is fitted as a number; if it is one, pass "
                f"--missing {code:g}"
            )
        return Column(self.header[k], values)

    def _missing_numbers(self, k: int, values: Floats) -> list[float]:
        if self.reading.missing:
            return []
        if plink.has_sample_ids(self.header):
            codes = plink.missing_codes(self.header[k], values)
        else:
            codes = [code] if (code := numeric_code(values)) else []
        for code in codes:
            if count := int(np.count_nonzero(values == code)):
                note(
                    f"{self.path}, column {self.header[k]!r}: {code:g} looks like a code for a "
                    f"missing value, and is read as one in {counted(count, 'row')}; if it is a "
                    "value, pass --missing NA"
                )
        return codes

    def _labels(self, k: int, cells: list[str], categorical: bool, coded: bool) -> Column:
        name, cells, absent = self.header[k], list(map(clean, cells)), set(self.reading.missing)
        if coded and "-9" in cells:
            numbers = np.array([float(x) if re.fullmatch(r"-?\d+", x) else np.nan for x in cells])
            absent |= {f"{code:g}" for code in self._missing_numbers(k, numbers)}
        labels = Counter(
            {x: count for x, count in Counter(cells).items() if not (is_missing(x) or x in absent)}
        )
        # Gene symbols and the like are not levels.
        compare = not self.reading.keep_case and (coded or 2 * len(labels) <= len(cells))
        spelling = _spellings(labels, f"{self.path}, column {name!r}") if compare else {}
        levels = sorted({spelling.get(label, label) for label in labels})
        code_of = {level: float(code) for code, level in enumerate(levels)}
        values = np.array([code_of.get(spelling.get(x, x), np.nan) for x in cells])
        return Column(name, values, tuple(levels), order=self.orders.get(name), chosen=categorical)


def read_mixed(path: Path, reading: Reading, rows_are: str) -> MixedTable:
    """`rows_are` is "samples" or "features", for the formats that describe both."""
    refuse_foreign_format(path)
    start = first_bytes(path, 8)
    if start.startswith(BED_MARK):
        if rows_are == "features":
            raise ValueError(f"{path} holds genotypes; give a table with a row per variant")
        return read_mixed(path.with_suffix(".fam"), reading, rows_are)
    if start.startswith(h5ad.HDF5_MARK):
        columns, orders = h5ad.read_annotation(path, "obs" if rows_are == "samples" else "var")
        return MixedTable(path, reading, list(columns), list(columns.values()), orders=orders)
    if start.startswith(parquet.PARQUET_MARK):
        table = parquet.read_parquet(path, _BYTES_PER_CELL)
        header = list(map(clean, parquet.column_names(table)))
        found = zip(header, map(parquet.level_order, table.columns), strict=True)
        cells = list(map(parquet.column_text, table.columns))
        return MixedTable(path, reading, header, cells, orders={k: x for k, x in found if x})
    first, rows = file_rows(path, reading, _BYTES_PER_CELL)
    if preambles.is_geo(first) and rows_are == "samples":
        columns = preambles.geo_samples(path, rows)
        return MixedTable(path, reading, list(columns), list(columns.values()))
    layout = Layout(path, first, rows)
    by_columns = list(zip(*layout, strict=True))
    return MixedTable(
        path, reading, layout.header, by_columns, layout.row_numbers, {}, layout.usual_decimal
    )
