"""Joins the tables by their identifiers."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from infhs._support.checks import preview
from infhs._cli.tables import NumericTable
from infhs._support.types import Indices


def locate(wanted: Sequence[str], available: Sequence[str]) -> Indices:
    """Where each name stands, or -1. Letter case is ignored where that leaves no doubt."""
    exact = {name: k for k, name in enumerate(available)}
    found = [exact.get(name, -1) for name in wanted]
    if -1 in found:
        taken = set(found)
        spare = [name for name, k in exact.items() if k not in taken]
        lost = [name for name, k in zip(wanted, found, strict=True) if k < 0]
        counts = Counter(map(str.casefold, spare + lost))
        folded = {x.casefold(): exact[x] for x in spare if counts[x.casefold()] == 2}
        found = [
            folded.get(x.casefold(), -1) if k < 0 else k for x, k in zip(wanted, found, strict=True)
        ]
    return np.array(found, dtype=np.int64)


def require(
    wanted: Sequence[str], available: Sequence[str], path: Path, what: str, remedy: str = ""
) -> Indices:
    found = locate(wanted, available)
    if absent := [name for name, k in zip(wanted, found, strict=True) if k < 0]:
        raise ValueError(
            f"{path} lacks {what} {preview(absent)} (it has {preview(available)}){remedy}"
        )
    return found


def _likeness(names: Sequence[str], axis: Sequence[str]) -> float:
    shared = np.count_nonzero(locate(names, axis) >= 0)
    return shared / (len(names) + len(axis) - shared)


def samples_in_rows(
    table: NumericTable,
    layout: str | None,
    samples: Sequence[str],
    features: Sequence[str],
    other: Path,
) -> NumericTable:
    """Turns the table if its identifiers show that it has the features in rows."""
    if layout is None:
        on_both = [*table.rows, *table.columns]
        upright = _likeness(samples, table.rows) + _likeness(features, table.columns)
        turned = _likeness(samples, table.columns) + _likeness(features, table.rows)
        if (locate(samples or features, on_both) < 0).all():
            raise ValueError(
                f"{table.path}: neither its first column ({preview(table.rows, 3)}) nor its header "
                f"({preview(table.columns, 3)}) has the identifiers of {other} "
                f"({preview(samples or features, 3)})"
            )
        if upright == turned:
            raise ValueError(
                f"{table.path}: its first column and its header both match {other}; say where the "
                "features are with --features-in"
            )
        layout = "rows" if turned > upright else "columns"
    if layout == "columns":
        return table
    return NumericTable(table.path, table.columns, table.rows, table.values.T)
