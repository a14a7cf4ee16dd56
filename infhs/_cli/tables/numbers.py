"""Cells as numbers, with one decimal mark for a whole file."""

import re
from collections.abc import Callable

import numpy as np

from infhs._cli.tables.reading import Reading
from infhs._data.missing import first_spreadsheet_error, is_missing_number
from infhs._support.types import Floats

_NUMBER = re.compile(r"[+\-−]?(\d[\d.,']*|[.,]\d+)([eE][+\-−]?\d+)?|[+\-−]?inf(inity)?", re.I)
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d*)?")
_DECORATED = re.compile(r"[<>≤≥~=$€£(']{0,2}\s?[+\-−]?[\d.,'\s]*\d([eE][+\-]?\d+)?\s?[%€*)-]?")
_MAYBE_THOUSANDS = re.compile(r"\s*[+\-−]?[1-9]\d{0,2}([.,]\d{3})+\s*")
_NAMES = {".": "point", ",": "comma"}


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def looks_numeric(cell: str) -> bool:
    """Meant as a number, such as <0.01, 12% or a failed formula, even if it cannot be read."""
    return (
        bool(_DECORATED.fullmatch(cell.strip()) or is_number(cell))
        or first_spreadsheet_error([cell]) == 0
    )


def not_a_number(place: str, cell: str, further: str = "") -> ValueError:
    remedy = f"correct it, name it in --missing if it means that, {further}".rstrip(", ")
    if is_number(cell):
        remedy = "if it has thousands separators, pass --decimal"
    elif first_spreadsheet_error([cell]) == 0:
        remedy = "mend the spreadsheet's formula, or empty the cell if the value is missing"
    return ValueError(f"{place}: {cell.strip()[:40]!r} is not a number; {remedy}")


class Numbers:
    """Call `finish` after the last cells: only then is it known whether 1,234 was ambiguous."""

    def __init__(self, reading: Reading) -> None:
        self.decimal, self.codes = reading.decimal, {"", "NA", *reading.missing}
        self.numeric_codes = [float(x) for x in reading.missing if _PLAIN_NUMBER.fullmatch(x)]
        self.first: dict[str, str] = {}
        self.certain: set[str] = set()

    def _notice(self, mark: str, cells: list[str], place: Callable[[int], str]) -> None:
        for k, cell in enumerate(cells):
            if mark in cell and is_number(cell):
                self.first.setdefault(mark, f"{place(k)}: {cell.strip()!r}")
                if not _MAYBE_THOUSANDS.fullmatch(cell):
                    self.certain.add(mark)
                    return

    def parse(self, cells: list[str], place: Callable[[int], str]) -> tuple[Floats, list[int]]:
        """The values, with NaN for the rest, and where the cells are that are not even missing.

        `place` describes a cell's position.
        """
        text = "\0".join(cells)
        for mark in _NAMES:
            if mark in text and mark not in self.certain:
                self._notice(mark, cells, place)
        if self.decimal is not None:
            text = re.sub(
                rf"(?<=\d)[{',' if self.decimal == '.' else '.'}'](?=\d{{3}}\b)", "", text
            )
        # Python would read 1_000 as a number.
        plain = text.replace(",", ".").replace("−", "-").replace("_", "?").split("\0")[: len(cells)]
        words: list[int] = []
        try:
            values = np.array(plain, dtype=np.float64)
        except ValueError:
            values = np.array([self._one(plain[k], cell, k, words) for k, cell in enumerate(cells)])
        if self.numeric_codes:
            values[np.isin(values, self.numeric_codes)] = np.nan
        return values, words

    def is_missing(self, cell: str) -> bool:
        return cell in self.codes or cell.strip() in self.codes or is_missing_number(cell)

    def _one(self, plain: str, cell: str, k: int, words: list[int]) -> float:
        try:
            return np.nan if cell in self.codes else float(plain)
        except ValueError:
            if not self.is_missing(cell):
                words.append(k)
            return np.nan

    def finish(self, usual: str) -> None:
        """`usual` is the mark that this kind of file is expected to have."""
        if self.decimal is not None:
            return
        if len(self.first) == 2:
            odd = "," if "." in self.certain else "."
            raise ValueError(
                f"{self.first[odd]} has a {_NAMES[odd]}, but other numbers have the other mark; "
                "correct it, or name the decimal mark with --decimal"
            )
        for mark, example in self.first.items():
            if mark != usual and mark not in self.certain:
                raise ValueError(
                    f"{example} could have a decimal {_NAMES[mark]} or a thousands separator; "
                    "name the decimal mark with --decimal"
                )
