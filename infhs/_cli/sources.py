"""Any supported file as numbered rows of text cells. Its content decides its format."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from infhs._cli.messages import note

Row = tuple[int, list[str]]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# In the order that settles a tie: a decimal comma can look like a separator.
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 16


@dataclass(frozen=True)
class Format:
    """What the user has said of the files. None leaves it to their content."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


def _open(path: Path) -> BinaryIO:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if packed else path.open("rb")  # type: ignore[return-value]


def _decodes(path: Path, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        with _open(path) as file:
            while block := file.read(1 << 22):
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _encoding(path: Path, start: bytes, given: str | None) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if 4 * start.count(0) > len(start):
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if 0 in start:
        raise ValueError(f"{path} is not a table in CSV, TSV, Parquet or Excel format")
    if _decodes(path, "utf-8"):
        return "utf-8"
    if given is None:
        note(f"{path} is not UTF-8, so it is read as Windows-1252; --encoding chooses another")
    return given or ("cp1252" if _decodes(path, "cp1252") else "latin-1")


def _separator(lines: list[str]) -> str:
    """The one that cuts the most lines into equally many cells. The header may have one fewer."""

    def agreement(separator: str) -> int:
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        widths = Counter(len(row) for row in rows)
        return max((n + min(widths[k - 1], 1) for k, n in widths.items() if k > 1), default=0)

    present = [separator for separator in _SEPARATORS if any(separator in x for x in lines[-3:])]
    return present[0] if len(present) == 1 else max(present, key=agreement, default=" ")


def _text_rows(path: Path, encoding: str) -> Iterator[Row]:
    with io.TextIOWrapper(_open(path), encoding, newline="") as file:
        filled = (line for line in file if line.strip() and not line.startswith("# "))
        sample = list(islice(filled, _SAMPLE_LINES))
        declared = re.fullmatch(r'"?sep=(.)"?\s*', sample[0]) if sample else None
        separator = declared[1] if declared else _separator(sample)
        file.seek(0)
        reader = csv.reader(file, delimiter=separator, skipinitialspace=True)
        try:
            for cells in reader:
                if cells and not cells[0].startswith(("sep=", "# ", "\x1a")):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise ValueError(f"{path}, row {reader.line_num}: {error}; is a quote open?") from None


def _as_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    return (
        "" if value is None else str(value).removesuffix(".0" if isinstance(value, float) else "")
    )


def _workbook_rows(path: Path, sheet: str | None) -> Iterator[Row]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with _open(path) as file:
            workbook = CalamineWorkbook.from_filelike(file)
            sheets = [workbook.get_sheet_by_name(name) for name in workbook.sheet_names]
    except CalamineError as error:
        raise ValueError(f"{path} is not a readable workbook: {error}") from None
    tables = [x for x in sheets if x.width > 1 and x.height > 0]
    if len(tables) > 1:
        names, tables = [x.name for x in tables], [x for x in tables if x.name == sheet]
        if not tables:
            raise ValueError(f"{path} has tables on the sheets {names}; choose one with --sheet")
    for number, cells in enumerate(tables[0].to_python(skip_empty_area=False) if tables else [], 1):
        yield number, list(map(_as_text, cells))


def is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def read_parquet(path: Path) -> Any:
    """An Arrow table, with the index that pandas stores last moved to the front."""
    import pyarrow
    import pyarrow.parquet

    try:
        limits = {"thrift_string_size_limit": 2**31 - 1, "thrift_container_size_limit": 2**31 - 1}
        table = pyarrow.parquet.ParquetFile(path, **limits).read()
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"{path} is not a readable Parquet file: {error}") from None
    index = (table.schema.pandas_metadata or {}).get("index_columns", [None])[:1] or [None]
    if isinstance(index[0], str):
        at = table.column_names.index(index[0])
        table = table.select([at, *(k for k in range(table.num_columns) if k != at)])
    elif isinstance(index[0], dict) and (index[0]["name"] or index[0]["start"]):
        labels = range(index[0]["start"], index[0]["stop"], index[0]["step"])
        table = table.add_column(0, index[0]["name"] or "", pyarrow.array(labels))
    return table


def column_text(column: Any) -> list[str]:
    return list(map(_as_text, column.to_pylist()))


def _parquet_rows(path: Path) -> Iterator[Row]:
    table = read_parquet(path)
    yield 0, table.column_names
    yield from enumerate(map(list, zip(*map(column_text, table.columns), strict=True)), 1)


def usual_decimal(path: Path) -> str:
    """Semicolons between the cells go with decimal commas."""
    with _open(path) as file:
        start = file.read(1 << 16)
    is_text = not start.startswith((b"PAR1", *_WORKBOOK_MARKS))
    return (
        ","
        if is_text and 2 * start.count(b";") > max(start.count(b","), start.count(b"\n"))
        else "."
    )


def read_rows(path: Path, form: Format) -> Iterator[Row]:
    if not path.is_file():
        raise ValueError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    try:
        with _open(path) as file:
            start = file.read(4096)
        if is_parquet(path):
            yield from _parquet_rows(path)
        elif start.startswith(_WORKBOOK_MARKS):
            yield from _workbook_rows(path, form.sheet)
        else:
            yield from _text_rows(path, _encoding(path, start, form.encoding))
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
        raise ValueError(f"{path} is truncated or damaged: {error}") from None
