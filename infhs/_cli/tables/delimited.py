"""CSV, TSV and their kin as numbered rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from infhs._support.text_files import TextFile, first_bytes

Row = tuple[int, list[str]]

# In the order that settles a tie: a decimal comma can look like a separator.
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 16  # from which the delimiter is told
_QUOTED = re.compile(r'(?<![^\s,;|])"[^"]*"(?![^\s,;|])')
_PREAMBLE = ("#", "!", '"#', '"!')


def _separator(lines: list[str]) -> str:
    """The one that cuts the most lines into equally many cells. The header may have one fewer."""

    def agreement(separator: str) -> int:
        try:
            rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
            widths = Counter(len(row) for row in rows)
        except csv.Error:
            return 0
        return max((n + min(widths[k - 1], 1) for k, n in widths.items() if k > 1), default=0)

    unquoted = [_QUOTED.sub('""', line) for line in lines[-3:]]
    present = [separator for separator in _SEPARATORS if any(separator in x for x in unquoted)]
    if "\t" not in present and 0 < 2 * max(map(agreement, present), default=0) < agreement(" "):
        return " "  # with a comma in a cell here and there
    return present[0] if len(present) == 1 else max(present, key=agreement, default=" ")


def _sample(file: TextFile, preamble: tuple[str, ...]) -> list[str]:
    filled = (line for line in file.lines() if line.strip() and not line.startswith(preamble))
    return list(islice(filled, _SAMPLE_LINES))


def delimited_rows(file: TextFile, separator: str | None = None) -> Iterator[Row]:
    lines = file.lines()
    if separator is None:
        sample = _sample(file, _PREAMBLE) or _sample(file, ())
        declared = re.fullmatch(r'"?sep=(.)"?\s*', sample[0]) if sample else None
        separator = declared[1] if declared else _separator(sample)
    if separator == " ":
        lines = (line.replace("\t", " ") for line in lines)
    # A comment may hold a lone quote.
    lines = (
        "\n" if line.startswith("# ") and separator not in line.strip(" ") else line
        for line in lines
    )
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if cells and not cells[0].startswith(("sep=", "\x1a")):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(
            f"{file.path}, row {reader.line_num}: {error}; close any quote that is open"
        ) from None


def usual_decimal(path: Path) -> str:
    """Semicolons between the cells go with decimal commas."""
    start = first_bytes(path)
    others = max(start.count(mark) for mark in (b",", b"\n", b"\t"))
    return "," if 2 * start.count(b";") > others and b"\t" not in start else "."
