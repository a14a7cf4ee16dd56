"""The one place where tables are joined: on the column of identifiers that both have."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from infhs._data.annotation import names_identifiers
from infhs._data.names import SPELLINGS, Spelling, locate, refuse_repeats
from infhs._support.checks import preview
from infhs._support.reporting import note
from infhs._support.types import Indices

_NEARLY_ALL = 0.9  # of a column's identifiers, or of its rows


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
    def overlap(self) -> float:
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
        f"{numbered[0].describe()} only numbers its rows, and no other column is clearly an "
        f"identifier, so {join.own.path} and {join.other.path} are matched by those numbers; check "
        "their order"
    )


def choose_among_reorderings(
    columns: Sequence[tuple[str, Sequence[str]]], where: object, remedy: str
) -> int:
    """Of (name, labels): the first, which matches best, unless another has nearly all its labels in
    another order, as a column of proxies or of ranks can. The count of matches then says nothing,
    and only a name such as `id` does."""
    labels, known = columns[0][1], set(columns[0][1])
    alike = [0] + [
        k
        for k, (_, other) in enumerate(columns[1:], 1)
        if len(other) == len(labels)
        and len(known.intersection(other)) >= _NEARLY_ALL * len(known)
        and sum(map(str.__eq__, labels, other)) < _NEARLY_ALL * len(labels)
    ]
    likeliest = [k for k in alike if names_identifiers(columns[k][0])] or alike
    if len(likeliest) > 1:
        names = [columns[k][0] for k in likeliest]
        note(
            f"{where}: the columns {preview(names)} hold the same identifiers in different orders. "
            f"Its rows are matched by {names[0]!r}; if that is wrong, {remedy}"
        )
    return likeliest[0]


def _among_reorderings(best: Key, keys: Sequence[Key]) -> Key:
    keys = [best, *(key for key in keys if key is not best and not key.row_numbers)]
    columns = [(key.name, key.labels) for key in keys]
    return keys[choose_among_reorderings(columns, best.path, "use --id-column")]


def join_keys(
    own: Sequence[Key], other: Sequence[Key], spellings: Sequence[Spelling] = SPELLINGS
) -> tuple[Key, Key]:
    """The pair of columns to join on."""
    join = best_join(own, other, spellings)
    join = join._replace(
        own=_among_reorderings(join.own, own), other=_among_reorderings(join.other, other)
    )
    check_row_numbers(join, own, other)
    # A header starts with the name of the identifiers, and not with one of them.
    wanted = join.own.labels[join.own.name == "header" :]
    refuse_headless(join.other.name, wanted, join.other.labels, join.other.path)
    return join.own, join.other


def refuse_headless(name: str, wanted: Sequence[str], labels: Sequence[str], where: object) -> None:
    """The name of a column of identifiers is then the one identifier that it lacks."""
    if name and name in wanted and name.casefold() not in map(str.casefold, labels):
        raise ValueError(
            f"{where} has no header, as its first row is that of {name!r}; add a row of names"
        )


def rows_of(
    wanted: Sequence[str],
    labels: Sequence[str],
    where: object,
    if_repeated: str,
    if_absent: str | None = None,
    spellings: Sequence[Spelling] = SPELLINGS,
) -> Indices:
    """Each name's row. A fault is an error with its remedy. Without one, an absent name gets -1."""
    rows = locate(wanted, labels, where, spellings)
    refuse_repeats(rows, labels, where, if_repeated)
    if if_absent and (absent := [wanted[i] for i in np.flatnonzero(rows < 0).tolist()]):
        spare = [labels[i] for i in np.setdiff1d(np.arange(len(labels)), rows).tolist()]
        unused = (
            f" (its unmatched rows are {preview(spare)}: if those are the same, spell them alike)"
        )
        raise ValueError(
            f"{where} lacks a row for {preview(absent)}{unused * bool(spare)}; {if_absent}"
        )
    return rows
