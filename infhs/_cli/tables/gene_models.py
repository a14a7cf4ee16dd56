"""The genes of a GTF or GFF3 file."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from infhs._data.loci import position_of
from infhs._support.text_files import TextFile, first_bytes

_FIELDS = 9  # of a row, in both specifications
_LONGEST_INTRON = 2_000_000  # bases. The human record is a little over half that
_FIRST_RECORD = re.compile(rb"([^\t]*\t){3}[\d.e+]+\t[\d.e+]+\t[^\t]*\t[-+.?]\t[.012]\t")
_GTF_ATTRIBUTE = re.compile(r'([^\s;]+) +(?:"([^"]*)"|([^\s;]+))')
_GENE_ID = re.compile(r'(?:^|;) *gene_id +"?([^";]+)')
# Ensembl starts a gene's ID with the first, and RefSeq with the second.
_PREFIX = re.compile(r"^gene[:-]")
_ENTREZ = re.compile(r"\bGeneID:(\d+)")


class Gene(NamedTuple):
    """From `first` to `last`, counted from 1."""

    chromosome: str
    first: int
    last: int
    strand: str
    names: dict[str, str]  # by their kinds


def is_gene_models(path: Path) -> bool:
    lines = first_bytes(path).removeprefix(b"\xef\xbb\xbf").splitlines()
    records = (x for x in lines if x.strip() and not x.startswith((b"#", b"track", b"browser")))
    is_declared = bool(lines) and lines[0].startswith(b"##gff-version")
    return is_declared or _FIRST_RECORD.match(next(records, b"")) is not None


def _names(text: str) -> dict[str, str]:
    if re.match(r"\s*[^\s=;]+=", text):  # GFF3
        pairs = (part.strip().partition("=") for part in text.split(";"))
        given = {key: unquote(value) for key, _, value in pairs}
    else:
        given = {key: quoted or bare for key, quoted, bare in _GTF_ATTRIBUTE.findall(text)}
    own, entrez = _PREFIX.sub("", given.get("ID", "")), _ENTREZ.search(text)
    return {
        "gene_id": given.get("gene_id", own),
        "ID": own,
        "gene_name": given.get("gene_name") or given.get("Name") or given.get("gene", ""),
        "locus_tag": given.get("locus_tag", ""),
        "GeneID": entrez[1] if entrez else "",
    }


def _records(path: Path, encoding: str | None) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(TextFile.inspect(path, encoding, 0).lines(), 1):
        if line.startswith(("##FASTA", ">")):
            return
        if line.strip() and not line.startswith(("#", "track", "browser")):
            if len(fields := line.rstrip("\r\n").split("\t")) < _FIELDS:
                raise ValueError(
                    f"{path}, row {number}: GTF and GFF3 have {_FIELDS} fields with tabs between "
                    "them; mend the row, or copy the file again if it is truncated"
                )
            yield number, fields


def _ends(path: Path, number: int, fields: list[str]) -> tuple[int, int]:
    first, last = map(position_of, fields[3:5])
    if first is None or last is None:
        raise ValueError(f"{path}, row {number}: its start and end must be whole numbers")
    return first, last


def _add_part(copies: list[Gene], part: Gene) -> None:
    """To the copy of its gene that lies near it, or as a new one."""
    for k, gene in enumerate(copies):
        if max(part.first - gene.last, gene.first - part.last) <= _LONGEST_INTRON:
            first, last = min(part.first, gene.first), max(part.last, gene.last)
            copies[k] = gene._replace(first=first, last=last)
            return
    copies.append(part)


def read_gene_models(path: Path, encoding: str | None) -> list[Gene]:
    """A GTF file may have no rows for its genes, as UCSC's has not. A gene then spans its parts."""
    genes, spans = list[Gene](), defaultdict[tuple[str, str, str], list[Gene]](list)
    described = set[str]()
    for number, fields in _records(path, encoding):
        chromosome, _, kind, _, _, _, strand, _, attributes = fields[:_FIELDS]
        if kind in ("gene", "pseudogene") or kind.endswith("_gene"):
            names = _names(attributes)
            genes.append(Gene(chromosome, *_ends(path, number, fields), strand, names))
            described.add(names["gene_id"])
        elif (found := _GENE_ID.search(attributes)) and found[1] not in described:
            (first, last), key = _ends(path, number, fields), (found[1], chromosome, strand)
            names = spans[key][0].names if spans[key] else _names(attributes)
            _add_part(spans[key], Gene(chromosome, first, last, strand, names))
    genes += [gene for key, copies in spans.items() if key[0] not in described for gene in copies]
    if not genes:
        raise ValueError(f"{path} has no row of the type gene, and no GTF attribute gene_id")
    return genes
