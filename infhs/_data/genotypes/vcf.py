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

from infhs._data.genotypes.variants import Block, Site
from infhs._data.loci import is_human_autosome, may_be_haploid, position_of
from infhs._support.checks import counted
from infhs._support.optional import require_extra
from infhs._support.reporting import note
from infhs._support.text_files import first_bytes, open_bytes

VCF_MARK, BCF_MARK = b"##fileformat=VCF", b"BCF\x02"
# cyvcf2's codes among a call's alleles. The second pads a call that is shorter than others.
_MISSING, _PADDING = -1, -2
# Of a missing integer and of padding, which are the lowest that htslib has.
_INTEGER_CODES = np.iinfo(np.int32).min + 1
_ROUNDING = 0.01  # by which a printed dosage may pass its limits
_CALLS_AT_ONCE = 1 << 17  # which stay in the cache
# From VCF 4.4 on, a call's first allele may have a mark of its own.
_LEADING_PHASE, _FIRST_WITH_LEADING_PHASE = re.compile(rb"\t[/|]"), b"v4.4"

_TO_DOSAGES = "plink2 --vcf FILE dosage=GP --make-pgen, or dosage=HDS, turns those into dosages"
_ANY = "{}"
_BARE = "neither GT nor DS for {}, whose calls are missing. GP and HDS are not read; " + _TO_DOSAGES
_CALLED = "no DS for {}, so GT is used. Their GP or HDS is not read; " + _TO_DOSAGES
_POLYPLOID = "polyploid calls for {}. All their alleles are counted, on a scale from 0 to 2"
_DOUBLED = (
    "a DS beside a haploid GT, such as a lone '.', for {} on chromosomes 1 to 22. It is doubled, "
    "as in PLINK 2; if the samples are diploid, use bcftools +fixploidy FILE -- -f 2"
)
_NO_PLOIDY = (
    "DS without GT for {} on X, Y or MT. It is taken as it stands, so a haploid sample's must run "
    "from 0 to 2; keep GT in the file if it runs to 1"
)
_FILTERED = "{} that failed a FILTER, which is ignored; bcftools view -f PASS,. leaves them out"


class _Record(NamedTuple):
    site: Site
    calls: NDArray[np.int16] | None  # samples by alleles
    dosages: NDArray[np.float32] | None  # samples by values
    has_probabilities: bool
    is_filtered: bool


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
                file.write(b"%b\t%d\t%b" % (fields[0], position, fields[2]))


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
        return np.where(np.isin(values, ("", ".")), "nan", values).astype(np.float32)[:, None]
    if values.dtype.kind == "i":
        return np.where(values <= _INTEGER_CODES, np.nan, values)
    # htslib marks a missing value with a signalling NaN, of which NumPy's arithmetic warns.
    return np.where(np.isnan(values), np.float32("nan"), values)


def _record(x: Any) -> _Record:
    site = Site(x.ID or ".", x.CHROM, x.POS, ",".join(x.ALT) or ".", x.REF)
    fields = x.FORMAT if site.has_two_alleles else ()
    return _Record(
        site,
        calls=x.genotype.array()[:, :-1] if "GT" in fields else None,
        dosages=_dosages(x) if "DS" in fields else None,
        has_probabilities="GP" in fields or "HDS" in fields,
        is_filtered=x.FILTER is not None and "PASS" not in x.FILTERS,
    )


def _records(reader: Any) -> Iterator[_Record]:
    place = "its first record"
    try:
        for x in reader:
            yield _record(x)
            place = f"the record after {x.CHROM}:{x.POS}"
    except MemoryError:
        raise
    except Exception as error:  # which is all that cyvcf2 raises
        raise ValueError(f"{place} is faulty or cut short; bcftools view says how") from error


def _stacked(block: list[_Record], n: int) -> tuple[NDArray[np.int16], NDArray[np.float32]]:
    """Alleles by records by samples, and records by samples. No GT is a missing diploid call."""
    width = max([2, *(x.calls.shape[1] for x in block if x.calls is not None)])
    calls = np.full((width, len(block), n), _PADDING, np.int16)
    dosages = np.full((len(block), n), np.nan, np.float32)
    for j, x in enumerate(block):
        if x.calls is None:
            calls[:2, j] = _MISSING
        else:
            calls[: x.calls.shape[1], j] = x.calls.T
        if x.dosages is None:
            continue
        if not np.isnan(x.dosages[:, 1:]).all():
            raise ValueError(
                f"{x.site.chromosome}:{x.site.position} has several values of DS for one ALT; "
                "declare DS with Number=A before bcftools norm splits the variants"
            )
        dosages[j] = x.dosages[:, 0]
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
    is_polyploid, is_doubled = (ploidy > 2).any(axis=1), ((ploidy == 1) & (dosages > 0)).any(axis=1)
    for x, *kinds in zip(block, is_polyploid.tolist(), is_doubled.tolist(), strict=True):
        if x.site.has_two_alleles:
            seen.update(_remarks(x, *kinds))
    return 2 * np.where(np.isnan(dosages), copies, dosages) / ploidy


def _remarks(x: _Record, is_polyploid: bool, is_doubled: bool) -> list[str]:
    holds = {
        _ANY: True,
        _BARE: x.calls is None and x.dosages is None,
        _CALLED: x.calls is not None and x.dosages is None and x.has_probabilities,
        _POLYPLOID: is_polyploid,
        _DOUBLED: is_doubled and is_human_autosome(x.site.chromosome),
        _NO_PLOIDY: x.calls is None and x.dosages is not None and may_be_haploid(x.site.chromosome),
        _FILTERED: x.is_filtered,
    }
    return [remark for remark, is_so in holds.items() if is_so]


def _report(path: Path, seen: Counter[str]) -> None:
    if seen[_BARE] == seen.pop(_ANY, 0) > 0:
        raise ValueError(f"it has neither GT nor DS. GP and HDS are not read; {_TO_DOSAGES}")
    for remark, count in seen.items():
        note(f"{path} has {remark.format(counted(count, 'variant'))}")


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
