"""Times and events, in the forms and codings in which they come."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from infhs._data.annotation import words_of
from infhs._data.columns import Column, read_column, read_columns
from infhs._data.missing import is_missing_number
from infhs._data.names import name_of
from infhs._data.outcome import Response, as_numbers
from infhs._support.checks import preview
from infhs._support.reporting import note
from infhs._support.types import Floats

_CENSORED = frozenset("0 false n alive living censored censor none diseasefree".split())
_EVENT = frozenset(
    "1 true yes y dead deceased death died event relapse relapsed recurred recurrence progressed "
    "progression failed failure metastasis".split()
)
_NEGATIONS = frozenset("no not non without never free absent negative un".split())
# Names by which 1 is a censored time, as in CDISC's CNSR, and names that are used both ways.
_ONE_IS_CENSORED = frozenset("cnsr censored iscensored alive isalive living survived".split())
_EITHER_WAY = frozenset("cens censor censoring censorship".split())
_DATE = re.compile(
    r"((19|20)\d\d[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](19|20)?\d\d"
    r"|\d\d?[- ]?[a-z]{3,9}[- ]?(19|20)?\d\d|(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\.0)?)"
    r"([ T]\d\d?:.*)?",
    re.IGNORECASE,
)
_FORMS = "two columns (time, event), or scikit-survival's structured array"


def survival_columns(y: Any) -> list[Column]:
    """The times, then the events."""
    structured = isinstance(y, np.ndarray) and y.dtype.names
    if isinstance(y, tuple) and len(y) == 2 and all(np.ndim(x) == 1 and len(x) > 2 for x in y):
        names = (
            name_of(getattr(x, "name", None) or k)
            for x, k in zip(y, ("time", "event"), strict=True)
        )
        columns = [read_column(name, x, "y") for name, x in zip(names, y, strict=True)]
    else:
        columns = read_columns(y, "y", "y")
    if len(columns) != 2:
        raise ValueError(f"family='cox' needs {_FORMS} as y, but y has {len(columns)}")
    named = structured or isinstance(y, Mapping)
    if named and is_event(columns[0]) and not is_event(columns[1]):
        columns.reverse()
    if len(columns[0].values) == len(columns[1].values):
        refuse_lost_follow_up(
            columns[0], columns[1], "fill those in from the time of the other kind"
        )
    return columns


def refuse_dates(cells: Iterable[Any], name: str, remedy: str) -> None:
    filled = [text for text in map(str, cells) if not is_missing_number(text)]
    if filled and all(_DATE.fullmatch(text.strip()) for text in filled):
        raise ValueError(f"{name!r} holds dates ({preview(filled, 2)}), and no durations; {remedy}")


def refuse_lost_follow_up(time: Column, event: Column, remedy: str) -> None:
    """A time of death is missing for those who lived. To drop them would bias everything."""
    events, gaps = _events(event), np.isnan(time.values)
    if events is None:
        return
    for value, kind in ((0, "are censored"), (1, "had the event")):
        own, others = (events == x for x in (value, 1 - value))
        lost, count = np.count_nonzero(gaps & own), np.count_nonzero(own)
        if 2 * lost > count > 1 and 5 * np.count_nonzero(gaps & others) <= lost:
            raise ValueError(
                f"the time ({time.name!r}) is missing for {lost} of the {count} "
                f"samples that {kind} by {event.name!r}, and hardly any others. Keep them, as the "
                f"fit would be biased without; {remedy}"
            )


def _meaning(label: Any) -> bool | None:
    text = str(label).strip().lower()
    if coded := re.match(r"([01])\s*[:=]", text):
        return coded[1] == "1"
    words = words_of(re.sub(r"^(un|non)(?=[a-z]{4})", r"\1 ", text))
    negations = sum(word in _NEGATIONS for word in words)
    claims = [word in _EVENT for word in words if word in _EVENT | _CENSORED]
    if is_missing_number(text) and text != "none":
        return None
    if not negations:
        return claims[0] if len(set(claims)) == 1 else None
    # "No", "tumour free" or "not progressed", but not "dead without relapse".
    if negations == 1 and len(claims) < 2 and (claims or words[0] == "no" or words[-1] == "free"):
        return bool(claims) and not claims[0]
    return False if negations == 1 and claims == [False, True] else None


def _is_flag(column: Column) -> bool:
    """Its values say yes or no, and only its name says to what."""
    flags = {"0", "1", "true", "false", "yes", "no", "y", "n"}
    return column.levels is None or all(name_of(x).strip().lower() in flags for x in column.levels)


def _one_is_censored(column: Column) -> bool:
    words = set(words_of(column.name))
    is_plain = words.isdisjoint(_NEGATIONS) and words.isdisjoint(_EVENT - {"1", "y"})
    return _is_flag(column) and is_plain and not words.isdisjoint(_ONE_IS_CENSORED)


def _events(column: Column) -> Floats | None:
    if column.levels is None or all(isinstance(x, int | float) for x in column.levels):
        values = np.array(column.cells(), dtype=np.float64)
        found = set(values[~np.isnan(values)].tolist())
        if "cnsr" in words_of(column.name) and found <= set(range(10)):
            values, found = np.sign(values), set()  # it may number the reasons for censoring
        is_as_in_r = found == {1, 2} and not _one_is_censored(column)
        if not (found <= {0, 1} or is_as_in_r):
            return None
        values -= is_as_in_r
    else:
        meanings = list(map(_meaning, column.levels))
        # Of two labels that both read as an event, one has a word that was not understood.
        if None in meanings or meanings == [True, True]:
            return None
        values = np.array(replace(column, levels=tuple(meanings)).cells(), dtype=np.float64)
    return 1 - values if _one_is_censored(column) else values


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
    words = words_of(event.name)
    is_doubtful = not (_EITHER_WAY | _ONE_IS_CENSORED).isdisjoint(words) or words[-1:] == ["free"]
    if _one_is_censored(event):
        note(
            f"by its name, 1 in {event.name!r} is read as censored and 0 as an event; if it "
            f"is the reverse, rename it"
        )
    elif event.levels is None and event.values.max() == 2:
        note(f"the event ({event.name!r}) has 1 and 2, which are read as R does: 2 is an event")
    elif _is_flag(event) and is_doubtful:
        note(f"1 is read as an event in {event.name!r}; if it means censored there, reverse it")
    refuse_dates(time.levels or time.values[:20], time.name, "subtract each sample's date of entry")
    if "date" in words_of(time.name):
        note(
            f"the time ({time.name!r}) is named like a date; it must count from each sample's entry"
        )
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


def read_entry(
    entry: Column, times: Floats, place: Callable[[int], str] = "row {}".format
) -> Floats:
    refuse_dates(entry.levels or entry.values[:20], entry.name, "count it as the time is counted")
    values = as_numbers(replace(entry, chosen=True), "entry", "it is a time, in the units of y")
    if len(bad := np.flatnonzero((values < 0) | ((values >= times) & (values > 0)))):
        raise ValueError(
            f"entry must be from 0 and before the time, but {place(int(bad[0]))} enters at "
            f"{values[bad[0]]:g} and has the time {times[bad[0]]:g}. "
            "Both count from one origin, so add the entry to a time that is only the follow-up"
        )
    return values


def read_survival(
    time: Column, event: Column, strata: Column | None = None, entry: Column | None = None
) -> Response:
    times, events = read_times_and_events(time, event)
    entries = read_entry(entry, times) if entry and (entry.levels or entry.values.any()) else None
    if strata is None or strata.levels is None:
        return Response(times, event=events, entry=entries)
    codes = strata.values.astype(np.int64)
    if not (np.bincount(codes)[codes[events > 0]] > 1).any():
        raise ValueError(
            "no event shares its stratum with another sample, so nothing can be compared; strata "
            "are groups such as cohorts, and a number belongs among the covariates"
        )
    return Response(
        times,
        event=events,
        entry=entries,
        stratum=codes,
        strata=strata.levels,
        strata_columns=strata.parts,
    )
