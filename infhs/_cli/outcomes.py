"""The outcome's column as an engine's y, with its family and its classes."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np

from infhs._inputs.annotation import words_of
from infhs._inputs.columns import Column
from infhs._inputs.missing import is_missing_number
from infhs._inputs.names import locate
from infhs._support.checks import preview
from infhs._support.types import Floats, Indices
from infhs._tables import plink
from infhs._tables.mixed import MixedTable

_NEGATIVE_WORDS = frozenset("control controls ctrl normal healthy negative no unaffected".split())
_NEGATIONS = frozenset(["non", "not"])


@dataclass(frozen=True)
class Target:
    name: str
    y: Floats
    family: str
    classes: tuple[Any, Any] | None = None

    def describe(self) -> str:
        text = f"Outcome {self.name!r}: {self.family}"
        if self.classes is None:
            return text
        negative, positive, count = *self.classes, int(self.y.sum())
        return (
            f"{text}. The positive class is {positive!r} ({count} samples), against {negative!r} "
            f"({len(self.y) - count})"
        )


def target_position(table: MixedTable, name: str | None) -> int:
    if name is not None:
        return table.find(name, "--target")
    if table.header[: len(plink.FAM_HEADER)] == plink.FAM_HEADER:
        return len(plink.FAM_HEADER) - 1
    if len(columns := table.data_columns()) != 1:
        names = [table.header[k] for k in columns]
        raise ValueError(
            f"{table.path} has the columns {preview(names, 20)}; choose one with --target"
        )
    return columns[0]


def without_unknown_class(column: Column) -> Column:
    """Beside two classes, "unknown" is not a third."""
    levels = column.levels or ()
    vague = [code for code, level in enumerate(levels) if is_missing_number(level)]
    if len(levels) - len(vague) != 2:
        return column
    return column.take(np.where(np.isin(column.values, vague), -1, np.arange(len(column.values))))


def _negativity(label: str) -> int:
    """ "Normal" is negative, "not normal" is not, and "non-responder" is."""
    words = set(words_of(label)) | set(words_of(label.lower()))
    negative, negated = (not words.isdisjoint(x) for x in (_NEGATIVE_WORDS, _NEGATIONS))
    return 2 * (label.casefold() in _NEGATIVE_WORDS) + (negative != negated)


def _classes(column: Column, positive: str | None, where: str) -> tuple[Any, Any]:
    """The negative class, then the positive one."""
    numbers = [int(x) if x.is_integer() else x for x in np.unique(column.values).tolist()]
    labels = sorted(column.levels or (), key=lambda x: (-_negativity(x), x.casefold()))
    levels: list[Any] = labels or numbers
    if column.order:
        levels.sort(key=column.order.index)
    if positive is not None:
        at = locate([positive.strip()], list(map(str, levels)))[0]
        if at < 0:
            raise ValueError(
                f"{where}: --positive is {positive!r}, but the classes are {preview(levels)}; "
                "name one of those"
            )
        levels.append(levels.pop(at))
    return levels[0], levels[1]


def read_target(
    table: MixedTable, rows: Indices, k: int, column: Column, args: Namespace
) -> Target:
    where, cells = f"{table.path}, column {column.name!r}", column.cells()
    _, first, counts = np.unique(column.values, return_index=True, return_counts=True)
    if len(counts) == 1:
        raise ValueError(
            f"{where}: every sample has the value {cells[0]!r}; choose another --target"
        )
    family = args.family or ("probit" if column.levels or len(counts) == 2 else "gaussian")
    if family == "gaussian":
        if column.levels or args.positive is not None:
            raise ValueError(
                f"{where}: a gaussian outcome has numbers, and no classes; drop --family gaussian "
                "for two classes, or --positive for numbers"
            )
        return Target(column.name, column.values, family)
    if len(counts) > 2:
        rarest = first[counts.argmin()]
        raise ValueError(
            f"{table.place(rows[rarest], k)}: {str(cells[rarest])!r} is one of {len(counts)} "
            f"classes ({preview([cells[i] for i in first])}), and only two are supported; merge "
            "them, or name the others in --missing and pass --drop-incomplete"
        )
    classes = _classes(column, args.positive, where)
    return Target(column.name, np.array([x == classes[1] for x in cells]) * 1.0, family, classes)
