"""Cells as numbers, with one decimal mark for a whole file."""

import re
from collections.abc import Callable

import numpy as np

from infhs._support.types import Floats

_MISSING = frozenset(["", ".", "na", "n/a", "nan", "null", "#n/a", "<na>"])
_NUMBER = re.compile(r"[+\-−]?(\d[\d.,']*|[.,]\d+)([eE][+\-−]?\d+)?|[+\-−]?inf(inity)?", re.I)
_MAYBE_THOUSANDS = re.compile(r"\s*[+\-−]?[1-9]\d{0,2}([.,]\d{3})+\s*")
_NAMES = {".": "point", ",": "comma"}


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


class Numbers:
    """Call `finish` after the last cells: only then is it known whether 1,234 was ambiguous."""

    def __init__(self, decimal: str | None) -> None:
        self.decimal = decimal
        self.first: dict[str, str] = {}
        self.certain: set[str] = set()

    def _notice(self, mark: str, cells: list[str], place: Callable[[int], str]) -> None:
        for k, cell in enumerate(cells):
            if mark in cell and is_number(cell):
                self.first.setdefault(mark, f"{place(k)}: {cell.strip()!r}")
                if not _MAYBE_THOUSANDS.fullmatch(cell):
                    self.certain.add(mark)
                    return

    def parse(self, cells: list[str], place: Callable[[int], str]) -> Floats:
        """NaN for a missing value. `place` describes a cell's position."""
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
        try:
            return np.array(plain, dtype=np.float64)
        except ValueError:
            return np.array([self._one(plain[k], cells[k], k, place) for k in range(len(cells))])

    def _one(self, plain: str, cell: str, k: int, place: Callable[[int], str]) -> float:
        try:
            return np.nan if is_missing(cell) else float(plain)
        except ValueError:
            hint = "; if it has thousands separators, pass --decimal" * is_number(cell)
            raise ValueError(f"{place(k)}: {cell.strip()[:40]!r} is not a number{hint}") from None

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
