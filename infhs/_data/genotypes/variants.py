"""Where variants lie, which allele each one counts, and the one rule for when two are the same."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from infhs._data.genotypes.alleles import UNKNOWN, Alleles, Pair, Relation, orientations, relation
from infhs._data.loci import common_names, place_in
from infhs._data.names import Spelling, locate
from infhs._support.checks import preview
from infhs._support.reporting import note
from infhs._support.types import Indices, Names


def variant_name(name: str, chromosome: str, position: object) -> str:
    return name if name != "." else f"{chromosome}:{position}"


class Site(NamedTuple):
    """A variant as its file has it. Several alternative alleles have commas between them."""

    name: str
    chromosome: str
    position: int
    counted: str
    other: str

    @property
    def has_two_alleles(self) -> bool:
        return "," not in self.counted and "," not in self.other


# Some variants, and a row of counts for each, from 0 to 2 and with NaN for a missing call.
Block: TypeAlias = tuple[list[Site], NDArray[np.float32]]


@dataclass(frozen=True, eq=False)
class Variants:
    names: Names
    chromosomes: Names
    positions: Indices  # counted from 1. To PLINK, 0 is unknown and a negative one is left out
    counted: Names
    other: Names

    @classmethod
    def of(cls, records: Sequence[tuple[Any, ...]]) -> Self:
        """From rows of the fields. One that is called "." takes its position as its name."""
        names = tuple(variant_name(*x[:3]) for x in records)
        chromosomes, counted, other = (tuple(x[k] for x in records) for k in (1, 3, 4))
        return cls(names, chromosomes, np.array([x[2] for x in records], np.int64), counted, other)

    @classmethod
    def without_positions(cls, names: Sequence[str], alleles: Alleles) -> Self:
        unknown, positions = (UNKNOWN,) * len(names), np.zeros(len(names), np.int64)
        return cls(tuple(names), unknown, positions, alleles.counted, alleles.other or unknown)

    def take(self, at: Indices) -> Self:
        names, chromosomes, counted, other = (
            tuple(map(x.__getitem__, at.tolist()))
            for x in (self.names, self.chromosomes, self.counted, self.other)
        )
        return type(self)(names, chromosomes, self.positions[at], counted, other)

    def loci(self, common: dict[str, str]) -> list[tuple[str, int] | None]:
        places = zip(self.chromosomes, self.positions.tolist(), strict=True)
        return [(common[name], position) if position > 0 else None for name, position in places]

    @property
    def alleles(self) -> Alleles:
        return Alleles(self.counted, self.other)


# For each wanted variant, its possible places among those found.
Candidates: TypeAlias = list[Sequence[int]]


class Matches(NamedTuple):
    at: Indices  # the likeliest variant of that name or position, or -1
    is_same: NDArray[np.bool_]  # by its alleles too


def _having(wanted: Sequence[Hashable], keys: Sequence[Hashable]) -> Candidates:
    """For each wanted key, where it stands among the keys. None stands nowhere."""
    needed, places = set(wanted) - {None}, defaultdict[Hashable, list[int]](list)
    for k, key in enumerate(keys):
        if key in needed:
            places[key].append(k)
    return [places.get(key, ()) for key in wanted]


def _is_identifier(name: str) -> bool:
    """A name that is only a position is shared by all the variants there."""
    return (place := place_in(name)) is None or bool(place.reference)


def _are_renamed(
    by_name: Candidates, by_locus: Candidates, own: list[Pair], theirs: list[Pair]
) -> bool:
    """Whether the files are on one build, but a name leads away from its variant's position, as
    after snp1, snp2, ... were numbered again. On two builds a position matches only by chance."""
    is_placed = [
        any(relation(own[j], theirs[k]).same_strand for k in near)
        for j, near in enumerate(by_locus)
    ]
    misleads = (
        placed and named and not set(named) & set(near)
        for named, near, placed in zip(by_name, by_locus, is_placed, strict=True)
    )
    return 2 * sum(is_placed) > sum(map(bool, by_name)) and any(misleads)


def _swaps(relations: list[Relation]) -> Counter[bool]:
    """How many SNPs are seen to count the other allele, and how many the same."""
    return Counter(
        (x.same_strand or x.other_strand) < 0
        for x in relations
        if x.is_whole and not x.is_indel and bool(x.same_strand) != bool(x.other_strand)
    )


def find_variants(
    wanted: Variants, found: Variants, where: object, spellings: Sequence[Spelling] = ()
) -> Matches:
    """A variant is one of the same name or position whose alleles can be the same.

    An indel with its alleles swapped can also be its mirror image: A>AT and AT>A are two
    variants. Its identifier decides that, or else whether the SNPs' alleles are swapped too.
    """
    common = common_names(wanted.chromosomes, found.chromosomes, where)
    distinct = list(dict.fromkeys(found.names))
    spelled = locate(wanted.names, distinct, where, spellings).tolist()
    by_name = _having([distinct[k] if k >= 0 else None for k in spelled], found.names)
    by_locus = _having(wanted.loci(common), found.loci(common))
    own, theirs = wanted.alleles.pairs(), found.alleles.pairs()
    if _are_renamed(by_name, by_locus, own, theirs):
        note(f"{where} has the same positions under other names, so its names are ignored")
        by_name = [()] * len(by_name)
    candidates = [
        a if a == b or not b else [*a, *b] for a, b in zip(by_name, by_locus, strict=True)
    ]
    at = [x[0] if x else -1 for x in candidates]
    swaps = _swaps([relation(own[j], theirs[x[0]]) for j, x in enumerate(candidates) if x])
    usual_sign, taken = -1 if swaps[True] > swaps[False] else 1, set[int]()

    def is_identified(j: int, k: int) -> bool:
        return k in by_name[j] and _is_identifier(found.names[k])

    def likelihood(j: int, k: int) -> tuple[bool, ...]:
        x = relation(own[j], theirs[k])
        return *x.rank, is_identified(j, k), k in by_locus[j], x.same_strand == usual_sign

    for j, near in enumerate(candidates):
        if len(near) > 1:  # those that nothing tells apart go by their order
            at[j] = -max((likelihood(j, k), k not in taken, -k) for k in near)[-1]
            taken.add(at[j])
    relations = {j: relation(own[j], theirs[k]) for j, k in enumerate(at) if k >= 0}
    is_same = np.zeros(len(at), bool)
    is_same[list(relations)] = [bool(x.same_strand or x.other_strand) for x in relations.values()]
    claims, guessed = defaultdict[int, list[int]](list), []
    for j in (j for j, x in relations.items() if x.is_indel and x.same_strand):
        claims[at[j]].append(j)
    for k, claimants in claims.items():
        best = relations[max((likelihood(j, k), j) for j in claimants)[1]].same_strand
        for j in claimants:
            sign = relations[j].same_strand
            is_unlike_snps = swaps[sign > 0] and not swaps[sign < 0]
            is_same[j] = sign == best and (not is_unlike_snps or is_identified(j, k))
            signs = {relation(own[j], theirs[i]).same_strand for i in candidates[j]}
            signs |= {relations[i].same_strand for i in claimants}
            if swaps[True] and swaps[False] and signs >= {1, -1} and not is_identified(j, k):
                guessed.append(wanted.names[j])
    if guessed:
        note(
            f"{where}: {preview(guessed)} may be mistaken for the mirror image at the same "
            "position, as A>AT for AT>A, because the files' alleles are in no fixed order; give "
            "the variants the same identifiers in both"
        )
    return Matches(np.array(at, np.int64), is_same)


def match_variants(fitted: Variants, found: Variants, where: object) -> tuple[Indices, Indices]:
    """Each fitted variant's place among those found, and its orientation there. That is 0 for one
    that is absent, left out by a negative position, or whose alleles are not the same."""
    at, is_same = find_variants(fitted, found, where)
    is_same &= found.positions[at] >= 0
    same, sign = np.flatnonzero(is_same), np.zeros(len(at), np.int64)
    own, theirs = fitted.alleles.take(same), found.alleles.take(at[same])
    sign[same] = orientations(own.pairs(), theirs.pairs(), where)
    return at, sign
