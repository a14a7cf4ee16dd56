"""Calls that the VCF specification allows and PLINK 2 does not write. Each is worked by hand."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import infhs
from cohorts import write_vcf
from infhs._data.genotypes.cohorts import read_cohort
from outside_tools import run_program

pytest.importorskip("cyvcf2")
NAN = np.nan


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(cells, fields="GT", *, dosage="Float", version="4.2", position="100", verdict="."):
    cells = cells.split()
    lines = [f"##fileformat=VCFv{version}", '##FORMAT=<ID=GT,Number=1,Type=String,Description="">']
    lines += [f'##FORMAT=<ID=DS,Number=A,Type={dosage},Description="">'] * bool(dosage)
    samples = [f"s{i}" for i in range(len(cells))]
    lines += ["\t".join([*"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split(), *samples])]
    lines += ["\t".join(["X", position, "rs1", "G", "A", ".", verdict, ".", fields, *cells])]
    Path("g.vcf").write_text("\n".join([*lines, ""]))
    return "g.vcf"


def counts(path):
    dosages = read_cohort(Path(path), Path()).dosages
    return dosages.read(np.arange(dosages.shape[0]), np.zeros(1, np.int64))[:, 0]


@pytest.mark.parametrize(
    ("cells", "fields", "options", "expected"),
    [
        ("0/1:0.9 1/1:. 0|1 ./.:1.5 ./.:.", "GT:DS", {}, [0.9, 2, 1, 1.5, NAN]),
        ("1 0 0/1 . 1/.", "GT", {}, [2, 0, 1, NAN, NAN]),
        ("1:0.9 0:0.1 1/1:1.9 1:.", "GT:DS", {}, [1.8, 0.2, 1.9, 2]),
        ("0/1:1 ./.:. 1/1:2 1:1", "GT:DS", {"dosage": "Integer"}, [1, NAN, 2, 2]),
        ("0/1:0.8 1/1:. ./.:0.25", "GT:DS", {"dosage": None}, [0.8, 2, 0.25]),
        ("|0|1 /1/1 |1 0/0", "GT", {"version": "4.4"}, [1, 2, 2, 0]),
    ],
)
def test_calls_and_dosages(cells, fields, options, expected):
    assert_allclose(counts(write(cells, fields, **options)), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("cells", "fields", "options", "expected", "said"),
    [
        ("0/0/1/1 1/1/0/0 0/0/0/1 0/1 0/0/./1", "GT", {}, [1, 1, 0.5, 1, NAN], "polyploid"),
        ("0/0/1/1:2.4 0/1/1:.", "GT:DS", {}, [1.2, 4 / 3], "polyploid"),
        ("0/1:0,0.6,0.4 0/0:1,0,0", "GT:GP", {}, [1, 0], "GP or HDS is not read"),
        ("0.8 . 2", "DS", {"dosage": "String"}, [0.8, NAN, 2], "DS without GT"),
        ("0/1 1/1", "GT", {"verdict": "LowQual"}, [1, 2], "failed a FILTER"),
    ],
)
def test_what_is_not_read_as_it_stands_is_noted(cells, fields, options, expected, said):
    with pytest.warns(infhs.InputWarning, match=said):
        assert_allclose(counts(write(cells, fields, **options)), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("cells", "fields", "said"),
    [
        ("0/0:0 1:1.9", "GT:DS", "'s1' at X:100 has a DS above the ploidy"),
        ("0/0:-1 0/1:1", "GT:DS", "'s0' at X:100 has a negative DS"),
        ("0/2 0/1", "GT", "an allele in GT that ALT lacks"),
        ("1,0,0 0,1,0", "GP", "neither GT nor DS"),
    ],
)
def test_what_cannot_be_read_is_refused(cells, fields, said):
    with pytest.raises(ValueError, match=said):
        counts(write(cells, fields))


def test_a_position_that_r_wrote():
    assert read_cohort(Path(write("0/1", position="1e+05")), Path()).variants.positions == [100_000]


@pytest.mark.parametrize(("kind", "name"), [("z", "g.vcf.gz"), ("b", "g.bcf")])
def test_bgzip_that_is_cut_between_blocks_is_refused(kind, name):
    text = Path(write("0/1 1/1")).read_text().replace("#CHROM", "##contig=<ID=X>\n#CHROM")
    Path("g.vcf").write_text(text)
    run_program(f"bcftools view g.vcf -O{kind} -o {name}")
    with warnings.catch_warnings(action="error"):
        assert counts(name).tolist() == [1, 2]
    Path(name).write_bytes(Path(name).read_bytes()[:-28])  # the length of the closing block
    with pytest.raises(ValueError, match="truncated"):
        counts(name)


def test_a_variant_whose_dosages_show_no_carrier_counts_as_constant():
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.binomial(2, 0.3, (40, 3)) * 1.0).add_prefix("rs").add_prefix("s", 0)
    counts["rs0"] = 0.01 + 0.2 * counts["rs1"]
    sites = pd.DataFrame({"chr": 1, "position": [1, 2, 3], "a1": "A", "a2": "G"}, counts.columns)
    write_vcf("g.vcf", counts, sites, dosages=True)
    result = infhs.fit("g.vcf", 3 * counts["rs1"] + rng.normal(size=40))
    assert_allclose(result.coef[:2], [0, 3], rtol=0.2)
