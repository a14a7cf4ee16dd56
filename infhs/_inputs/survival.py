"""Times and events, in the forms and codings in which they come."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from infhs._inputs.annotation import words_of
from infhs._inputs.columns import Column, read_column, read_columns
from infhs._inputs.outcome import as_numbers
from infhs._support.checks import preview
from infhs._support.reporting import note
from infhs._support.types import Floats

_CENSORED = frozenset("0 false no n alive living censored censor free none diseasefree".split())
_EVENT = frozenset(
    "1 true yes y dead deceased death died event relapse relapsed recurred recurrence progressed "
    "progression failed failure metastasis".split()
)
_FORMS = "two columns (time, event), or scikit-survival's structured array"


def survival_columns(y: Any) -> list[Column]:
    """The times, then the events."""
    structured = isinstance(y, np.ndarray) and y.dtype.names
    if isinstance(y, tuple) and len(y) == 2 and all(np.ndim(x) == 1 and len(x) > 2 for x in y):
        return [read_column(name, x, "y") for name, x in zip(("time", "event"), y, strict=True)]
    columns = read_columns(y, "y", "y")
    if len(columns) != 2:
        raise ValueError(f"family='cox' needs {_FORMS} as y, but y has {len(columns)}")
    named = structured or isinstance(y, Mapping)
    return columns[::-1] if named and is_event(columns[0]) and not is_event(columns[1]) else columns


def _meaning(label: Any) -> bool | None:
    text = str(label).strip().lower()
    if coded := re.match(r"([01])\s*[:=]", text):
        return coded[1] == "1"
    words = set(words_of(text))
    if words & _CENSORED and words & _EVENT:  # "no event", "relapse free"
        return False if words & {"no", "free"} else None
    return bool(words & _EVENT) if words & (_CENSORED | _EVENT) else None


def _events(column: Column) -> Floats | None:
    if column.levels is None or all(isinstance(x, int | float) for x in column.levels):
        values = np.array(column.cells(), dtype=np.float64)
        found = set(values[~np.isnan(values)].tolist())
        return values if found <= {0, 1} else values - 1 if found == {1, 2} else None
    meanings = list(map(_meaning, column.levels))
    if None in meanings:
        return None
    return np.array(replace(column, levels=tuple(meanings)).cells(), dtype=np.float64)


def is_event(column: Column) -> bool:
    return _events(column) is not None


def read_times_and_events(time: Column, event: Column) -> tuple[Floats, Floats]:
    events = _events(event)
    if events is None:
        if is_event(time):
            raise ValueError(
                f"the time ({time.name!r}) and the event ({event.name!r}) look swapped; give the "
                "time first, and then the event"
            )
        found = preview(event.levels or np.unique(event.values).tolist())
        raise ValueError(
            f"the event ({event.name!r}) has the values {found}; code it as 1 for an event and 0 "
            "for a censored time"
        )
    if event.levels is None and event.values.max() == 2:
        note(f"the event ({event.name!r}) has 1 and 2, which are read as R does: 2 is an event")
    elif event.levels is None and any(
        x.startswith(("cens", "alive")) for x in words_of(event.name)
    ):
        note(f"1 is read as an event in {event.name!r}; if it means censored there, reverse it")
    times = as_numbers(replace(time, chosen=True), f"the time ({time.name!r})", f"y is {_FORMS}")
    if len(negative := np.flatnonzero(times < 0)):
        raise ValueError(
            f"the time ({time.name!r}) is negative at row {negative[0]} ({times[negative[0]]:g}); "
            "correct it, or drop that sample"
        )
    if not events.any():
        raise ValueError(
            f"there are no events in {event.name!r}: every time is censored; check that 1 means "
            "an event"
        )
    if events.all() and times.min() == times.max():
        raise ValueError("all events are at the same time, so they have no order; check the times")
    return times, events
