"""Genotypes in each format that `infhs qtl` reads."""

from pathlib import Path

import numpy as np


def write_bed(path, counts, variants):
    """`counts` are of a1, in a table with the samples as its index."""
    from bed_reader import to_bed

    columns = {"chromosome": "chr", "bp_position": "position", "allele_1": "a1", "allele_2": "a2"}
    properties = {key: variants[name].tolist() for key, name in columns.items()}
    names = {"iid": list(counts.index), "sid": list(variants.index)}
    to_bed(path, np.ascontiguousarray(counts, float), properties | names)


def _site(name, x):
    return f"{x.chr}\t{x.position}\t{name}\t{x.a2}\t{x.a1}"


def write_vcf(path, counts, variants, dosages=False):
    calls = {0: "0/0", 1: "1|0", 2: "1/1"}
    lines = [
        "##fileformat=VCFv4.2",
        *(f"##contig=<ID={x}>" for x in variants["chr"].unique()),
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
        '##FORMAT=<ID=DS,Number=1,Type=Float,Description="">',
        "\t".join([*"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split(), *counts.index]),
    ]
    for (name, x), values in zip(variants.iterrows(), counts.to_numpy(float).T, strict=True):
        cells = [f"./.:{'.' if v != v else v}" if dosages else calls.get(v, "./.") for v in values]
        lines.append("\t".join([_site(name, x), ".\t.\t.", "GT:DS" if dosages else "GT", *cells]))
    Path(path).write_text("\n".join(lines) + "\n")


def write_pgen(path, counts, variants):
    import pgenlib

    path = Path(path)
    with pgenlib.PgenWriter(bytes(path), len(counts), len(variants), False) as writer:
        writer.append_biallelic_batch(np.ascontiguousarray(counts.fillna(-9).T, np.int8))
    path.with_suffix(".psam").write_text("\n".join(["#IID", *counts.index, ""]))
    sites = (_site(*row) for row in variants.iterrows())
    path.with_suffix(".pvar").write_text("\n".join(["#CHROM\tPOS\tID\tREF\tALT", *sites, ""]))
