"""The outcome's column as an engine's y, with its family and its classes."""

from argparse import Namespace
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from infhs._cli.tables import plink
from infhs._cli.tables.mixed import MixedTable
from infhs._data.annotation import words_of
from infhs._data.columns import Column
from infhs._data.missing import is_missing_number
from infhs._data.names import locate
from infhs._data.outcome import OutcomeColumns, as_numbers, read_outcome
from infhs._data.survival import (
    is_event,
    read_entry,
    read_times_and_events,
    refuse_dates,
    refuse_lost_follow_up,
)
from infhs._models.families import ASSUMED_FAMILY, MULTINOMIAL, OUTCOMES
from infhs._models.families.cox import Cox
from infhs._models.families.gaussian import Gaussian
from infhs._models.families.poisson import Poisson
from infhs._models.families.probit import Probit
from infhs._support.checks import preview
from infhs._support.reporting import collecting_warnings, warn
from infhs._support.types import Floats, Indices

_NEGATIVE_WORDS = frozenset("control controls ctrl normal healthy negative no unaffected".split())
_TIME_WORDS = frozenset("time futime days weeks months years survival surv os pfs dfs rfs".split())
_EVENT_WORDS = frozenset(
    "cnsr status fustat event events censor censored censoring cens death dead died vital "
    "relapse os pfs dfs rfs".split()
)
_NEGATIONS = frozenset(["non", "not"])


@dataclass(frozen=True)
class Target:
    family: str
    columns: OutcomeColumns
    description: str


def target_position(table: MixedTable, name: str | None, taken: list[int]) -> int:
    if name is not None:
        return table.find(name, "--target")
    if table.header[: len(plink.FAM_HEADER)] == plink.FAM_HEADER:
        return len(plink.FAM_HEADER) - 1
    if len(columns := [k for k in table.data_columns() if k not in taken]) != 1:
        names = [table.header[k] for k in columns]
        raise ValueError(
            f"{table.path} has the columns {preview(names, 20)}; choose one with --target"
        )
    return columns[0]


def without_unknown_class(column: Column) -> Column:
    """Beside other classes, "unknown" is none."""
    levels = column.levels or ()
    vague = [code for code, level in enumerate(levels) if is_missing_number(level)]
    if len(levels) - len(vague) < 2:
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


def _as_read(name: str, values: Floats) -> Column:
    return Column(name, values, chosen=True)


def _events_beside(table: MixedTable, rows: Indices, name: str) -> Column | None:
    """If the target is named like a time."""
    for k in table.data_columns() if not _TIME_WORDS.isdisjoint(words_of(name)) else ():
        if _EVENT_WORDS.isdisjoint(words_of(table.header[k])) or table.header[k] == name:
            continue
        with suppress(ValueError), collecting_warnings():
            event = without_unknown_class(table.column(k, rows))
            if np.nanmin(event.values, initial=np.inf) < np.nanmax(
                event.values, initial=0
            ) and is_event(event):
                return event
    return None


def read_target_column(table: MixedTable, rows: Indices, k: int, args: Namespace) -> Column:
    """Before any sample is dropped."""
    name, header = table.header[k], table.header
    starts = [x for x in header if x != name and "date" in words_of(x)] or ["its date of entry"]
    remedy = f"add a column with each sample's days since {' or '.join(starts[:3])}"
    refuse_dates((table.cells[k][row] for row in rows[rows >= 0]), name, remedy)
    categorical = name.casefold() in map(str.casefold, args.categorical)
    column = without_unknown_class(table.column(k, rows, categorical, coded=True))
    if args.follow_up:
        other = table.column(table.find(args.follow_up, "--follow-up"), rows, coded=True)
        times = as_numbers(replace(other, chosen=True), "--follow-up", "name a column of times")
        column = replace(
            column,
            levels=column.levels or None,
            values=np.where(np.isnan(column.values), times, column.values),
        )
    event: Column | None
    if args.event:
        with collecting_warnings():
            event = without_unknown_class(table.column(table.find(args.event, "--event"), rows))
    else:
        event = _events_beside(table, rows, name)
    if event:
        others = [
            x
            for x in header
            if x not in (name, event.name) and not _TIME_WORDS.isdisjoint(words_of(x))
        ]
        others.sort(key=lambda x: {"follow", "followup", "contact", "last"}.isdisjoint(words_of(x)))
        flags = (
            f"--event {event.name} " * (not args.event) + f"--follow-up {(others or ['COLUMN'])[0]}"
        )
        refuse_lost_follow_up(column, event, f"pass {flags}, with the times that they do have")
    return column


def _warn_of_censoring(table: MixedTable, rows: Indices, column: Column) -> None:
    if column.values.min() >= 0 and (event := _events_beside(table, rows, column.name)):
        message = (
            f"the times in {column.name!r} look censored, as {event.name!r} stands beside them, "
            f"but are fitted as if exact; pass --event {event.name} for a Cox model"
        )
        warn(UserWarning(message))


def _survival(table: MixedTable, rows: Indices, k: int, columns: list[Column]) -> Target:
    time, event = columns
    if time.levels is None and (negative := time.values < 0).any():
        place = table.place(rows[negative.argmax()], k)
        raise ValueError(f"{place}: the time is negative; correct it, or name it in --missing")
    try:
        times, events = read_times_and_events(time, event)
    except ValueError as error:
        raise ValueError(
            f"{table.path}: {error} (--target is the time, --event the event)"
        ) from None
    said = f"cox, with {events.sum():.0f} events in {event.name!r} among {len(times)} samples"
    read = OutcomeColumns([_as_read(time.name, times), _as_read("event", events)])
    return Target(Cox.name, read, f"Outcome {time.name!r}: {said}")


def _two_classes(
    table: MixedTable, rows: Indices, k: int, column: Column, family: str, positive: str | None
) -> Target:
    cells = column.cells()
    _, first, counts = np.unique(column.values, return_index=True, return_counts=True)
    if len(counts) > 2:
        rarest = first[counts.argmin()]
        raise ValueError(
            f"{table.place(rows[rarest], k)}: {str(cells[rarest])!r} is one of {len(counts)} "
            f"classes ({preview([cells[i] for i in first])}), and {family} takes two; drop "
            "--family, or name the others in --missing and pass --drop-incomplete"
        )
    classes = _classes(column, positive, f"{table.path}, column {column.name!r}")
    y = np.array([cell == classes[1] for cell in cells], dtype=np.float64)
    said = (
        f"Outcome {column.name!r}: {family}. The positive class is {classes[1]!r} "
        f"({y.sum():.0f} samples), against {classes[0]!r} ({len(y) - y.sum():.0f})"
    )
    return Target(family, OutcomeColumns([Column(column.name, y, classes)]), said)


def _several_classes(table: MixedTable, rows: Indices, k: int, column: Column) -> Target:
    cells = [int(x) if isinstance(x, float) and x.is_integer() else x for x in column.cells()]
    _, first, codes, counts = np.unique(column.values, True, True, True)
    classes = tuple(cells[i] for i in first)
    if counts.min() == 1:
        lone = first[counts.argmin()]
        raise ValueError(
            f"{table.place(rows[lone], k)}: {str(cells[lone])!r} is one of {len(counts)} classes "
            f"({preview(classes)}), and has no other sample; mend its spelling, or name it in "
            "--missing and pass --drop-incomplete"
        )
    sizes = ", ".join(f"{label!r} ({count})" for label, count in zip(classes, counts, strict=True))
    said = f"Outcome {column.name!r}: {MULTINOMIAL.name}, with the classes {sizes}"
    read = OutcomeColumns([Column(column.name, codes.astype(np.float64), classes)])
    return Target(MULTINOMIAL.name, read, said)


def with_risk_sets(
    target: Target, table: MixedTable, rows: Indices, strata: list[Column], entry: Column | None
) -> Target:
    said, (time, _) = target.description, target.columns
    if entry:
        k = table.header.index(entry.name)
        late = read_entry(entry, time.values, lambda i: table.place(rows[i], k))
        said += f", of which {np.count_nonzero(late)} enter late"
    labels = {x.name: x for x in strata} or None
    columns = read_outcome(Cox(), target.columns, len(rows), None, labels, entry)
    said += f", in {len(columns[2].levels or ())} strata" if strata else ""
    return Target(target.family, columns, said)


def check_family_flags(args: Namespace) -> None:
    if (args.event is None) == (args.family == Cox.name) and args.family is not None:
        raise ValueError("--family cox and --event go together; pass --event COLUMN alone for it")
    for flag in ("follow-up", "strata", "entry"):
        if getattr(args, flag.replace("-", "_")) and not args.event:
            raise ValueError(f"--{flag} is for survival times; pass --event COLUMN too")
    if args.event is not None and args.positive is not None:
        raise ValueError("--positive is for two classes; code the event as 1, and the rest as 0")


def read_target(
    table: MixedTable, rows: Indices, k: int, columns: list[Column], args: Namespace
) -> Target:
    """From the target's column, which the event's may follow."""
    if args.event is not None:
        return _survival(table, rows, k, columns)
    (column,) = columns
    where, distinct = f"{table.path}, column {column.name!r}", len(np.unique(column.values))
    if distinct == 1:
        value = column.cells()[0]
        raise ValueError(f"{where}: every sample has the value {value!r}; choose another --target")
    usual = Probit if distinct == 2 else MULTINOMIAL if column.levels else Gaussian
    family = OUTCOMES[args.family or (Poisson if args.offset else usual).name]
    if family is MULTINOMIAL:
        if args.positive is not None:
            raise ValueError(f"{where} has {distinct} classes, and --positive is for two; drop it")
        return _several_classes(table, rows, k, column)
    if family.has_classes:
        return _two_classes(table, rows, k, column, family.name, args.positive)
    if column.levels or args.positive is not None:
        raise ValueError(
            f"{where}: a {family.name} outcome has numbers, and no classes; drop --family for two "
            "classes, or --positive for numbers"
        )
    _warn_of_censoring(table, rows, column)
    read = OutcomeColumns([_as_read(column.name, column.values)])
    name = ASSUMED_FAMILY if family.name == ASSUMED_FAMILY and not args.family else family.name
    return Target(name, read, f"Outcome {column.name!r}: {family.name}")
