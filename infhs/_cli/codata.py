"""The co-data's files as columns with a row per feature."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from infhs._cli.tables.mixed import MixedTable
from infhs._cli.tables.reading import matches_any
from infhs._cli.tables.values import distinct_names, first_of_each, group_means
from infhs._cli.tables.variant_rows import variants_in
from infhs._data.annotation import names_chromosomes
from infhs._data.codata.gene_sets import match_sets, read_gmt
from infhs._data.codata.reading import informative_columns, without_annotation
from infhs._data.codata.rows import CODATA_SPELLINGS, check_coverage
from infhs._data.columns import Column
from infhs._data.genotypes.variants import Variants, find_variants
from infhs._data.joins import Key, join_keys
from infhs._data.names import locate, refuse_repeats
from infhs._support.types import Indices


def is_gmt(path: Path) -> bool:
    return ".gmt" in (suffix.lower() for suffix in path.suffixes[-2:])


def _chosen(table: MixedTable, patterns: list[str]) -> list[int]:
    if not patterns:
        return table.data_columns()
    chosen: list[int] = []
    for pattern in patterns:
        found = [k for k, name in enumerate(table.header) if matches_any(name, (pattern,))]
        chosen += found or [table.find(pattern, "--codata-columns")]
    return list(dict.fromkeys(chosen))


def _by_name(features: list[str], labels: list[str], where: Path) -> tuple[Indices, list[str]]:
    if labels == features or sorted(labels) == sorted(features):
        # Features that share a name are told apart by their order in both files.
        labels, features = distinct_names(labels), distinct_names(features)
    first, _ = first_of_each(labels)
    found = locate(features, [labels[i] for i in first], where, CODATA_SPELLINGS)
    return np.append(first, -1)[found], labels


def _by_variant(wanted: Variants, found: Variants, where: Path) -> tuple[Indices, list[str]]:
    at, is_same = find_variants(wanted, found, where, CODATA_SPELLINGS)
    fields = found.names, found.chromosomes, found.positions.tolist(), found.other, found.counted
    labels = [" ".join(map(str, filter(None, x))) for x in zip(*fields, strict=True)]
    # Rows that nothing tells apart are no repeats if each has a variant of its own.
    has_own = len(np.unique(at[is_same])) == len(labels)
    return np.where(is_same, at, -1), distinct_names(labels) if has_own else labels


def _rows(
    table: MixedTable, features: list[str] | Variants, source: Path
) -> tuple[Indices, list[str]]:
    """Each feature's first row, and the rows' names."""
    names = list(features.names) if isinstance(features, Variants) else features
    own = [Key(source, "features", names)]
    table.key = key = join_keys(own, table.keys_with_repeats(), CODATA_SPELLINGS)[1]
    if isinstance(features, Variants) and (found := variants_in(table, key.labels)):
        rows, labels = _by_variant(features, found, table.path)
    else:
        rows, labels = _by_name(names, key.labels, table.path)
    check_coverage(rows, tuple(names), tuple(labels), table.path)
    if table.reading.duplicates == "keep":
        refuse_repeats(rows, labels, table.path, "choose a rule with --duplicates first or mean")
    return rows, labels


def read_table(
    table: MixedTable, features: list[str] | Variants, source: Path, args: Namespace, alone: bool
) -> list[Column]:
    rows, labels = _rows(table, features, source)
    categorical = {name.casefold() for name in args.categorical}
    group, columns = first_of_each(labels)[1], []
    for k in _chosen(table, args.codata_columns):
        name = table.header[k]
        if not name or table.header.count(name) > 1:
            raise ValueError(
                f"{table.path}, column {k + 1}: it has no name of its own; give it one"
            )
        asked = name.casefold() in categorical
        column = table.column(k, rows, asked or names_chromosomes(name))
        if table.reading.duplicates == "mean" and column.levels is None:
            used = np.where(np.isin(group, group[rows[rows >= 0]]), np.arange(len(group)), -1)
            means = group_means(table.column(k, used).values, group)
            column = replace(column, values=np.where(rows >= 0, means[group[rows]], np.nan))
        columns.append(replace(column, chosen=asked or bool(args.codata_columns)))
    remedy = "--codata-columns chooses the columns to use"
    informative = informative_columns(columns, table.path, remedy)
    return informative or without_annotation(columns, table.path, remedy, alone)


def read_sources(table: MixedTable | None, features: list[str], args: Namespace) -> dict[str, Any]:
    files = [path for path in [args.codata] if path and is_gmt(path)] + args.gene_sets
    columns = read_table(table, features, args.features, args, alone=not files) if table else []
    sources: dict[str, Any] = {column.name: column for column in columns}
    for path in files:
        name = distinct_names([*sources, path.name.split(".gmt")[0]])[-1]
        sources[name] = match_sets(read_gmt(path, features, args.encoding), features, path)
    return sources
