"""A seeded VCF with every kind of call, dosage, allele and chromosome that PLINK 2 reads."""

import itertools
from pathlib import Path

import numpy as np

# Each one's first position. In GRCh37 the first and last part of X are pseudoautosomal.
REGIONS = {
    "auto": ("1", 100_000),
    "last": ("22", 100_000),
    "par1": ("X", 100_000),
    "sex": ("X", 5_000_000),
    "par2": ("X", 155_000_000),
    "male": ("Y", 5_000_000),
    "mito": ("MT", 1000),
}
# The REF and ALT of the records at one position.
_ALLELES = (
    [("A", "G")],
    [("C", "T")],
    [("A", "T")],
    [("G", "C")],
    [("A", "AT"), ("AT", "A")],
    [("CAG", "C")],
    [("AC", "GT")],
    [("G", "A"), ("G", "T")],
    [("T", "<DEL>")],
    [("T", "*")],
    [("A", "C,G")],
    [("C", ".")],
)
_FORMATS = ("GT", "GT:DS", "GT:DP:DS", "GT:DS:GP", "DS", "GT:DP")
_HEADER = """##fileformat=VCFv4.2
##FILTER=<ID=low,Description="">
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
##FORMAT=<ID=DP,Number=1,Type=Integer,Description="">
##FORMAT=<ID=DS,Number=A,Type=Float,Description="">
##FORMAT=<ID=GP,Number=G,Type=Float,Description="">"""


def _ploidy(region, is_male):
    return {"sex": 2 - is_male, "male": int(is_male), "mito": 1}.get(region, 2)


def _cell(rng, fields, ploidy, n_alleles):
    if ploidy == 0:
        return "."
    alleles = rng.integers(n_alleles, size=ploidy)
    dosage = abs(alleles.sum() - rng.choice([0, 0.002, 0.05, 0.3]) * (n_alleles > 1))
    is_lost = rng.random(ploidy) < rng.choice([0, 0.7], p=[0.9, 0.1])
    values = {
        "GT": rng.choice(["/", "|"]).join(np.where(is_lost, ".", alleles.astype(str))),
        "DS": f"{dosage:.3g}" if rng.random() < 0.8 else ".",
        "DP": "30",
        "GP": ",".join(["0.3"] * (ploidy + 1)),
    }
    given = fields[: None if rng.random() < 0.9 else 1]  # the last fields may be left off
    return ":".join(values[name] for name in given)


def _records(rng, region, is_male):
    chromosome, start = REGIONS[region]
    for k, kind in enumerate(rng.permutation(len(_ALLELES))):
        for ref, alt in _ALLELES[kind]:
            n_alleles = 1 if alt == "." else 2 + alt.count(",")
            # PLINK 2 takes no dosage of several alleles, nor one on X without a GT for its ploidy.
            formats = [x for x in _FORMATS if "DS" not in x or n_alleles == 2]
            fields = rng.choice([x for x in formats if "GT" in x or chromosome.isdecimal()])
            cells = [_cell(rng, fields.split(":"), _ploidy(region, x), n_alleles) for x in is_male]
            verdict = rng.choice(["PASS", ".", "low"])
            yield chromosome, start + 100 * k, [ref, alt, ".", verdict, ".", fields, *cells]


def write_random_cohort(stem, seed, n):
    """STEM.vcf, and the sexes in STEM.sex."""
    rng, samples = np.random.default_rng(seed), [f"s_{i}" for i in range(n)]
    is_male, numbers = rng.random(n) < 0.5, itertools.count()
    lines = [_HEADER, *(f"##contig=<ID={x}>" for x in dict(REGIONS.values()))]
    lines.append("\t".join([*"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split(), *samples]))
    for region in REGIONS:
        for chromosome, position, rest in _records(rng, region, is_male):
            lines.append("\t".join([chromosome, str(position), f"rs{next(numbers)}", *rest]))
    Path(f"{stem}.vcf").write_text("\n".join([*lines, ""]))
    sexes = (f"{name}\t{2 - x}" for name, x in zip(samples, is_male, strict=True))
    Path(f"{stem}.sex").write_text("\n".join(["#IID\tSEX", *sexes, ""]))
