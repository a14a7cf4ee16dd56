"""A file of summary statistics, held compactly: its text stays in Arrow's arrays."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from infhs._cli.finemap.blocks import GwasVcf, open_long_table
from infhs._cli.finemap.cells import Cells
from infhs._cli.finemap.columns import EFFECT, MEANINGS, find_columns
from infhs._data.genotypes.variants import Variants
from infhs._data.loci import place_in
from infhs._support.checks import counted, preview
from infhs._support.reporting import note, warn
from infhs._support.types import Floats, Indices

_ADDITIVE = "ADD"  # PLINK and REGENIE also have rows for covariates, and for other models


@dataclass
class Labelled:
    """A column with few distinct values."""

    labels: list[str]
    codes: Indices

    def encode(self, cells: Any) -> Indices:
        """Adds any new labels."""
        found, known = cells.dictionary_encode(), {x: k for k, x in enumerate(self.labels)}
        codes = [known.setdefault(x, len(known)) for x in found.dictionary.to_pylist()]
        self.labels[:] = known
        return np.array(codes, np.int32)[found.indices.to_numpy()]


@dataclass
class Summary:
    """The rows that have a z. A position of 0 is unknown, and so is an empty text."""

    path: Path
    text: Any  # a table of "name", "effect" and "other"
    chromosomes: Labelled
    traits: Labelled
    positions: Indices
    z: Floats
    se: Floats
    n: Floats
    without_z: int  # further rows
    allele_column: str  # of the effect allele, if there is one

    def cells(self, column: str, rows: Indices) -> list[str]:
        """Arrow would join all of a column's chunks, to take a few cells from them."""
        order, found, start = np.argsort(rows, kind="stable"), list[str](), 0
        ascending = rows[order]
        for chunk in self.text[column].chunks:
            own = ascending[slice(*ascending.searchsorted([start, start + len(chunk)]))]
            found += chunk.take(own - start).to_pylist() if len(own) else []
            start += len(chunk)
        return [found[k] for k in np.argsort(order).tolist()]

    def variants(self, rows: Indices) -> Variants:
        names, effect, other = (self.cells(x, rows) for x in ("name", "effect", "other"))
        chromosomes = [self.chromosomes.labels[k] for k in self.chromosomes.codes[rows].tolist()]
        names, positions = [x or "." for x in names], self.positions[rows].tolist()
        fields = names, chromosomes, positions, effect, other
        return Variants.of(list(zip(*fields, strict=True)))


def _blocks(args: Namespace) -> Iterator[Cells]:
    """Of the rows for the additive model, and for the trait that is asked for."""
    table = open_long_table(args.summary, args.encoding, args.trait)
    flags = {role: getattr(args, f"{role}_column".replace("-", "_")) for role in MEANINGS}
    places = find_columns(table.header, {k: x for k, x in flags.items() if x}, args.summary)
    titles, test = {role: table.header[k] for role, k in places.items()}, None
    if args.trait and "trait" not in places and not isinstance(table, GwasVcf):
        raise ValueError(f"{args.summary} has no column of traits; name it with --trait-column")
    if EFFECT not in places:
        note(
            f"{args.summary} names no effect allele, so that is taken to be the second in a name "
            "such as chr1_1000_A_G, or else the one that the panel counts"
        )
    for block in table.blocks(list(places.values())):
        columns = dict(zip(places, block, strict=True))
        if "test" in columns:
            kinds = columns["test"].unique().to_pylist()
            if not (test or any(x.startswith(_ADDITIVE) for x in kinds)):
                note(f"{args.summary} has the test {kinds[0]!r}, but the LD is of allele counts")
            test = test or (_ADDITIVE if _ADDITIVE in kinds else kinds[0])
        for role, wanted in (("test", test), ("trait", args.trait)):
            if wanted and role in columns:
                is_wanted = pc.equal(columns[role], wanted)
                columns = {k: x.filter(is_wanted) for k, x in columns.items()}
        decimal = args.decimal or table.decimal
        if len(cells := Cells(args.summary, columns, titles, decimal, tuple(args.missing))):
            yield cells


def _described(cells: Cells) -> tuple[Any, Any, Floats]:
    """The text, chromosomes and positions. A name such as 1:1000:G:A gives what columns do not."""
    names, (effect, other) = cells.names(), cells.alleles()
    chromosomes, positions = cells.text("chromosome"), cells.positions()
    lacks_place, lacks_alleles = "position" not in cells.columns, EFFECT not in cells.columns
    if (lacks_place or lacks_alleles) and pc.any(pc.match_substring_regex(names, "[:_]")).as_py():
        places = [place_in(name) or ("", 0, "", "") for name in names.to_pylist()]
        own_chromosomes, own_positions, references, alternatives = zip(*places, strict=True)
        if lacks_place:
            chromosomes, positions = pa.array(own_chromosomes), np.array(own_positions)
        if lacks_alleles:
            effect, other = pa.array(alternatives), pa.array(references)
    positions[pc.equal(chromosomes, "").to_numpy(zero_copy_only=False)] = 0
    return pa.table({"name": names, "effect": effect, "other": other}), chromosomes, positions


def _sizes(n: Floats, rows: int, args: Namespace) -> Floats:
    if args.n is not None and args.n in (rows, len(n)):
        raise ValueError(
            f"--n is {args.n:,}, which is the number of variants in {args.summary}; give the "
            "number of people in the study, with 1 added if it is the same"
        )
    if args.n is None and not (is_known := np.isfinite(n) & (n > 0)).any():
        raise ValueError(f"{args.summary} does not say how many people the study had; pass --n")
    if args.n is None:
        n[~is_known] = np.median(n[is_known])
    return n if args.n is None else np.full_like(n, args.n)


def read_summary(args: Namespace) -> Summary:
    chromosomes, traits = (Labelled([], np.empty(0, np.int32)) for _ in range(2))
    texts, numbers, rows, infinite = [], list[list[Any]]([] for _ in range(6)), 0, list[str]()
    disagreeing = 0
    for cells in _blocks(args):
        (z, se), (text, own_chromosomes, positions) = cells.z_and_se(), _described(cells)
        z, unlike_p = cells.checked_by_p(z)
        rows, disagreeing, has_z = rows + len(z), disagreeing + unlike_p, np.isfinite(z)
        allele_column = cells.titles.get(EFFECT, "")
        named = zip(
            text["name"].filter(np.isinf(z)).to_pylist(), positions[np.isinf(z)], strict=True
        )
        infinite += [name or f"{position:.0f}" for name, position in named]
        texts.append(text.filter(has_z))
        codes = chromosomes.encode(own_chromosomes), traits.encode(cells.text("trait"))
        rough = (x.astype(np.float32) for x in (se, cells.sizes()))
        block: Any = *codes, positions.astype(np.int64), z, *rough
        for column, values in zip(numbers, block, strict=True):
            column.append(values[has_z])
    if not sum(map(len, texts)):
        whose = f" of the trait {args.trait!r}" * bool(args.trait)
        raise ValueError(f"{args.summary} has no row{whose} that gives a z-score")
    if infinite:
        warn(
            UserWarning(
                f"left out {counted(len(infinite), 'variant')} whose p is written as 0, which "
                f"gives no z: {preview(infinite)}. They are the strongest, so their loci's sets "
                "are in doubt; give their standard errors, or p in full"
            )
        )
    if disagreeing:
        warn(
            UserWarning(
                f"in {counted(disagreeing, 'row')} of {args.summary}, z is far from that of the "
                "p-value; check that the standard error is on the scale of the effect, or name the "
                "right columns with --z-column, --beta-column and --se-column"
            )
        )
    joined: Iterator[Any] = (np.concatenate(numbers.pop(0)) for _ in range(len(numbers)))
    chromosomes.codes, traits.codes, positions, z, se, n = joined
    text, n = pa.concat_tables(texts), _sizes(n, rows, args)
    return Summary(
        args.summary, text, chromosomes, traits, positions, z, se, n, rows - len(z), allele_column
    )
