"""Genotypes with their positions and alleles, from a .bed, VCF, BCF or .pgen file."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from infhs._inputs.bed import BED_MARK, read_bed, sample_names
from infhs._inputs.joins import Key
from infhs._inputs.variants import Variants
from infhs._storage.dosages import DOSAGE_TYPE, Dosages
from infhs._support.checks import counted
from infhs._support.optional import require_extra
from infhs._support.reporting import note
from infhs._support.text_files import first_bytes, refuse_foreign_format

_VCF_MARKS, _PGEN_MARK = (b"##fileformat=VCF", b"BCF\x02"), b"\x6c\x1b"
# A name, a chromosome, a position, the alternative alleles, the reference, and the first's counts.
_Records = Iterator[tuple[str, str, int, list[str], str, Any]]


class Cohort(NamedTuple):
    dosages: Dosages
    variants: Variants
    sample_keys: list[Key]


def _read_vcf(path: Path) -> tuple[dict[str, list[str]], _Records]:
    cyvcf2 = require_extra("cyvcf2", "vcf", "convert the VCF with plink2 --vcf FILE --make-bed")
    cyvcf2.cyvcf2.set_htslib_log_level(0)  # it would remark on every line that the header lacks
    reader = cyvcf2.VCF(str(path.resolve()), gts012=True, strict_gt=True)

    def records() -> _Records:
        for x in reader:
            if "DS" in x.FORMAT:
                counts = x.format("DS")[:, 0]
            else:
                counts = np.array([0, 1, 2, np.nan])[x.gt_types]
            yield x.ID or ".", x.CHROM, x.POS, x.ALT, x.REF, counts

    return {"sample": list(reader.samples)}, records()


def _beside(path: Path, *suffixes: str) -> Path:
    for suffix in suffixes:
        if (found := path.with_suffix(suffix)).is_file():
            return found
    raise ValueError(f"it needs {path.with_suffix(suffixes[0]).name} beside it")


def _read_pgen(path: Path) -> tuple[dict[str, list[str]], _Records]:
    pgenlib = require_extra("pgenlib", "pgen", "convert it with plink2 --pfile NAME --make-bed")
    lines = _beside(path, ".psam", ".fam").read_text("utf-8-sig", "replace").splitlines()
    people = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    has_family = not any(line.startswith("#IID") for line in lines)
    samples = sample_names([x[0] for x in people], [x[has_family] for x in people])
    table = pgenlib.PvarReader(os.fsencode(_beside(path, ".pvar", ".pvar.zst", ".bim")))
    reader = pgenlib.PgenReader(os.fsencode(path), len(people), pvar=table)

    def records() -> _Records:
        counts = np.empty(len(people), np.float32)
        for j in range(table.get_variant_ct()):
            codes = (table.get_allele_code(j, k).decode() for k in range(table.get_allele_ct(j)))
            reference, *others = codes
            if len(others) == 1:
                reader.read_dosages(j, counts)
            name, chromosome = table.get_variant_id(j).decode(), table.get_variant_chrom(j).decode()
            position, known = table.get_variant_pos(j), np.where(counts < 0, np.nan, counts)
            yield name, chromosome, position, others, reference, known

    return samples, records()


def _unpack(records: _Records, path: Path, target: Path) -> Variants:
    rows, skipped = [], 0
    with target.open("wb") as file:
        for name, chromosome, position, others, reference, counts in records:
            if len(others) > 1:
                skipped += 1
                continue
            file.write(counts.astype(DOSAGE_TYPE).tobytes())
            alleles = sys.intern(others[0] if others else "."), sys.intern(reference)
            rows.append((name, sys.intern(chromosome), position, *alleles))
    if skipped:
        note(
            f"{path}: skipped {counted(skipped, 'variant')} with over two alleles; bcftools norm "
            "-m- splits them"
        )
    return Variants.of(rows)


def is_bed(path: Path) -> bool:
    """A .pgen file starts alike. The old layout by samples is left to the reader to refuse."""
    marks = BED_MARK, _PGEN_MARK + b"\0"
    return first_bytes(path, len(BED_MARK)) in marks and path.suffix != ".pgen"


def is_cohort(path: Path) -> bool:
    refuse_foreign_format(path)
    return first_bytes(path, 16).startswith((_PGEN_MARK, *_VCF_MARKS))


def read_cohort(path: Path, scratch: Path) -> Cohort:
    """A .bed file is read in place. Any other is unpacked into the folder `scratch`."""
    if not is_cohort(path):
        raise ValueError(
            f"{path} holds no genotypes with positions and alleles; give a PLINK .bed, a VCF or a "
            ".pgen file. PLINK 2 converts others with --make-pgen"
        )
    start, status = first_bytes(path, 16), path.stat()
    if is_packed := is_bed(path):
        (_, variants, samples), stored = read_bed(path), path.resolve()
    else:
        stored = scratch.resolve() / "dosages"
        try:
            samples, records = (_read_vcf if start.startswith(_VCF_MARKS) else _read_pgen)(path)
            variants = _unpack(records, path, stored)
        except (ImportError, MemoryError):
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
