"""Co-data in every accepted form, matched to the features and coded."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from infhs._data.annotation import annotation_reasons, holds_positions, names_chromosomes
from infhs._data.codata.coding import Codata, Given, assemble, code_source, intercept
from infhs._data.codata.gene_sets import GeneSets, split_off_sets
from infhs._data.codata.rows import align_features, index_by_name_column
from infhs._data.codata.shared import SharedCodata, SharedEffects
from infhs._data.columns import Column, read_columns
from infhs._data.names import Labels, name_of
from infhs._support.checks import preview
from infhs._support.reporting import note
from infhs._support.types import Indices, Names

# Of more sets, most have no effect. And more columns than a few are named in a note, as some may be
# unmeant.
_MOST_PLAIN_SETS, _FEW_COLUMNS = 30, 4


class CodataCoding(NamedTuple):
    """How a prior wants its co-data."""

    intercept: bool
    curves: bool = False
    shared: SharedEffects | None = None


def _chromosomes_as_labels(column: Column) -> Column:
    if column.levels is not None or not names_chromosomes(column.name):
        return column
    note(f"codata column {column.name!r} numbers the chromosomes, so it is read as labels")
    numbers = np.unique(column.values[~np.isnan(column.values)])
    codes = np.where(np.isnan(column.values), np.nan, numbers.searchsorted(column.values))
    return replace(column, values=codes, levels=tuple(map(name_of, numbers)))


def _listed(reasons: dict[str, str]) -> str:
    return ", ".join(f"{name!r} ({reason})" for name, reason in list(reasons.items())[:20])


def _uninformative_reasons(given: Mapping[str, Given]) -> dict[str, str]:
    reasons = {}
    for name, column in given.items():
        if isinstance(column, Column) and len(column.values) > 1:
            if np.isnan(column.values).all() or np.ptp(column.values) == 0:
                reasons[name] = "constant"
            elif holds_positions(column):
                reasons[name] = "positions in the genome; a distance can be co-data"
    return reasons


def without_annotation(
    columns: list[Column], where: object, remedy: str, alone: bool
) -> list[Column]:
    """If the columns are `alone`, some must be left."""
    reasons = annotation_reasons(columns)
    if reasons and alone and len(reasons) == len(columns):
        raise ValueError(f"{where} holds nothing but annotation: {_listed(reasons)}; {remedy}")
    if reasons:
        note(f"{where}: skipped as annotation: {_listed(reasons)}; {remedy}")
    return [_chromosomes_as_labels(c) for c in columns if c.name not in reasons]


def informative_columns(columns: list[Column], where: object, remedy: str) -> list[Column] | None:
    """With one note of what is used and what is not. None if nothing would be left."""
    reasons = _uninformative_reasons({x.name: x for x in columns}) | annotation_reasons(columns)
    if not (used := [column for column in columns if column.name not in reasons]):
        return None
    if reasons or (len(used) > _FEW_COLUMNS and not all(column.chosen for column in used)):
        names = preview([column.name for column in used], 20)
        skipped = f", and these are skipped as annotation: {_listed(reasons)}" * bool(reasons)
        note(
            f"{where}: {'each of ' * (len(used) > 1)}{names} is used as co-data{skipped}; {remedy}"
        )
    return list(map(_chromosomes_as_labels, used))


def uninformative(given: Mapping[str, Given]) -> list[str]:
    """The columns that cannot tell features apart, or tell only where they lie."""
    if reasons := _uninformative_reasons(given):
        note(f"codata: skipped as no co-data: {_listed(reasons)}")
    return list(reasons)


def read_sources(
    codata: Any, features: Labels | None, p: int, kept: Indices, wanted: Names = ()
) -> dict[str, Given]:
    """For the `kept` ones among X's p features. A `wanted` column is never taken for annotation."""
    if codata is None:
        return {}
    if isinstance(codata, list | tuple) and (not codata or any(np.ndim(z) == 2 for z in codata)):
        matrices = [read_columns(matrix, "codata", f"Z{d}_") for d, matrix in enumerate(codata)]
        return {
            f"Z{d}": [column.take(kept) for column in align_features(columns, features, p)]
            for d, columns in enumerate(matrices)
        }
    table, sets = split_off_sets(codata, features, p)
    columns = index_by_name_column(read_columns(table, "codata", "z"), features)
    columns = align_features(columns, features, p)
    remedy = "names match only if X has them too, and a categorical column is used as groups"
    own = [column for column in columns if column.name in wanted]
    others = [column for column in columns if column.name not in wanted]
    own += without_annotation(others, "codata", remedy, not (sets or own))
    sources: dict[str, Given] = {column.name: column.take(kept) for column in own}
    return sources | {name: replace(x, membership=x.membership[kept]) for name, x in sets.items()}


def read_codata(
    codata: Any,
    features: Labels | None,
    p: int,
    kept: Indices,
    coding: CodataCoding,
    sparse_sets: bool,
) -> tuple[Codata, SharedCodata | None]:
    """The sources whose effects a fit has to learn, and those whose effects are given."""
    if not len(kept) or (codata is None and not coding.shared):
        return assemble([], len(kept), False), None
    given = read_sources(codata, features, p, kept, coding.shared.sources if coding.shared else ())
    shared = coding.shared.applied_to(given, len(kept)) if coding.shared else None
    given = {k: x for k, x in given.items() if not (shared and k in shared.effects.sources)}
    skipped = {list(given).index(name): name for name in uninformative(given)}
    given = {name: x for name, x in given.items() if name not in skipped.values()}
    large = {
        name: replace(x, names=tuple(f"{name}={own}" for own in x.names))
        for name, x in given.items()
        if sparse_sets and isinstance(x, GeneSets) and len(x.names) > _MOST_PLAIN_SETS
    }
    sources = [
        code_source(name, x, coding.curves) for name, x in given.items() if name not in large
    ]
    are_matrices = isinstance(codata, list | tuple) and all(type(x) is list for x in given.values())
    if added := coding.intercept and not are_matrices and bool(given or not skipped):
        sources.insert(0, intercept(len(kept)))
    return replace(
        assemble(sources, len(kept), added), sparse_sets=tuple(large.values()), skipped=skipped
    ), shared
