"""Where variants lie, and which allele each one counts."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from infhs._inputs.alleles import Alleles, choose_among, orientations
from infhs._support.types import Indices, Names


@cache
def chromosome_name(text: str) -> str:
    """chr1, Chr01 and 1 are one chromosome, and so are chrM and MT."""
    name = re.sub(r"^(CHROMOSOME|CHROM|CHR)?_?0*(?=\w)", "", text.strip().upper())
    return "MT" if name == "M" else name


@dataclass(frozen=True, eq=False)
class Variants:
    names: Names
    chromosomes: Names
    positions: Indices  # counted from 1
    counted: Names
    other: Names

    @classmethod
    def of(cls, records: Sequence[tuple[Any, ...]]) -> Self:
        """From rows of the fields. One that is called "." takes its position as its name."""
        names = tuple(x[0] if x[0] != "." else f"{x[1]}:{x[2]}" for x in records)
        chromosomes, counted, other = (tuple(x[k] for x in records) for k in (1, 3, 4))
        return cls(names, chromosomes, np.array([x[2] for x in records], np.int64), counted, other)

    def take(self, at: Indices) -> Self:
        names, chromosomes, counted, other = (
            tuple(map(x.__getitem__, at.tolist()))
            for x in (self.names, self.chromosomes, self.counted, self.other)
        )
        return type(self)(names, chromosomes, self.positions[at], counted, other)

    def loci(self) -> list[tuple[str, int]]:
        return list(
            zip(map(chromosome_name, self.chromosomes), self.positions.tolist(), strict=True)
        )

    @property
    def alleles(self) -> Alleles:
        return Alleles(self.counted, self.other)


def match_variants(fitted: Variants, found: Variants, where: object) -> tuple[Indices, Indices]:
    """Each fitted variant's place, by its name or else its position, and its orientation there.
    That is 0 for one that is absent, or whose alleles are not the same."""
    places = defaultdict[object, list[int]](list)
    for keys in (found.names, found.loci()):
        for k, key in enumerate(keys):
            places[key].append(k)
    own, theirs, at = fitted.alleles.pairs(), found.alleles.pairs(), np.full(len(fitted.names), -1)
    for j, (name, locus) in enumerate(zip(fitted.names, fitted.loci(), strict=True)):
        near = places.get(name, []) + places.get(locus, []) * (locus[1] > 0)
        at[j] = choose_among(own[j], theirs, near)
    present, sign = np.flatnonzero(at >= 0), np.zeros(len(at), np.int64)
    sign[present] = orientations([own[j] for j in present], [theirs[k] for k in at[present]], where)
    return at, sign
