"""Finds the table among a file's rows: its header and its cells."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from infhs._cli.tables import plink, preambles
from infhs._cli.tables.delimited import Row, delimited_rows, usual_decimal
from infhs._cli.tables.numbers import is_number
from infhs._cli.tables.reading import Reading
from infhs._cli.tables.workbook import WORKBOOK_MARKS, workbook_rows
from infhs._data.missing import is_missing
from infhs._support.text_files import TextFile, first_bytes

_SAMPLE_ROWS = 16  # among which the header is looked for
_NUMBERED_NAME = re.compile(r"[# ]*\[\d+\](.+)")  # as `bcftools query -H` writes them: [2]POS


def clean(label: str) -> str:
    label = label.strip()
    return label if label.isascii() else unicodedata.normalize("NFC", label).strip("\ufeff\u200b")


def _extent(cells: list[str]) -> int:
    end = len(cells)
    while end > 1000 and not "".join(cells[end - 1000 : end]).strip():
        end -= 1000
    while end and not cells[end - 1].strip():
        end -= 1
    return end


def _is_header(cells: list[str], below: list[Row]) -> bool:
    """Whether every cell but the first is a word that its column does not repeat."""
    names = [clean(cell).casefold() for cell in cells[1:50]]
    return bool(below) and all(
        not is_number(name)
        and not is_missing(name)
        and all(k >= len(row) or clean(row[k]).casefold() != name for _, row in below)
        for k, name in enumerate(names[: _extent(cells) - 1], 1)
    )


def _header_position(sample: list[Row], width: int) -> int:
    """Past any title. R's header is one cell short, so a short row may be either."""
    for at, (_, cells) in enumerate(sample[:-1]):
        following = sample[at + 1][1]
        titled = _extent(following) >= width - 1 and _is_header(following, sample[at + 2 :])
        if _extent(cells) >= width or (_extent(cells) == width - 1 and not titled):
            return at
    return 0


def _heads_the_table(comment: list[str], sample: list[Row]) -> bool:
    """As PLINK 2's #FID does. A sentence with as many words as the table has columns does not."""
    following, width = sample[0][1], _extent(sample[-1][1])
    if _extent(comment) < max(width, 2) or len(comment) > len(sample[-1][1]):
        return False
    numbered = all(x.strip().isdecimal() for x in following[1:50])
    prose = comment[0].strip() == "#" or comment[0].startswith("# ")
    return not (_is_header(following, sample[1:]) or (numbered and prose))


def file_rows(path: Path, reading: Reading, cell_bytes: int) -> tuple[list[str], Iterator[Row]]:
    """The first row that is not empty, and all such rows."""
    if first_bytes(path, 4).startswith(WORKBOOK_MARKS):
        rows = workbook_rows(path, reading.sheet)
    else:
        file = TextFile.inspect(path, reading.encoding, cell_bytes)
        tabs = preambles.is_geo([next(file.lines(), "")])
        rows = delimited_rows(file, "\t" if tabs else " " if plink.is_fam(path) else None)
    rows = (row for row in rows if _extent(row[1]))
    first = next(rows, (0, [""]))
    return first[1], chain([first], rows)


class Layout:
    """Iterating gives each data row's cells, once, and fills `row_numbers`."""

    def __init__(self, path: Path, first: list[str], rows: Iterator[Row]) -> None:
        self.path, self.row_numbers = path, list[int]()
        self.features_in = "rows" if preambles.is_geo(first) or preambles.is_gct(first) else None
        if preambles.is_geo(first):
            rows = preambles.geo_table(path, rows)
        elif preambles.is_gct(first):
            rows = preambles.gct_table(path, islice(rows, 1, None))
        elif plink.is_fam(path) and not plink.has_sample_ids(first):
            further = [f"PHENOTYPE{k}" for k in range(2, _extent(first) - 4)]
            rows = chain([(0, plink.FAM_HEADER + further)], rows)
        comment, rows = preambles.split_off_comments(rows)
        sample = [row for row in islice(rows, _SAMPLE_ROWS) if _extent(row[1])]
        if comment and sample and _heads_the_table(comment[1], sample):
            sample.insert(0, (comment[0], [comment[1][0].lstrip("# "), *comment[1][1:]]))
        if len(sample) < 2:
            raise ValueError(f"{path} needs a header and at least one row of values; add them")
        is_workbook = first_bytes(path, 4).startswith(WORKBOOK_MARKS)
        self.usual_decimal = "." if is_workbook else usual_decimal(path)
        margin = min(next(k for k, x in enumerate(row) if x.strip()) for _, row in sample)
        sample = [(number, cells[margin:]) for number, cells in sample]
        extents = Counter(_extent(cells) for _, cells in sample[len(sample) // 2 :])
        at = _header_position(sample, max(extents, key=lambda extent: (extents[extent], extent)))
        number, cells = sample[at]
        header = [clean(cell) for cell in cells[: _extent(cells)]]
        if all(numbered := list(map(_NUMBERED_NAME.fullmatch, header))):
            header = [found[1] for found in numbered if found]
        short = len(header) == max(extents) - 1 and len(cells) < len(sample[-1][1])
        self.header = [""] * short + header
        self._check_header(f"{path}, row {number}")
        self.rows = chain(sample[at + 1 :], ((k, cells[margin:]) for k, cells in rows))

    def _check_header(self, where: str) -> None:
        names = self.header[1:]
        if not names:
            raise ValueError(
                f"{where}: a table needs identifiers and at least one more column; separate them "
                "with commas or tabs"
            )
        if all(map(is_number, names)) and not all(map(str.isdecimal, names)):
            raise ValueError(
                f"{where}: this should be the header, but it holds only numbers; add a row of names"
            )

    def __iter__(self) -> Iterator[list[str]]:
        width = len(self.header)
        for number, cells in self.rows:
            if len(cells) < width or _extent(cells) > width:
                raise ValueError(
                    f"{self.path}, row {number}: it has {len(cells)} cells, where the header "
                    f"asks for {width}; mend or delete the row"
                )
            self.row_numbers.append(number)
            yield cells[:width]
