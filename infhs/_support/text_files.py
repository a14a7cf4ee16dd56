"""Text files, plain or gzipped and in any encoding, measured before they are parsed."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from infhs._support.memory import require_memory
from infhs._support.reporting import note

# Beyond any real table, and within reach of a damaged or endless file.
LONGEST_LINE, MOST_LINES, MOST_COLUMNS = 128 << 20, 20_000_000, 10_000_000
# Beyond its first line's worth, a table has no more than this many bytes for each cell.
_BYTES_PER_CELL = 256
_BLOCK = 1 << 22  # bytes that are read at a time
_GZIP_MARK = b"\x1f\x8b"
_BGZIP_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Where each one's mark stands, the mark, and what to do.
_FOREIGN_FORMATS = (
    (
        16,
        b"bgen",
        "a BGEN file; convert it with plink2 --bgen FILE ref-first --sample SAMPLES --make-pgen, "
        "or --make-bed for hard calls",
    ),
    (
        0,
        b"%%MatrixMarket",
        "a MatrixMarket file, which names neither its samples nor its features; save it with those "
        "as .h5ad, such as by scanpy.read_10x_mtx(FOLDER).write(FILE), or as a table",
    ),
    (0, b"\x28\xb5\x2f\xfd", "compressed by Zstandard; unpack it with plink2 --zst-decompress"),
    (0, b"X\n\0\0\0", "an R object; write it as a table with write.csv(readRDS(FILE), NEW)"),
)


def require_file(path: Path) -> None:
    if not path.is_file():
        fault = "is not a regular file" if path.exists() else "does not exist"
        raise ValueError(f"{path} {fault}; give the path of a file on disk")


def _check_last_block(path: Path, file: BinaryIO) -> None:
    """Each block of a bgzip file is a whole gzip file, so only the last shows that it is whole."""
    file.seek(max(path.stat().st_size - len(_BGZIP_END), 0))
    if file.read() != _BGZIP_END:
        raise ValueError(
            f"{path} is truncated: it lacks the empty block that ends a bgzip file; copy it again"
        )


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    require_file(path)
    with path.open("rb") as file:
        packed = (start := file.read(16)).startswith(_GZIP_MARK)
        if start[:4] == _BGZIP_END[:4] and start[12:] == _BGZIP_END[12:16]:
            _check_last_block(path, file)
        file.seek(0)
        try:
            yield gzip.GzipFile(fileobj=file) if packed else file  # type: ignore[misc]
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"{path} is truncated or damaged ({error}); copy it again") from None


def first_bytes(path: Path, count: int = 1 << 16) -> bytes:
    with open_bytes(path) as file:
        return file.read(count)


def refuse_foreign_format(path: Path) -> None:
    start = first_bytes(path, 32)
    for at, mark, advice in _FOREIGN_FORMATS:
        if start[at:].startswith(mark) or (mark == b"bgen" and path.suffix == ".bgen"):
            raise ValueError(f"{path} is {advice}")


def _marked_encoding(path: Path) -> str | None:
    start = first_bytes(path, 4096)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    halves = start[::2].count(0), start[1::2].count(0)
    if 4 * max(halves) > len(start) > 20 * min(halves):
        return "utf-16-le" if halves[1] > halves[0] else "utf-16-be"
    if 0 in start:
        raise ValueError(
            f"{path} is in no format that infhs reads; save it as CSV or TSV, plain or gzipped"
        )
    return None


def _count_cells(codes: np.ndarray) -> int:
    """From above: every separator but a space ends a cell, and so does a run of spaces."""
    marks = max(np.count_nonzero(codes == mark) for mark in b",\t;|")
    spaces = codes == ord(" ")
    return int(max(marks, np.count_nonzero(spaces[1:] > spaces[:-1])))


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str

    @classmethod
    def inspect(cls, path: Path, encoding: str | None, cell_bytes: float) -> "TextFile":
        """Refuses a file as soon as it passes a limit, or the memory at `cell_bytes` a cell."""
        marked = _marked_encoding(path)
        decoder, is_unicode = codecs.getincrementaldecoder("utf-8")(), True
        size = lines = cells = line_length = line_cells = 0
        with open_bytes(path) as file:
            while block := file.read(_BLOCK):
                codes, size = np.frombuffer(block, np.uint8), size + len(block)
                lines += int(max(np.count_nonzero(codes == mark) for mark in b"\r\n"))
                cells += (added := _count_cells(codes))
                last_break = max(block.rfind(b"\n"), block.rfind(b"\r"))
                line_length = len(block) - last_break + line_length * (last_break < 0)
                line_cells = (line_cells + added) * (last_break < 0)
                _check_line(path, line_length, line_cells)
                _check_file(path, size, lines, cells)
                require_memory(
                    cell_bytes * cells,
                    f"reading just the first {cells:,} values of {path}",
                    "filter the table, or run with more memory",
                )
                try:
                    decoder.decode(block if is_unicode and not marked else b"")
                except UnicodeError:
                    is_unicode = False
        if marked or (is_unicode and not decoder.getstate()[0]):
            return cls(path, marked or "utf-8")
        if encoding is None:
            note(f"{path} is not UTF-8, so it is read as Windows-1252; --encoding chooses another")
        return cls(path, encoding or "cp1252")

    def lines(self) -> Iterator[str]:
        errors = "infhs-latin-1" if self.encoding == "cp1252" else "strict"
        with (
            open_bytes(self.path) as file,
            io.TextIOWrapper(file, self.encoding, errors, "") as text,
        ):
            try:
                yield from text
            except UnicodeError as error:
                raise ValueError(
                    f"{self.path} is damaged, or not in {self.encoding} ({error}); save it as UTF-8"
                ) from None


def _check_line(path: Path, length: int, cells: int) -> None:
    if length > LONGEST_LINE or cells > MOST_COLUMNS:
        raise ValueError(
            f"{path} has a line beyond the limit of {LONGEST_LINE >> 20} MiB and {MOST_COLUMNS:,} "
            "cells; if it is a table, put its features in rows"
        )


def _check_file(path: Path, size: int, lines: int, cells: int) -> None:
    if lines > MOST_LINES:
        raise ValueError(f"{path} has over {MOST_LINES:,} lines, which is the limit; filter it")
    if size > LONGEST_LINE + _BYTES_PER_CELL * (cells + lines):
        raise ValueError(
            f"{path} has over {_BYTES_PER_CELL} bytes for each cell, which is the limit for a "
            "file this large; remove its long text"
        )


def _as_latin_1(error: UnicodeError) -> tuple[str, int]:
    """Windows-1252 leaves five bytes undefined."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error("infhs-latin-1", _as_latin_1)
