"""The columns that could identify a table's rows."""

import re
from collections.abc import Iterable, Sequence
from itertools import filterfalse
from pathlib import Path

from infhs._cli.tables import plink
from infhs._cli.tables.layout import clean
from infhs._cli.tables.numbers import is_number
from infhs._data.annotation import names_identifiers, names_locus
from infhs._data.genotypes.bed import joined_ids
from infhs._data.joins import Key
from infhs._data.missing import is_missing

# What R, readr and pandas call a column of row numbers.
_MADE_UP_NAME = re.compile(
    r"|X(\.\d)?|X1|V1|\.\.\.1|Unnamed: ?0(\.\d)?|index|level_0|rows?|rn", re.I
)
_LEADING_COLUMNS = 50  # that are searched for identifiers, as a wide table has millions


def key_positions(header: Sequence[str], asked: Sequence[str]) -> list[int]:
    """Where identifiers are looked for."""
    names = {name.casefold() for name in asked}
    chosen = [k for k, name in enumerate(header) if name.casefold() in names] if names else []
    return chosen or sorted({*range(min(len(header), _LEADING_COLUMNS)), len(header) - 1})


def _as_key(path: Path, position: int, name: str, cells: list[str], first: bool) -> Key | None:
    if names_locus(name):
        return None
    # Each value is looked at once, as most columns repeat a few for millions of variants.
    distinct = set(filterfalse(is_missing, map(clean, set(cells))))
    if 2 * len(distinct) <= len(cells) - (position == 0):
        return None
    labels = list(map(clean, cells))
    filled = list(filter(distinct.__contains__, labels))
    sample = filled[:: max(len(filled) // 200, 1)]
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
