"""Whether two files count the same allele of a variant."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from infhs._support.checks import counted
from infhs._support.reporting import note
from infhs._support.types import Indices, Names

Pair: TypeAlias = tuple[str, str]  # the allele that is counted, and the other
UNKNOWN = ""
# PLINK writes 0 for an allele that nobody in the file has.
_UNKNOWN_CODES = frozenset([UNKNOWN, "0", ".", "N"])
_COMPLEMENT = {"A": "T", "C": "G", "G": "C", "T": "A"}


class Alleles(NamedTuple):
    counted: Names
    other: Names | None  # a .raw file may not say, and nor do older models

    def pairs(self) -> list[Pair]:
        return list(zip(self.counted, self.other or [UNKNOWN] * len(self.counted), strict=True))

    def take(self, index: Any) -> "Alleles":
        at = np.arange(len(self.counted))[index].tolist()
        other = self.other and tuple(map(self.other.__getitem__, at))
        return Alleles(tuple(map(self.counted.__getitem__, at)), other)


class Relation(NamedTuple):
    """On each strand: 1 if the same allele is counted, -1 if the other is, 0 if they disagree."""

    same_strand: int
    other_strand: int
    is_whole: bool  # no allele is unknown
    is_indel: bool

    @property
    def rank(self) -> tuple[bool, bool, bool]:
        """Of several candidates, the highest is the same variant."""
        return bool(self.same_strand), bool(self.other_strand), self.is_whole


def _orientation(fitted: Sequence[str], found: Sequence[str]) -> int:
    """An unknown allele can be any but the one beside it."""

    def agree(first: Sequence[str], second: Sequence[str]) -> int:
        """How many alleles they are seen to share, or -1 if they cannot be the same pair."""
        pairs = list(zip(first, second, strict=True))
        clash = any(a and b and a != b for a, b in pairs)
        crossed = any(a and a == b for a, b in zip(first, second[::-1], strict=True))
        return -1 if clash or crossed else sum(bool(a and b) for a, b in pairs)

    same, swapped = agree(fitted, found), agree(fitted, found[::-1])
    return 0 if max(same, swapped) < 0 else 1 if same >= swapped else -1


@cache
def relation(fitted: Pair, found: Pair) -> Relation:
    own, theirs = (
        [UNKNOWN if x.upper() in _UNKNOWN_CODES else x.upper() for x in pair]
        for pair in (fitted, found)
    )
    is_snp = all(x in _COMPLEMENT for x in own + theirs if x)
    other = _orientation(own, [_COMPLEMENT.get(x, x) for x in theirs]) if is_snp else 0
    is_indel = all(own + theirs) and len(own[0]) != len(own[1])
    return Relation(_orientation(own, theirs), other, all(own + theirs), is_indel)


def orientations(fitted: Sequence[Pair], found: Sequence[Pair], where: object) -> Indices:
    """1 where the same allele is counted, -1 where the other is, and 0 where they disagree or the
    strand cannot be told. A/T and C/G variants are taken to be on the strand of the rest."""
    relations = list(map(relation, fitted, found))
    kinds = Counter(relations)
    turned = sum(k for x, k in kinds.items() if x.other_strand and not x.same_strand and x.is_whole)
    kept = sum(k for x, k in kinds.items() if x.same_strand and not x.other_strand and x.is_whole)

    def sign(x: Relation) -> int:
        if not turned:
            return x.same_strand
        if x.same_strand * x.other_strand >= 0:
            return x.same_strand or x.other_strand
        return 0 if kept else x.other_strand

    signs = np.array(list(map({x: sign(x) for x in kinds}.get, relations)), np.int64)
    if turned:
        note(f"{where} has {counted(turned, 'variant')} on the other strand than the fit did")
    if swapped := int(np.count_nonzero(signs < 0)):
        note(
            f"{where} counts another allele than the fit did for {counted(swapped, 'variant')}, "
            "whose counts are taken from 2"
            + ". That is right only if both are on the same strand"
            * (not kept + turned)
        )
    return signs
