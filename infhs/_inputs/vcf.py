"""A VCF or BCF file's calls and dosages, on the scale of a diploid call."""

import gzip
import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from infhs._inputs.loci import position_of
from infhs._inputs.variants import Block, Site
from infhs._support.checks import counted
from infhs._support.optional import require_extra
from infhs._support.reporting import note
from infhs._support.text_files import first_bytes, open_bytes

VCF_MARK, BCF_MARK = b"##fileformat=VCF", b"BCF\x02"
# cyvcf2's codes among a call's alleles. The second pads a call that is shorter than others.
_MISSING, _PADDING = -1, -2
# Of a missing integer and of padding, which are the lowest that htslib has.
_INTEGER_CODES = np.iinfo(np.int32).min + 1
_ROUNDING = 0.01
_CALLS_AT_ONCE = 1 << 17
# From VCF 4.4 on, a call's first allele may have a mark of its own.
_LEADING_PHASE, _FIRST_WITH_LEADING_PHASE = re.compile(rb"\t[/|]"), b"v4.4"


class _Record(NamedTuple):
    site: Site
    calls: NDArray[np.int16] | None  # samples by alleles
    dosages: NDArray[np.float32] | None


def _survey(path: Path) -> tuple[set[bytes], bool]:
    """The chromosomes, and whether htslib can read the records as they are written."""
    chromosomes, is_tidy = set(), True
    with open_bytes(path) as lines:
        may_lead = lines.readline().removeprefix(VCF_MARK) >= _FIRST_WITH_LEADING_PHASE
        for line in lines:
            if not line.startswith(b"#"):
                chromosome, _, rest = line.partition(b"\t")
                chromosomes.add(chromosome.strip())
                is_tidy &= rest[: rest.find(b"\t")].isdigit()
                is_tidy &= not (may_lead and _LEADING_PHASE.search(rest))
    return chromosomes - {b""}, is_tidy


def _write_tidy(path: Path, target: Path) -> None:
    """Without empty lines and leading phase marks, and with 1e+05 as 100000."""
    with open_bytes(path) as lines, gzip.open(target, "wb", compresslevel=1) as file:
        for number, line in enumerate(lines, 1):
            if line.startswith(b"#"):
                file.write(line)
            elif line.strip():
                fields = _LEADING_PHASE.sub(b"\t", line).split(b"\t", 2)
                position = position_of(fields[1].decode("latin-1")) if len(fields) > 2 else None
                if position is None:
                    raise ValueError(f"line {number} has no position after its first tab")
                file.write(b"%b\t%d\t%b" % (fields[0], max(position, 0), fields[2]))


def _open(path: Path, scratch: Path) -> Any:
    cyvcf2 = require_extra("cyvcf2", "vcf", "convert the VCF with plink2 --vcf FILE --make-bed")
    cyvcf2.cyvcf2.set_htslib_log_level(0)  # it would remark on every line that the header lacks
    if first_bytes(path, len(BCF_MARK)) == BCF_MARK:
        return cyvcf2.VCF(str(path.resolve()))
    chromosomes, is_tidy = _survey(path)
    if not is_tidy:
        _write_tidy(path, path := scratch / "tidy.vcf.gz")
    reader = cyvcf2.VCF(str(path.resolve()))
    # cyvcf2 crashes on a faulty record of a chromosome that the header lacks.
    for name in chromosomes:
        reader.add_to_header(f"##contig=<ID={name.decode(errors='replace')}>")
    reader.add_to_header('##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">')
    return reader


def _dosages(record: Any) -> NDArray[np.float32]:
    values = record.format("DS")
    if values.dtype.kind == "U":  # bcftools declares it as text where a header lacks it
        return np.where(np.isin(values, ("", ".")), "nan", values).astype(np.float32)
    values = values[:, 0]
    return (
        np.where(values <= _INTEGER_CODES, np.nan, values) if values.dtype.kind == "i" else values
    )


def _records(reader: Any) -> Iterator[_Record]:
    place = "its first record"
    try:
        for x in reader:
            site, fields = (
                Site(x.ID or ".", x.CHROM, x.POS, ",".join(x.ALT) or ".", x.REF),
                x.FORMAT,
            )
            fields = fields if site.has_two_alleles else ()
            calls = x.genotype.array()[:, :-1] if "GT" in fields else None
            yield _Record(site, calls, _dosages(x) if "DS" in fields else None)
            place = f"the record after {site.chromosome}:{site.position}"
    except MemoryError:
        raise
    except Exception as error:  # which is all that cyvcf2 raises
        raise ValueError(f"{place} is faulty or cut short; bcftools view says how") from error


def _stacked(block: list[_Record], n: int) -> tuple[NDArray[np.int16], NDArray[np.float32]]:
    """Alleles by records by samples, and records by samples. No GT is a missing diploid call."""
    width = max([2, *(x.calls.shape[1] for x in block if x.calls is not None)])
    calls = np.full((width, len(block), n), _PADDING, np.int16)
    dosages = np.full((len(block), n), np.nan, np.float32)
    for j, (_, own_calls, own_dosages) in enumerate(block):
        if own_calls is None:
            calls[:2, j] = _MISSING
        else:
            calls[: own_calls.shape[1], j] = own_calls.T
        if own_dosages is not None:
            dosages[j] = own_dosages
    return calls, dosages


def _counts(block: list[_Record], samples: list[str], seen: Counter[str]) -> NDArray[np.float32]:
    """A sample's DS, or else its GT, as a share of its alleles, times two."""

    def refuse(faults: NDArray[np.bool_], fault: str) -> None:
        if faults.any():
            j, i = np.argwhere(faults)[0]
            site = block[j].site
            raise ValueError(f"{samples[i]!r} at {site.chromosome}:{site.position} has {fault}")

    calls, dosages = _stacked(block, len(samples))
    refuse(calls.max(axis=0) > 1, "an allele in GT that ALT lacks; mend or delete the record")
    ploidy = (calls != _PADDING).sum(axis=0, dtype=np.int16)
    copies = (calls == 1).sum(axis=0, dtype=np.float32)
    copies[(calls == _MISSING).any(axis=0) | (ploidy == 0)] = np.nan
    ploidy[ploidy == 0] = 2
    refuse(dosages < -_ROUNDING, 'a negative DS; write a missing one as "."')
    refuse(
        dosages - _ROUNDING > ploidy,
        "a DS above the ploidy of its GT; if haploid calls have dosages from 0 to 2, make the "
        "calls diploid with bcftools +fixploidy FILE -- -f 2",
    )
    seen["polyploid"] += int(np.count_nonzero(ploidy.max(axis=1, initial=0) > 2))
    seen["bare"] += sum(
        x.site.has_two_alleles and x.calls is None and x.dosages is None for x in block
    )
    seen["all"] += sum(x.site.has_two_alleles for x in block)
    return 2 * np.where(np.isnan(dosages), copies, dosages) / ploidy


def _report(path: Path, seen: Counter[str]) -> None:
    remedy = "plink2 --vcf FILE dosage=GP --make-pgen turns probabilities into dosages"
    if seen["bare"] == seen["all"] > 0:
        raise ValueError(f"it has neither GT nor DS; {remedy}")
    if seen["bare"]:
        variants = counted(seen["bare"], "variant")
        note(f"{path} has neither GT nor DS for {variants}, whose calls are missing; {remedy}")
    if seen["polyploid"]:
        note(
            f"{path} has polyploid calls for {counted(seen['polyploid'], 'variant')}. All their "
            "alleles are counted, and scaled to lie between 0 and 2"
        )


def read_vcf(path: Path, scratch: Path) -> tuple[dict[str, list[str]], Iterator[Block]]:
    """The samples, and blocks of variants with a row of counts for each."""
    # htslib goes on reading a file that it has opened, once that is deleted.
    with tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as folder:
        reader = _open(path, Path(folder))
    samples = list(reader.samples)

    def blocks() -> Iterator[Block]:
        records, seen = _records(reader), Counter[str]()
        while block := list(islice(records, 1 + _CALLS_AT_ONCE // (len(samples) + 1))):
            yield [x.site for x in block], _counts(block, samples, seen)
        if samples:
            _report(path, seen)

    return {"sample": samples}, blocks()
