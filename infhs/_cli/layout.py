"""Finds the table among a file's rows: its header, its identifiers and its cells."""

import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from infhs._cli.numbers import is_missing, is_number
from infhs._cli.sources import Format, Row, read_rows, usual_decimal

_SAMPLE_ROWS = 16


def clean(label: str) -> str:
    label = label.strip()
    return label if label.isascii() else unicodedata.normalize("NFC", label).strip("\ufeff\u200b")


def _extent(cells: list[str]) -> int:
    end = len(cells)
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


def _identifier_position(name: str, rows: list[list[str]]) -> tuple[int, bool]:
    """Where the identifiers are, and whether the first column only numbers the rows."""

    def column(k: int) -> list[str]:
        return [clean(cells[k]) if k < len(cells) else "" for cells in rows]

    first, width = column(0), len(rows[0])
    counting = not name and first[-1].isdecimal() and int(first[-1]) in (len(rows) - 1, len(rows))
    plausible = 2 * len(set(first)) > len(first) and all(
        x.isdecimal() or not is_number(x) for x in first
    )
    if counting or not plausible:
        for k in [*range(1, min(width, 50)), width - 1]:
            if len({x for x in column(k) if x and not is_number(x)}) == len(rows) > 3:
                return k, counting
    return 0, False


class Layout:
    """Iterating gives each data row's cells, once, and fills `identifiers` and `numbers`."""

    def __init__(self, path: Path, form: Format) -> None:
        self.path = path
        self.identifiers: list[str] = []
        self.numbers: list[int] = []
        rows = (row for row in read_rows(path, form) if _extent(row[1]))
        sample = list(islice(rows, _SAMPLE_ROWS))
        if len(sample) < 2:
            raise ValueError(f"{path} needs a header and at least one row of values")
        self.usual_decimal = usual_decimal(path)
        self.margin = min(next(k for k, x in enumerate(row) if x.strip()) for _, row in sample)
        sample = [(number, cells[self.margin :]) for number, cells in sample]
        extents = Counter(_extent(cells) for _, cells in sample[len(sample) // 2 :])
        width = max(extents, key=lambda extent: (extents[extent], extent))
        at = _header_position(sample, width)
        number, header = sample[at]
        header = [clean(cell) for cell in header[: _extent(header)]]
        short = len(header) == max(extents) - 1 and len(sample[at][1]) < len(sample[-1][1])
        header = [""] * short + header
        self.width = len(header)
        self.key, self.start = _identifier_position(
            header[0], [row[: self.width] for _, row in sample[at + 1 :]]
        )
        self.columns = self._values(header)
        self._check_header(number)
        self.rows = chain(sample[at + 1 :], ((k, cells[self.margin :]) for k, cells in rows))

    def _values(self, cells: list[str]) -> list[str]:
        return cells[self.start : self.key] + cells[self.key + 1 : self.width]

    def _check_header(self, number: int) -> None:
        where = f"{self.path}, row {number}"
        if not self.columns:
            raise ValueError(f"{where}: a table needs identifiers and at least one more column")
        if all(map(is_number, self.columns)) and not all(map(str.isdecimal, self.columns)):
            raise ValueError(f"{where}: this should be the header, but it holds only numbers")
        if "" in self.columns:
            raise ValueError(f"{where}, column {self.columns.index('') + 2}: it has no name")
        if len(set(self.columns)) < len(self.columns):
            name = Counter(self.columns).most_common(1)[0][0]
            raise ValueError(f"{where}, column {name!r}: two columns have this name")

    def place(self, row: int, column: int) -> str:
        return (
            f"{self.path}, row {self.numbers[row]} ({self.identifiers[row]!r}), "
            f"column {self.columns[column]!r}"
        )

    def __iter__(self) -> Iterator[list[str]]:
        width = self.width
        seen: dict[str, int] = {}
        for number, cells in self.rows:
            if len(cells) < width or _extent(cells) > width:
                raise ValueError(
                    f"{self.path}, row {number}: it has {len(cells)} cells, where the header "
                    f"asks for {width}"
                )
            identifier = clean(cells[self.key])
            if not identifier or seen.setdefault(identifier, number) != number:
                fault = f"repeats row {seen[identifier]}'s" if identifier else "is empty"
                raise ValueError(
                    f"{self.path}, row {number}, column {self.key + 1}: the identifier "
                    f"{identifier!r} {fault}"
                )
            self.identifiers.append(identifier)
            self.numbers.append(number)
            yield self._values(cells)
