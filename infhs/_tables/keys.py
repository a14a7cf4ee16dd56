"""Which column of a table identifies its rows: the one that the other table has too."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from infhs._inputs.annotation import names_identifiers, names_locus
from infhs._inputs.bed import joined_ids
from infhs._inputs.missing import is_missing
from infhs._inputs.names import SPELLINGS, Spelling, locate
from infhs._support.checks import preview
from infhs._support.reporting import note
from infhs._tables import plink
from infhs._tables.layout import clean
from infhs._tables.numbers import is_number

# What R, readr and pandas call a column of row numbers.
_MADE_UP_NAME = re.compile(
    r"|X(\.\d)?|X1|V1|\.\.\.1|Unnamed: ?0(\.\d)?|index|level_0|rows?|rn", re.I
)
_LEADING_COLUMNS = 50


@dataclass(frozen=True)
class Key:
    """A column that could identify the rows. `position` is -1 if it is no column of the file."""

    path: Path
    name: str
    labels: list[str]
    position: int = -1
    unnamed: bool = False  # whole numbers, without a name of their own
    counting: bool = False  # from 0 or 1, with no gap
    declared: bool = True  # by its words, its name or its place. Otherwise it may be data

    @property
    def row_numbers(self) -> bool:
        return self.unnamed and self.counting

    def describe(self) -> str:
        name = f"the column {self.name!r}" if self.name else "the first column"
        return f"{name} of {self.path} ({preview(self.labels, 3)})"


def key_positions(header: Sequence[str], asked: Sequence[str]) -> list[int]:
    """Where identifiers are looked for."""
    names = {name.casefold() for name in asked}
    chosen = [k for k, name in enumerate(header) if name.casefold() in names] if names else []
    return chosen or sorted({*range(min(len(header), _LEADING_COLUMNS)), len(header) - 1})


def _as_key(path: Path, position: int, name: str, cells: list[str], first: bool) -> Key | None:
    labels = list(map(clean, cells))
    filled = [label for label in labels if not is_missing(label)]
    distinct, sample = set(filled), filled[:: max(len(filled) // 200, 1)]
    if 2 * len(distinct) <= len(labels) - (position == 0) or names_locus(name):
        return None
    numbers = [label for label in sample if is_number(label)]
    if 2 * len(numbers) <= len(sample) or not all(map(is_number, filled[-3:])):
        return Key(path, name, labels, position)
    if not all(map(str.isdecimal, numbers)):
        return Key(path, name, labels, position) if names_identifiers(name) else None
    count = len(labels)
    counting = any(distinct == set(map(str, range(low, low + count))) for low in (0, 1))
    unnamed = _MADE_UP_NAME.fullmatch(name) is not None
    return Key(path, name, labels, position, unnamed, counting, first or names_identifiers(name))


def find_keys(
    path: Path, columns: Iterable[tuple[int, str, list[str]]], asked: Sequence[str]
) -> list[Key]:
    """Of the columns (position, name, cells), the likeliest first."""
    columns, keys = list(columns), list[Key]()
    names = {name.casefold() for name in asked}
    if chosen := [column for column in columns if column[1].casefold() in names]:
        return [Key(path, name, list(map(clean, cells)), k) for k, name, cells in chosen]
    for k, name, cells in columns:
        if key := _as_key(path, k, name, cells, first=k <= 0):
            keys.append(key)
    if [name for _, name, _ in columns[:2]] == plink.FAM_HEADER[:2]:
        joined = joined_ids(*(list(map(clean, cells)) for _, _, cells in columns[:2]))
        keys = (
            [key for key in keys if key.position == 1]
            + [Key(path, "FID_IID", joined)]
            + [key for key in keys if key.position != 1 and key.name not in plink.FAM_HEADER[2:]]
        )
    if not any(key.declared for key in keys):
        k, name, cells = columns[0]
        keys.append(Key(path, name, list(map(clean, cells)), k))
    return sorted(keys, key=lambda key: (not key.declared, key.row_numbers))


class Join(NamedTuple):
    own: Key
    other: Key
    shared: int

    @property
    def doubt(self) -> int:
        return sum(key.unnamed + key.counting for key in (self.own, self.other))

    @property
    def coverage(self) -> float:
        return self.shared / max(min(len(self.own.labels), len(self.other.labels)), 1)

    @property
    def likeness(self) -> float:
        union = len(self.own.labels) + len(self.other.labels) - self.shared
        return self.shared / max(union, 1) / (1 + self.doubt)

    @property
    def convincing(self) -> bool:
        return self.coverage >= 0.5 and not self.doubt


def _join(own: Key, other: Key, spellings: Sequence[Spelling]) -> Join:
    found = locate(own.labels, other.labels, spellings=spellings)
    join = Join(own, other, len(np.unique(found[found >= 0])))
    # Whole numbers in a column of data match some identifiers by chance.
    data = [key for key in (own, other) if not key.declared]
    if data and (join.coverage < 0.9 or (any(x.counting for x in data) and own.name != other.name)):
        return join._replace(shared=0)
    return join


def best_join(
    own: Sequence[Key], other: Sequence[Key], spellings: Sequence[Spelling] = SPELLINGS
) -> Join:
    for tried in ((), spellings) if spellings else ((),):
        joins = []
        for pair in ((a, b) for a in own for b in other):
            joins.append(join := _join(*pair, tried))
            if join.convincing and join.coverage == 1 and join.own.declared:
                return join
        best = max(
            joins, key=lambda x: (x.coverage >= 0.5, -x.doubt * (x.coverage >= 0.5), x.shared)
        )
        if best.convincing and best.coverage > 0.9:
            break
    return best


def check_row_numbers(join: Join, own: Sequence[Key], other: Sequence[Key]) -> None:
    """Row numbers say only where a row stood when its file was written."""
    numbered = [key for key in (join.own, join.other) if key.row_numbers]
    if not numbered:
        return
    rivals = [
        key
        for keys, used in ((own, join.own), (other, join.other))
        for key in keys
        if used.row_numbers and key.declared and not key.row_numbers
    ]
    if rivals or (len(numbered) == 2 and len(join.own.labels) != len(join.other.labels)):
        found = " and ".join(key.describe() for key in rivals[:2])
        raise ValueError(
            f"{join.own.path} and {join.other.path} have only row numbers in common"
            + f", and not the identifiers in {found}" * bool(rivals)
            + "; give both the same identifiers, and name their columns with --id-column"
        )
    note(
        f"{numbered[0].describe()} only numbers its rows, and there is no other identifier, so "
        f"{join.own.path} and {join.other.path} are matched by those numbers; check their order"
    )
