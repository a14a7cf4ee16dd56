"""From the files that `qtl` names to a window for each gene."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from infhs._cli.annotation import read_annotation
from infhs._cli.genome import Genome
from infhs._cli.qtl.expression import Places, read_expression
from infhs._cli.qtl.missing_codes import without_missing_codes
from infhs._cli.study import reading_of
from infhs._cli.tables.features import Axis, FeatureTable
from infhs._cli.tables.mixed import read_mixed
from infhs._cli.tables.reading import Reading, matches_any
from infhs._cli.tables.values import check_samples, take_values
from infhs._data.columns import Column
from infhs._data.covariates import CovariateCoding
from infhs._data.genotypes.cohorts import read_cohort
from infhs._data.genotypes.variants import Variants
from infhs._data.joins import Key, best_join, rows_of
from infhs._data.leaks import leaked_features
from infhs._data.storage.arrays import Dense
from infhs._data.storage.dosages import Dosages
from infhs._support.checks import counted, preview
from infhs._support.reporting import note
from infhs._support.types import Indices
from infhs._workflows.many.genes import DISTANCE, Window

_FEWEST_SAMPLES = 10  # fewer in common are a sign that the identifiers differ
_SKIP = "leave those samples out with --skip"


class Study(NamedTuple):
    samples: list[str]
    variants: Variants
    genes: list[str]
    symbols: dict[str, str]  # of the genes that have one
    places: Places
    windows: dict[str, Window]  # of the genes that have variants

    @property
    def n_samples(self) -> int:
        return len(self.samples)


def _genotyped(table: FeatureTable, key: Key) -> tuple[Axis, Indices]:
    """The samples that both files have, and their places among the genotypes."""
    samples, path = table.samples, table.grid.path
    rows = rows_of(samples.names, key.labels, key.path, "give each sample a name of its own")
    both = np.flatnonzero(rows >= 0)
    if len(both) < _FEWEST_SAMPLES:
        raise ValueError(
            f"{path} ({preview(samples.names, 3)}) and {key.path} ({preview(key.labels, 3)}) have "
            f"{counted(len(both), 'sample')} in common, which is too few; spell them alike"
        )
    if absent := samples.take(np.flatnonzero(rows < 0)).names:
        note(f"left out {counted(len(absent), 'sample')} without genotypes: {preview(absent)}")
    if spare := len(key.labels) - len(both):
        note(f"left out {counted(spare, 'sample')} of {key.path} that {path} lacks")
    return samples.take(both), rows[both]


def _read_covariates(args: Namespace, reading: Reading, samples: list[str]) -> dict[str, Column]:
    table = read_mixed(args.covariates, reading, "samples")
    own = [Key(args.expression, "", samples)]
    header = [Key(table.path, "header", table.header[1:])]
    if best_join(own, header).shared > best_join(own, table.keys).shared:
        table = table.transposed()
    rows, columns = table.rows_for(own, f"add them, or {_SKIP}"), {}
    categorical = {name.casefold() for name in args.categorical}
    for k in table.data_columns():
        name = table.header[k]
        table.find(name, "its names")
        column = table.column(k, rows, name.casefold() in categorical, coded=True)
        table.refuse_missing(rows, k, column, f"complete it, or {_SKIP}")
        columns[name] = replace(column, chosen=True)
    if len(CovariateCoding.learn(list(columns.values())).names) + 3 > len(samples):
        raise ValueError(f"{table.path} has too many covariates for {len(samples)} samples")
    return columns


def _unwanted(
    variants: Variants, dosages: Dosages, rows: Indices, covariates: list[Column], args: Namespace
) -> list[int]:
    """The variants that are skipped, or are covariates, as in a conditional analysis."""
    names, patterns = variants.names, tuple(args.skip)
    skipped = [j for j, name in enumerate(names) if matches_any(name, patterns)] if patterns else []
    taken = {column.name.casefold() for column in covariates}
    alike = [j for j, name in enumerate(names) if name.casefold() in taken]
    X = Dense(dosages.read(rows, np.array(alike, np.int64)))
    leaked = [alike[k] for k in leaked_features(X, [names[j] for j in alike], covariates)]
    for found, why in ((skipped, "--skip asks"), (leaked, "covariates")):
        if found:
            said = preview([names[j] for j in found])
            note(f"{args.genotypes}: skipped {len(found):,} as {why}: {said}")
    return skipped + leaked


def read_study(args: Namespace, scratch: Path) -> Study:
    reading = reading_of(args)
    dosages, variants, keys = read_cohort(args.genotypes, scratch)
    table, places, symbols = read_expression(args, reading, keys)
    check_samples(table)
    samples, rows = _genotyped(table, table.partner or keys[0])
    expression = take_values(table, samples, table.features, None).toarray().T
    if not reading.missing:
        expression = without_missing_codes(expression, table.features.names, args.expression)
    covariates = _read_covariates(args, reading, samples.names) if args.covariates else {}
    placed = np.flatnonzero(~np.isnan(places.first))
    chromosomes, *ends = places.take(placed)
    genome, genes, windows = Genome(variants, chromosomes), table.features.names, {}
    annotation = read_annotation(args, reading, variants, genome, (DISTANCE,))
    first, last = (x.astype(np.int64) for x in ends)
    where = args.genes or args.expression
    starts, stops = genome.between(chromosomes, first - args.window, last + args.window, where)
    unwanted = _unwanted(variants, dosages, rows, list(covariates.values()), args)
    is_wanted = ~np.isin(genome.order, unwanted)
    for k in range(len(placed)):
        near: slice | Indices = slice(starts[k], stops[k])
        if not is_wanted[near].any():
            continue
        if not is_wanted[near].all():
            near = starts[k] + np.flatnonzero(is_wanted[near])
        windows[genes[placed[k]]] = Window(
            dosages=dosages,
            samples=rows,
            expression=expression[placed[k]],
            covariates=covariates,
            span=(int(first[k]), int(last[k])),
            variants=genome.order[near],
            positions=genome.positions[near],
            annotation={name: replace(x, values=x.values[near]) for name, x in annotation.items()},
        )
    if not windows:
        raise ValueError(
            f"no gene has a variant within {args.window:,} bases; check that {where} and "
            f"{args.genotypes} have the same genome build, or raise --window"
        )
    return Study(samples.names, variants, genes, symbols, places, windows)
