"""A PLINK .bed file, mapped where it lies, with the names from its .bim and .fam files."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from infhs._data.genotypes.variants import Variants
from infhs._data.loci import position_of
from infhs._data.names import repeated
from infhs._data.storage.genotypes import Genotypes

BED_MARK = b"\x6c\x1b\x01"
_FIELDS = 6  # of a row of a .bim or .fam file
_REMEDY = "write its three files again with PLINK's --make-bed"


class Bed(NamedTuple):
    genotypes: Genotypes  # counts of the first allele
    variants: Variants
    samples: dict[str, list[str]]


def joined_ids(families: list[str], individuals: list[str]) -> list[str]:
    """An IID need only be unique within its family."""
    return list(map("{}_{}".format, families, individuals))


def sample_names(families: list[str], individuals: list[str]) -> dict[str, list[str]]:
    """The ways to name them, the usual one first."""
    names = {} if repeated(individuals) else {"IID": individuals}
    return names | {"FID_IID": joined_ids(families, individuals)}


def _records(bed: Path, suffix: str) -> Iterator[list[str]]:
    if not (path := bed.with_suffix(suffix)).is_file():
        raise ValueError(f"{bed} needs {path.name} beside it; copy that there")
    with path.open(encoding="utf-8-sig", errors="replace") as lines:
        for number, line in enumerate(lines, 1):
            if len(fields := line.split()) >= _FIELDS:
                yield fields
            elif fields:
                raise ValueError(f"{path}, row {number}: it has under {_FIELDS} fields; {_REMEDY}")


def _read_variants(bed: Path) -> Variants:
    rows = []
    for chromosome, name, _, position, *alleles in _records(bed, ".bim"):
        if (place := position_of(position)) is None:
            raise ValueError(
                f"{bed.with_suffix('.bim')}: {name!r} has the position {position!r}; {_REMEDY}"
            )
        rows.append((name, sys.intern(chromosome), place, *map(sys.intern, alleles[:2])))
    return Variants.of(rows)


def _mapped(path: Path, n: int, p: int) -> Genotypes:
    shape = p, -(-n // 4)
    if not n * p or path.stat().st_size != len(BED_MARK) + p * shape[1]:
        raise ValueError(
            f"{path} is not a readable PLINK file (its size does not fit {n:,} samples and {p:,} "
            f"variants); {_REMEDY}"
        )
    return Genotypes.of(np.memmap(path, np.uint8, "r", len(BED_MARK), shape), n)


def _check_mark(path: Path) -> None:
    with path.open("rb") as file:
        if file.read(len(BED_MARK)) != BED_MARK:
            raise ValueError(f"{path} is not a PLINK .bed file with variants first; {_REMEDY}")


def read_bed(path: Path) -> Bed:
    _check_mark(path)
    people, variants = list(_records(path, ".fam")), _read_variants(path)
    samples = sample_names([x[0] for x in people], [x[1] for x in people])
    return Bed(_mapped(path, len(people), len(variants.names)), variants, samples)


def read_opened_bed(bed: Any) -> Bed:
    """bed-reader's object may have other names than its files, and count the second allele."""
    _check_mark(path := Path(bed.location))
    try:
        fields = bed.sid, bed.chromosome, bed.bp_position, bed.allele_1, bed.allele_2
        variants = Variants.of(list(zip(*(x.tolist() for x in fields), strict=True)))
        samples = sample_names(bed.fid.tolist(), bed.iid.tolist())
        genotypes = _mapped(path, bed.iid_count, bed.sid_count)
    except ValueError:  # it reads a .bim file only with tabs, where PLINK takes spaces too
        genotypes, variants, samples = read_bed(path)
    if bed.count_A1:
        return Bed(genotypes, variants, samples)
    swapped = replace(variants, counted=variants.other, other=variants.counted)
    return Bed(genotypes.flipped(np.arange(len(variants.names))), swapped, samples)
