"""The genes' expression, and where each gene starts."""

from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from infhs._cli.qtl.places import Places, read_gene_file
from infhs._cli.tables.features import FeatureTable, read_features, read_phenotype_bed
from infhs._cli.tables.numeric import read_grid
from infhs._cli.tables.reading import Reading
from infhs._data.annotation import names_locus
from infhs._data.joins import Key
from infhs._data.names import repeated
from infhs._support.checks import preview

__all__ = ["Places", "read_expression"]


class Expression(NamedTuple):
    table: FeatureTable
    places: Places
    symbols: dict[str, str]  # by the genes' names, where `--genes` has them


def _with_genes(args: Namespace, reading: Reading, samples: list[Key]) -> Expression:
    genes = read_gene_file(args.genes, reading)
    table = read_features(args.expression, reading, samples, genes.keys)
    names = Key(args.expression, "genes", table.features.names)
    return Expression(table, genes.places_of(names), genes.symbols_of(names))


def _as_bed(path: Path, reading: Reading, samples: list[Key]) -> Expression:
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
    places = Places.of(grid.text[0], (np.minimum(start + 1, end), end), strands, path)
    return Expression(table, places.take(table.features.at), {})


def read_expression(args: Namespace, reading: Reading, samples: list[Key]) -> Expression:
    if args.genes:
        found = _with_genes(args, reading, samples)
    else:
        found = _as_bed(args.expression, reading, samples)
    if twice := repeated(found.table.features.names):
        raise ValueError(f"{args.expression} has {preview(twice)} more than once; rename them")
    return found
