"""Lines up the outcome and the covariates with the rows of X."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from infhs._data.columns import Column
from infhs._data.names import Labels, locate, repeated
from infhs._data.tables import is_series, is_table, row_labels
from infhs._support.checks import preview
from infhs._support.reporting import note
from infhs._support.types import Indices


class _OutcomeLabels(Labels):
    """Row labels of y, which stand in for those that X lacks."""


def _are_identifiers(own: Labels, samples: Labels) -> bool:
    """Integers name the samples if the other table has them as text, as a .fam file does."""
    numbers, text = (own, samples) if own.integers else (samples, own)
    if text.integers or numbers.automatic or numbers.count_from_zero:
        return False
    shared = len(set(numbers.names) & set(text.names))
    # AnnData's own row numbers are text.
    return 2 * shared > len(samples.names) and not replace(text, integers=True).count_from_zero


def labels_to_follow(of_features: Labels | None, of_y: Iterable[Labels | None]) -> Labels | None:
    """X's row labels. If it has none, or mere row numbers beside text, then the first of y's."""
    first = next(filter(None, of_y), None)
    if first is None:
        return of_features
    if of_features and (
        not of_features.integers or first.integers or _are_identifiers(first, of_features)
    ):
        return of_features
    return _OutcomeLabels(**vars(first))


def note_other_orders(samples: Labels | None, **arguments: Any) -> None:
    """Where the samples have no names, arguments that disagree cannot be told which is right."""
    if samples and not samples.automatic:
        return
    tables = {k: row_labels(x) for k, x in arguments.items() if is_table(x) or is_series(x)}
    named = [(k, labels.names) for k, labels in tables.items() if labels and not labels.integers]
    for (one, first), (other, second) in pairwise(named):
        if first != second and set(first) == set(second):
            note(
                f"{one} and {other} have the same row labels in different orders, and X has none, "
                "so rows are matched by position; label the rows of X, or reorder with .loc"
            )


def sample_order(own: Labels | None, samples: Labels | None, where: str) -> Indices | None:
    """The row that holds each sample, or None if rows are to be matched by position."""
    if own is None or samples is None or own.names == samples.names:
        return None
    other = "y" if isinstance(samples, _OutcomeLabels) else "X"
    remedy = (
        f"if that is wrong, reorder it with .loc[{other}.index], and if it is right, pass "
        ".to_numpy()"
    )
    if (own.integers or samples.integers) and not _are_identifiers(own, samples):
        # Row numbers that one table has kept and the other has had reset name nothing.
        fresh = own.automatic or samples.automatic
        shared = (Counter(own.names) & Counter(samples.names)).total()
        if shared == len(samples.names) or (2 * shared > len(samples.names) and not fresh):
            note(
                f"{where} has the row labels of {other} in another order. They are numbers, which "
                f"may name nothing, so rows are matched by position; {remedy}"
            )
        return None
    rows = locate(samples.names, own.names, where)
    if (rows >= 0).all() and not repeated(own.names):
        return rows
    absent = [samples.names[i] for i in np.flatnonzero(rows < 0)]
    if absent and ((rows >= 0) & (rows != np.arange(len(rows)))).any():
        raise ValueError(
            f"{where} lacks {len(absent)} of the samples of {other} ({preview(absent)}), and has "
            "others in other rows; keep the samples that both have"
        )
    fault = f"lacks the samples {preview(absent, 3)} of {other}" if absent else "repeats row labels"
    if len(own.names) == len(samples.names):
        note(f"{where} {fault}, so rows are matched by position; {remedy}")
    return None


def align_samples(columns: list[Column], samples: Labels | None, where: str) -> list[Column]:
    aligned, orders = [], dict[int, Indices | None]()
    for column in columns:
        if (key := id(column.row_labels)) not in orders:
            orders[key] = sample_order(column.row_labels, samples, where)
        rows = orders[key]
        aligned.append(column if rows is None else column.take(rows))
    return aligned
