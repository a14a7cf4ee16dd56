"""A large table that is mostly numbers, as its file holds it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from infhs._data.genotypes.alleles import Alleles
from infhs._data.storage.base import Storage
from infhs._support.types import Floats


def describe_place(path: Path, number: int, identifier: str, column: str) -> str:
    return f"{path}, row {number} ({identifier[:80]!r}), column {column[:80]!r}"


@dataclass(frozen=True)
class Grid:
    """Attributes:
    header, values: all columns. Those in `text` have NaN, as have the rows in `word_rows`.
    text: the cells of the first column, and of each that has a word in it.
    word_rows: a word from each row that has no number.
    identifiers: columns that a binary format keeps apart from its values.
    """

    path: Path
    header: list[str]
    values: Storage
    text: dict[int, list[str]] = field(default_factory=dict)
    word_rows: dict[int, str] = field(default_factory=dict)
    row_numbers: Sequence[int] | None = None
    identifiers: dict[str, list[str]] = field(default_factory=dict)
    features_in: str | None = None
    alleles: Alleles | None = None
    usual_decimal: str = "."

    def column(self, k: int) -> Floats:
        return self.values[:, [k]].toarray()[:, 0]

    def row_number(self, row: int) -> int:
        return self.row_numbers[row] if self.row_numbers else row + 1
