"""A long table's cells as text, a block of rows at a time, so that it is never all in memory."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from infhs._cli.tables.parquet import PARQUET_MARK
from infhs._support.checks import preview
from infhs._support.text_files import TextFile, first_bytes, refuse_foreign_format

_ROWS = 100_000  # of a block
_BYTES_PER_CELL = 6  # that are kept of a row, over the dozen cells that it has
_VCF_FIELDS = 9  # before the first study's column
_KEYS_OF_GWAS_VCF = "ES", "SE", "LP", "SS", "EZ"


class LongTable(Protocol):
    header: list[str]
    decimal: str

    def blocks(self, columns: Sequence[int]) -> Iterator[list[Any]]:
        """Those columns, as Arrow's arrays of strings."""


def _is_comment(line: str) -> bool:
    return not line.strip() or line.startswith(("##", "# "))


class _Delimited:
    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, self.file = path, TextFile.inspect(path, encoding, _BYTES_PER_CELL)
        if len(first := list(islice(self._lines(), 2))) < 2:
            raise ValueError(f"{path} has no rows of summary statistics below a header")
        marks = [x for x in "\t,;" if x in first[0]]
        self.delimiter = max(marks, key=first[0].count, default=" ")
        self.decimal = "," if self.delimiter == ";" and re.search(r"\d,\d", first[1]) else "."
        text = self._regular("".join(first))
        self.header, row = islice(
            csv.reader(io.StringIO(text, newline=""), delimiter=self.delimiter), 2
        )
        # R writes no name over the rows' names.
        self.header = [""] * (len(row) == len(self.header) + 1) + self.header

    def _lines(self) -> Iterator[str]:
        return (line for line in self.file.lines() if not _is_comment(line))

    def _regular(self, text: str) -> str:
        """With one space between cells, if spaces part them."""
        runs = "  ", "\t", "\n ", " \n", " \r"
        if self.delimiter == " " and (text[0] == " " or any(x in text for x in runs)):
            return "\n".join(" ".join(line.split()) for line in text.splitlines())
        return text

    def blocks(self, columns: Sequence[int]) -> Iterator[list[Any]]:
        import pyarrow as pa
        from pyarrow import csv as arrow_csv

        names, lines = list(map(str, range(len(self.header)))), islice(self._lines(), 1, None)
        wanted = [names[k] for k in dict.fromkeys(columns)]
        options = {
            "read_options": arrow_csv.ReadOptions(use_threads=False, column_names=names),
            "parse_options": arrow_csv.ParseOptions(delimiter=self.delimiter),
            "convert_options": arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted
            ),
        }
        while text := "".join(islice(lines, _ROWS)):
            try:
                table = arrow_csv.read_csv(io.BytesIO(self._regular(text).encode()), **options)
            except pa.ArrowInvalid as error:
                said = re.sub(r"^CSV parse error: (Row #\d+: )?", "", str(error))
                raise ValueError(
                    f"{self.path} has a row that does not fit its header ({said}); mend that row, "
                    "or copy the file again if it was cut off"
                ) from None
            yield [table[names[k]].combine_chunks() for k in columns]


class _Parquet:
    decimal = "."

    def __init__(self, path: Path) -> None:
        from pyarrow import parquet

        self.file = parquet.ParquetFile(path)
        self.header = self.file.schema_arrow.names

    def blocks(self, columns: Sequence[int]) -> Iterator[list[Any]]:
        names = [self.header[k] for k in columns]
        for batch in self.file.iter_batches(_ROWS, columns=list(dict.fromkeys(names))):
            yield [batch[name].cast("string").fill_null("") for name in names]


def _field(formats: Any, values: Any, key: str) -> Any:
    """Each row says by its FORMAT where the key stands, and may leave out its last fields."""
    import pyarrow.compute as pc

    kinds = formats.dictionary_encode()
    keys = [x.split(":") for x in kinds.dictionary.to_pylist()]
    place = np.array([x.index(key) if key in x else -1 for x in keys])[kinds.indices.to_numpy()]
    parts = pc.split_pattern(values, ":")
    starts = parts.offsets.to_numpy()
    is_there = (place >= 0) & (place < np.diff(starts))
    return pc.if_else(is_there, parts.values.take(starts[:-1] + place * is_there), "")


class GwasVcf:
    """With the keys of one study as columns."""

    decimal = "."

    def __init__(self, table: _Delimited, trait: str | None) -> None:
        studies = table.header[_VCF_FIELDS:]
        if (trait or studies[0]) not in studies or (len(studies) > 1 and not trait):
            raise ValueError(
                f"{table.path} has the studies {preview(studies)}; choose with --trait"
            )
        self.table, self.study = table, _VCF_FIELDS + studies.index(trait or studies[0])
        self.header = [*table.header[: _VCF_FIELDS - 1], *_KEYS_OF_GWAS_VCF]

    def blocks(self, columns: Sequence[int]) -> Iterator[list[Any]]:
        own = [k for k in columns if k < _VCF_FIELDS - 1]
        for formats, values, *cells in self.table.blocks([_VCF_FIELDS - 1, self.study, *own]):
            keys = ((k, _field(formats, values, self.header[k])) for k in columns if k not in own)
            found = dict(chain(zip(own, cells, strict=True), keys))
            yield [found[k] for k in columns]


def open_long_table(path: Path, encoding: str | None, trait: str | None) -> LongTable:
    refuse_foreign_format(path)
    if first_bytes(path, len(PARQUET_MARK)) == PARQUET_MARK:
        return _Parquet(path)
    table = _Delimited(path, encoding)
    is_vcf = table.header[_VCF_FIELDS - 2 : _VCF_FIELDS] == ["INFO", "FORMAT"]
    return GwasVcf(table, trait) if is_vcf and len(table.header) > _VCF_FIELDS else table
