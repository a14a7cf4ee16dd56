"""Finds each feature's row in the co-data."""

from dataclasses import replace

import numpy as np

from infhs._data.annotation import names_identifiers
from infhs._data.columns import Column
from infhs._data.from_r import is_called_from_r
from infhs._data.joins import choose_among_reorderings, refuse_headless, rows_of
from infhs._data.names import (
    SPELLINGS,
    WITHOUT_ALLELE,
    Labels,
    locate,
    name_of,
)
from infhs._support.checks import preview
from infhs._support.reporting import note
from infhs._support.types import Indices, Names

CODATA_SPELLINGS = (*SPELLINGS, WITHOUT_ALLELE)
_LEAST_COVERAGE, _FEWEST_COVERED = 0.1, 3  # less is a sign that the names are of another kind


def check_coverage(rows: Indices, features: Names, labels: Names, where: object) -> None:
    """Hardly any match means two kinds of identifier more often than it means a short list."""
    absent = [features[j] for j in np.flatnonzero(rows < 0)]
    covered = len(features) - len(absent)
    if absent and covered < max(_LEAST_COVERAGE * len(features), min(_FEWEST_COVERED, len(absent))):
        raise ValueError(
            f"{where} covers only {covered:,} of the {len(features):,} features: it lacks "
            f"{preview(absent, 3)}, and has {preview(labels, 3)}; use the same kind of identifier "
            "in both, or add a row of missing values for each absent feature"
        )
    if absent:
        note(
            f"{where} lacks {len(absent):,} of the {len(features):,} features "
            f"({preview(absent, 3)}), so their co-data counts as missing"
        )


def _as_labels(column: Column, features: Labels) -> Labels | None:
    """The column as row labels, if it could be that."""
    known = column.values[~np.isnan(column.values)]
    if column.levels is None:
        # Ranks would match features that are numbered from 0 or 1, and so would small counts.
        ranks = known.max(initial=0) <= len(column.values) and not names_identifiers(column.name)
        if ranks or not features.names[0].isdecimal() or (known != known.round()).any():
            return None
    if 2 * len(np.unique(known)) <= max(len(known), 2):
        return None
    return Labels(tuple("" if x is None else name_of(x) for x in column.cells()), titled=True)


def index_by_name_column(columns: list[Column], features: Labels | None) -> list[Column]:
    """Takes a column of feature names as the index, which a polars table cannot have."""
    if features is None or not columns:
        return columns
    found = {k: labels for k, c in enumerate(columns) if (labels := _as_labels(c, features))}
    index = columns[0].row_labels
    indexed = 0 if index is None or index.integers else _matches(features, index)
    counts = {k: _matches(features, labels) for k, labels in found.items()}
    best = max(counts, key=counts.__getitem__, default=None)
    if best is None or counts[best] < max(indexed, 1):
        return columns
    # Numbers can match a few names by chance.
    numbers = columns[best].levels is None and not names_identifiers(columns[best].name)
    if numbers and 2 * counts[best] < len(found[best].names):
        return columns
    ranked = [best, *(k for k in found if k != best)]
    named = [(columns[k].name, found[k].names) for k in ranked]
    best = ranked[choose_among_reorderings(named, "codata", "make the right one the index")]
    refuse_headless(columns[best].name, features.names, found[best].names, "codata")
    return [replace(c, row_labels=found[best]) for k, c in enumerate(columns) if k != best]


def _matches(features: Labels, labels: Labels) -> int:
    found = locate(features.names, labels.names, spellings=CODATA_SPELLINGS)
    return int(np.count_nonzero(found >= 0))


def _by_name(labels: Labels, features: Labels | None, p: int) -> bool:
    """Warns where the labels look like names that cannot be used."""
    doubt, same_length = None, len(labels.names) == p
    if features is None or features.count_from_zero:
        if features is not None and set(features.names) <= set(labels.names):
            return not labels.automatic
        if not (labels.count_from_zero or labels.automatic):
            doubt = "codata names its rows, but X does not name its columns"
    elif not labels.integers:
        return True
    elif labels.count_from_zero or labels.automatic:
        if set(features.names) <= set(labels.names):
            if not (labels.automatic and same_length):
                return True
            doubt = "the columns of X are numbered in another order than the rows of codata"
        elif features.names[0].isdecimal() and is_called_from_r():
            doubt = "reticulate drops integer row names (see as.character), and codata has no names"
    elif features.names[0].isdecimal() or not set(features.names).isdisjoint(labels.names):
        return True
    elif labels.titled or (np.diff(np.array(labels.names, dtype=float)) < 0).any():
        doubt = "the rows of codata have numbers for labels, which are not the names in X"
    if doubt and same_length:
        note(
            f"{doubt}, so they are matched by position; give both the same names (in a Pipeline, "
            'with set_output(transform="pandas")), or pass arrays if the order is right'
        )
    return False


def _rows(column: Column, features: Labels | None, p: int) -> Indices | None:
    labels = column.row_labels
    if labels is None or not _by_name(labels, features, p) or features is None:
        return None
    if labels.names == features.names:
        return np.arange(p)
    once = "keep one row for each"
    rows = rows_of(features.names, labels.names, "codata", once, spellings=CODATA_SPELLINGS)
    check_coverage(rows, features.names, labels.names, "codata")
    return rows


def align_features(columns: list[Column], features: Labels | None, p: int) -> list[Column]:
    """With a row for each of X's p features."""
    aligned, orders = [], dict[Labels | None, Indices | None]()
    for column in columns:
        labels, length = column.row_labels, len(column.values)
        if labels not in orders:
            orders[labels] = _rows(column, features, p)
        rows = orders[labels]
        if labels is not None and length != len(labels.names):
            raise ValueError(f"codata column {column.name!r} differs in length from the others")
        if rows is None and length != p:
            raise ValueError(
                f"codata column {column.name!r} has {length} rows, but X has {p} features; "
                "give a row per feature, or name the features in both X and codata"
            )
        rows = np.arange(p) if rows is None else rows
        aligned.append(column.take(rows))
        if (infinite := np.isinf(aligned[-1].values)).any():
            raise ValueError(
                f"codata column {column.name!r} has an infinite value at row "
                f"{rows[infinite].min()}; replace it with a large number, or NaN"
            )
    return aligned
