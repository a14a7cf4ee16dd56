"""Genotypes with their positions and alleles, from a .bed, VCF, BCF, .pgen or .traw file."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from infhs._data.genotypes.bed import BED_MARK, read_bed
from infhs._data.genotypes.pgen import PGEN_MARK, read_pgen
from infhs._data.genotypes.traw import is_traw, read_traw
from infhs._data.genotypes.variants import Block, Variants
from infhs._data.genotypes.vcf import BCF_MARK, VCF_MARK, read_vcf
from infhs._data.joins import Key
from infhs._data.storage.dosages import Dosages, stored_form
from infhs._support.checks import counted
from infhs._support.reporting import note
from infhs._support.text_files import first_bytes, refuse_foreign_format


class Cohort(NamedTuple):
    dosages: Dosages
    variants: Variants
    sample_keys: list[Key]


def _read_blocks(path: Path, scratch: Path) -> tuple[dict[str, list[str]], Iterator[Block]]:
    if first_bytes(path, len(PGEN_MARK)) == PGEN_MARK:
        return read_pgen(path)
    return read_traw(path) if is_traw(path) else read_vcf(path, scratch)


def _unpack(blocks: Iterator[Block], path: Path, target: Path) -> Variants:
    rows, skipped = [], 0
    with target.open("wb") as file:
        for sites, counts in blocks:
            kept = [j for j, site in enumerate(sites) if site.has_two_alleles]
            file.write(stored_form(counts[kept]))
            skipped += len(sites) - len(kept)
            for name, chromosome, position, *alleles in map(sites.__getitem__, kept):
                rows.append((name, sys.intern(chromosome), position, *map(sys.intern, alleles)))
    if skipped:
        note(
            f"{path}: skipped {counted(skipped, 'variant')} with over two alleles; bcftools norm "
            "-m- splits them"
        )
    return Variants.of(rows)


def is_bed(path: Path) -> bool:
    """A .pgen file starts alike. The old layout by samples is left to the reader to refuse."""
    marks = BED_MARK, PGEN_MARK + b"\0"
    return first_bytes(path, len(BED_MARK)) in marks and path.suffix != ".pgen"


def is_cohort(path: Path) -> bool:
    refuse_foreign_format(path)
    return first_bytes(path, 16).startswith((PGEN_MARK, VCF_MARK, BCF_MARK)) or is_traw(path)


def read_cohort(path: Path, scratch: Path) -> Cohort:
    """A .bed file is read in place. Any other is unpacked into the folder `scratch`."""
    if not is_cohort(path):
        raise ValueError(
            f"{path} holds no genotypes with positions and alleles; give a VCF, or PLINK's .bed, "
            ".pgen or .traw file. PLINK 2 converts others with --make-pgen"
        )
    status = path.stat()
    if is_packed := is_bed(path):
        (_, variants, samples), stored = read_bed(path), path.resolve()
    else:
        stored = scratch.resolve() / "dosages"
        try:
            samples, blocks = _read_blocks(path, scratch)
            variants = _unpack(blocks, path, stored)
        except (ImportError, MemoryError, Warning):
            raise
        except Exception as error:  # which is all that cyvcf2 raises
            raise ValueError(f"{path} could not be read: {error}") from error
    keys = [Key(path, name, labels) for name, labels in samples.items()]
    shape, stamp = (len(keys[0].labels), len(variants.names)), (status.st_size, status.st_mtime_ns)
    if not all(shape):
        raise ValueError(f"{path} has {shape[0]:,} samples and {shape[1]:,} usable variants")
    return Cohort(
        Dosages(stored, shape, len(BED_MARK) * is_packed, is_packed, stamp), variants, keys
    )
