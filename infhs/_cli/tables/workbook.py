"""A spreadsheet as numbered rows of cells."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from infhs._cli.tables.delimited import Row
from infhs._support.checks import preview
from infhs._support.memory import require_memory
from infhs._support.text_files import open_bytes

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LARGEST_UNPACKED = 1 << 30  # bytes, as a small zip file can unpack to any size
_BYTES_PER_CELL = 100  # in the reader, and then as a Python object
_REFERENCE = re.compile(rb""" r=["']([A-Z]{1,3})(\d+)["'][^>/]*>""")
_ERROR_TYPE = re.compile(rb""" t=["']e["']""")


def cell_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    return (
        "" if value is None else str(value).removesuffix(".0" if isinstance(value, float) else "")
    )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _inspect(path: Path) -> bool:
    """Refuses a workbook that is too large. Gives whether a cell holds an error."""
    has_errors, remedy = False, "save the table as CSV"
    with open_bytes(path) as file:
        if not zipfile.is_zipfile(file):
            return False
        archive = zipfile.ZipFile(file)
        if sum(part.file_size for part in archive.infolist()) > _LARGEST_UNPACKED:
            raise ValueError(f"{path} unpacks to over 1 GiB, which is the limit; {remedy}")
        for name in (name for name in archive.namelist() if "worksheets/" in name):
            rows, columns, tail = 0, set[bytes](), b""
            with archive.open(name) as sheet:
                while block := sheet.read(1 << 22):
                    block, tail = tail + block, block[-64:]
                    has_errors |= _ERROR_TYPE.search(block) is not None
                    if cells := _REFERENCE.findall(block):
                        rows = max(rows, int(cells[-1][1]))
                        columns.update(letters for letters, _ in cells)
            # The reader lays out every cell up to the furthest one.
            area = rows * max(map(_column_number, columns), default=0)
            require_memory(
                _BYTES_PER_CELL * area, f"reading {path}", f"{remedy}, without stray cells"
            )
    return has_errors


def _error_cells(path: Path, sheet: str) -> Iterator[tuple[int, int, str]]:
    """calamine reads them as empty, which would make a failed formula a missing value."""
    import openpyxl

    with open_bytes(path) as file:
        cells = openpyxl.load_workbook(file, read_only=True, data_only=True)[sheet]
        cells.reset_dimensions()
        for cell in (cell for row in cells.iter_rows() for cell in row):
            if cell.data_type == "e":
                yield cell.row - 1, cell.column - 1, str(cell.value)


def workbook_rows(path: Path, sheet: str | None) -> Iterator[Row]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        has_errors = _inspect(path)
        with open_bytes(path) as file:
            workbook = CalamineWorkbook.from_filelike(file)
            sheets = [
                workbook.get_sheet_by_name(name, load_merged_cells=False)
                for name in workbook.sheet_names
            ]
    except (CalamineError, zipfile.BadZipFile) as error:
        raise ValueError(
            f"{path} is not a readable workbook ({error}); unpack it if it is a zip archive, or "
            "save the table as CSV"
        ) from None
    tables = [x for x in sheets if x.width > 1 and x.height > 0]
    if len(tables) > 1:
        names, tables = [x.name for x in tables], [x for x in tables if x.name == sheet]
        if not tables:
            raise ValueError(
                f"{path} has tables on the sheets {preview(names, 20)}; choose one with --sheet"
            )
    if not tables:
        return
    rows = tables[0].to_python(skip_empty_area=False)
    for row, column, error_text in _error_cells(path, tables[0].name) if has_errors else ():
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = error_text
    for number, cells in enumerate(rows, 1):
        yield number, list(map(cell_text, cells))
