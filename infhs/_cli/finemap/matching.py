"""The loci's variants in the panel, by the rule that `predict` follows."""

from argparse import Namespace
from collections import defaultdict
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from infhs._cli.finemap.loci import Span
from infhs._cli.finemap.summary import Summary
from infhs._cli.genome import Genome
from infhs._data.genotypes.alleles import relation
from infhs._data.genotypes.variants import Variants, match_variants
from infhs._support.checks import preview
from infhs._support.reporting import collecting_warnings, warn
from infhs._support.types import Indices

# Of the variants of whichever file has fewer. On two builds, about one in a thousand agree.
_LEAST_MATCHED = 0.05


class Fate(IntEnum):
    OUTSIDE, MATCHED, ABSENT, OTHER_ALLELES, AMBIGUOUS, REPEATED = range(6)


WHY_DROPPED = {
    Fate.ABSENT: "not in the panel",
    Fate.OTHER_ALLELES: "with other alleles in the panel",
    Fate.AMBIGUOUS: "of ambiguous strand",
    Fate.REPEATED: "repeated",
}


class Matching(NamedTuple):
    """For each row of the summary."""

    fate: Indices
    at: Indices  # in the panel
    sign: Indices  # -1 where the panel counts the other allele
    is_palindrome: Indices  # A/T or C/G, whose strand the alleles do not show

    def sentence(self, without_z: int) -> str:
        is_matched, counts = self.fate == Fate.MATCHED, np.bincount(self.fate, minlength=len(Fate))
        flipped, ambiguous = (
            np.sum(x & is_matched) for x in (self.sign < 0, self.is_palindrome > 0)
        )
        dropped = [f"{counts[x]:,} {why}" for x, why in WHY_DROPPED.items() if counts[x]]
        return (
            f"Of the loci's {counts[1:].sum():,} variants, {counts[Fate.MATCHED]:,} were matched "
            f"in the panel and {counts[Fate.ABSENT :].sum():,} dropped"
            + f" ({', '.join(dropped)})"
            * bool(dropped)
            + f". Of those matched, {flipped:,} were flipped, and {ambiguous:,} are ambiguous (A/T "
            "or C/G) and were taken to be on the strand of the rest."
            + f" Rows of the file that give no z: {without_z:,}."
            * bool(without_z)
        )


def _match_rows(
    summary: Summary, rows: Indices, panel: Variants, near: Indices, found: Matching
) -> None:
    """A variant that several rows describe, as for several traits, is looked for once."""
    own, distinct = summary.variants(rows), dict[tuple[object, ...], int]()
    keys = zip(own.names, own.positions.tolist(), own.counted, own.other, strict=True)
    first = np.array([distinct.setdefault(key, k) for k, key in enumerate(keys)])
    leaders, back = np.unique(first, return_inverse=True)
    own, theirs = own.take(leaders), panel.take(near)
    with collecting_warnings():  # they speak of a fit, and the counts say it all
        at, sign = match_variants(own, theirs, "the panel")
    pairs, their_pairs = own.alleles.pairs(), theirs.alleles.pairs()
    relations = (relation(pair, their_pairs[k]) for pair, k in zip(pairs, at.tolist(), strict=True))
    is_palindrome = np.array([x.same_strand * x.other_strand < 0 and x.is_whole for x in relations])
    kinds = [Fate.MATCHED, Fate.ABSENT, Fate.AMBIGUOUS]
    fate = np.select([sign != 0, at < 0, is_palindrome], kinds, Fate.OTHER_ALLELES)
    for column, values in zip(found, (fate, near[at], sign, is_palindrome), strict=True):
        column[rows] = values[back]


def _mark_repeats(summary: Summary, rows: Indices, found: Matching) -> None:
    """Of a trait's rows for one variant, the first with the most people is used."""
    rows = rows[found.fate[rows] == Fate.MATCHED]
    rows = rows[np.lexsort((-summary.n[rows], found.at[rows], summary.traits.codes[rows]))]
    is_repeat = (np.diff(found.at[rows]) == 0) & (np.diff(summary.traits.codes[rows]) == 0)
    found.fate[rows[1:][is_repeat]] = Fate.REPEATED
    if (is_repeat & (np.abs(np.diff(summary.z[rows] * found.sign[rows])) > 1)).any():
        warn(
            UserWarning(
                f"{summary.path} has rows for one variant whose z differ, and only that with the "
                "most people is used; if it holds several traits, name their column with "
                "--trait-column"
            )
        )


def match_loci(summary: Summary, spans: list[Span], panel: Variants, args: Namespace) -> Matching:
    """A chromosome at a time, which bounds the memory."""
    kinds: Any = np.int8, np.int32, np.int8, np.int8
    found = Matching(*(np.zeros(len(summary.z), kind) for kind in kinds))
    chromosomes, (first, last) = (
        [x.chromosome for x in spans],
        np.transpose([x[3:5] for x in spans]),
    )
    genome, by_chromosome, possible = Genome(panel, chromosomes), defaultdict(list), 0
    starts, stops = genome.between(chromosomes, first, last, args.summary)
    for span, start, stop in zip(spans, starts, stops, strict=True):
        by_chromosome[span.chromosome].append((span.rows, genome.order[start:stop]))
    for parts in by_chromosome.values():
        rows, near = (np.unique(np.concatenate(x)) for x in zip(*parts, strict=True))
        found.fate[rows], possible = Fate.ABSENT, possible + min(len(rows), len(near))
        if len(near):
            _match_rows(summary, rows, panel, near, found)
            _mark_repeats(summary, rows, found)
    if (matched := np.count_nonzero(found.fate == Fate.MATCHED)) <= _LEAST_MATCHED * possible:
        own, theirs = (
            summary.variants(spans[0].rows[:2]),
            panel.take(genome.order[starts[0] - 1 :][:2]),
        )
        raise ValueError(
            f"{matched:,} of the loci's variants in {args.summary} ({_examples(own)}) are in "
            f"{args.genotypes} ({_examples(theirs)}); check that both have the same genome build, "
            "and that the panel covers the loci"
        )
    if (others := np.count_nonzero(found.fate == Fate.OTHER_ALLELES)) > matched:
        raise ValueError(
            f"{others:,} of the loci's variants have other alleles in {args.genotypes}, and just "
            f"{matched:,} match; check the genome build and the alleles' columns. With one allele "
            "alone, both files must be on one strand"
        )
    return found


def _examples(variants: Variants) -> str:
    fields = variants.names, variants.positions, variants.counted, variants.other
    return preview(["{} at {} {}/{}".format(*x) for x in zip(*fields, strict=True)])
