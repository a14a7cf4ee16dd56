"""The genes' expression, and where each gene starts."""

import re
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from infhs._inputs.annotation import names_chromosomes, names_locus
from infhs._inputs.joins import Key, join_keys, rows_of
from infhs._inputs.missing import is_missing
from infhs._inputs.names import repeated
from infhs._support.checks import preview
from infhs._support.types import Floats
from infhs._tables.features import FeatureTable, read_features, read_phenotype_bed
from infhs._tables.mixed import MixedTable, read_mixed
from infhs._tables.numeric import read_grid
from infhs._tables.reading import Reading
from infhs._tables.regions import is_regions, read_regions

_TSS = re.compile(r"tss([ _]?pos(ition)?)?|pos(ition)?|transcription[ _]start[ _]site.*", re.I)
_START = re.compile(r"(gene|tx|chrom)?[ _]?start([ _]position| \(bp\))?|left|s1", re.I)
_END = re.compile(r"(gene|tx|chrom)?[ _]?(end|stop)([ _]position| \(bp\))?|right|s2", re.I)
_STRAND = re.compile(r"strand", re.I)


class Places(NamedTuple):
    """Each gene's start, or both its ends if the strand is unknown. NaN if it has no place."""

    chromosomes: list[str]
    first: Floats
    last: Floats

    @classmethod
    def of(
        cls, chromosomes: list[str], first: Floats, last: Floats, strands: list[str]
    ) -> "Places":
        plus, minus = (np.isin(strands, x) for x in (("+", "1", "+1"), ("-", "-1")))
        first, last = np.minimum(first, last), np.maximum(first, last)
        first = np.where(list(map(is_missing, chromosomes)), np.nan, first)
        return cls(
            chromosomes, np.where(minus, last + 0 * first, first), np.where(plus, first, last)
        )

    def take(self, rows: np.ndarray) -> "Places":
        """A row of -1 has no place."""
        first, last = (np.append(x, np.nan)[rows] for x in (self.first, self.last))
        return Places([self.chromosomes[k] if k >= 0 else "" for k in rows], first, last)


def _column(table: MixedTable, pattern: re.Pattern[str]) -> int | None:
    return next((k for k, name in enumerate(table.header) if pattern.fullmatch(name)), None)


def _places_in_table(table: MixedTable) -> Places:
    tss, start, end, strand = (_column(table, x) for x in (_TSS, _START, _END, _STRAND))
    chromosome = next((k for k, x in enumerate(table.header) if names_chromosomes(x)), None)
    ends = [k for k in ((start, end) if tss is None else (tss,)) if k is not None]
    if chromosome is None or not ends:
        raise ValueError(
            f"{table.path} has the columns {preview(table.header, 20)}, but needs 'chr', and 'tss' "
            "or else 'start', 'end' and 'strand'; rename them"
        )
    rows = np.arange(len(table.cells[0]))
    first, last = (table.column(k, rows) for k in (ends[0], ends[-1]))
    for column in (first, last):
        if column.levels:
            raise ValueError(f"{table.path}, column {column.name!r}: positions must be numbers")
    strands = ["."] * len(rows) if strand is None else [x.strip() for x in table.cells[strand]]
    return Places.of(list(table.cells[chromosome]), first.values, last.values, strands)


def _read_genes(path: Path, reading: Reading) -> tuple[list[Key], Places]:
    if is_regions(path):
        chromosomes, first, last, names, strands = read_regions(path, reading.encoding)
        return [Key(path, "name", names)], Places.of(
            chromosomes, first.astype(float), last.astype(float), strands
        )
    table = read_mixed(path, reading, "features")
    return table.keys, _places_in_table(table)


def _with_genes(
    args: Namespace, reading: Reading, samples: list[Key]
) -> tuple[FeatureTable, Places]:
    keys, places = _read_genes(args.genes, reading)
    table = read_features(args.expression, reading, samples, keys)
    names = table.features.names
    labels = join_keys([Key(args.expression, "genes", names)], keys)[1].labels
    rows = rows_of(names, labels, args.genes, "keep one row for each gene")
    if (rows < 0).all():
        raise ValueError(
            f"{args.genes} has {preview(labels, 3)}, and {args.expression} has "
            f"{preview(names, 3)}; use the same kind of identifier in both"
        )
    return table, places.take(rows)


def _as_bed(path: Path, reading: Reading, samples: list[Key]) -> tuple[FeatureTable, Places]:
    grid = read_grid(path, reading)
    if (
        len(grid.header) < 5
        or not all(map(names_locus, grid.header[:3]))
        or {1, 2} & set(grid.text)
    ):
        raise ValueError(
            f"{path} does not start with the columns chr, start, end and the gene, as FastQTL's "
            "and tensorQTL's BED files do; say where the genes are with --genes TABLE"
        )
    table, strands = read_phenotype_bed(grid, reading, samples)
    start, end = grid.column(1), grid.column(2)
    places = Places.of(grid.text[0], np.minimum(start + 1, end), end, strands)
    return table, places.take(table.features.at)


def read_expression(
    args: Namespace, reading: Reading, samples: list[Key]
) -> tuple[FeatureTable, Places]:
    if args.genes:
        table, places = _with_genes(args, reading, samples)
    else:
        table, places = _as_bed(args.expression, reading, samples)
    if twice := repeated(table.features.names):
        raise ValueError(f"{args.expression} has {preview(twice)} more than once; rename them")
    return table, places
