"""Each program's summary statistics give the same z, for the same allele."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_ndtr

from association import z_scores
from cohorts import write_bed
from outside_tools import run_program
from summary_files import SITES, STUDY, TRUE_SETS, N, Y, Z, sets_in, statistics, write_panel

S = statistics()
S = S.assign(
    place=S["chr"] + ":" + S["pos"].astype(str),
    gtex="chr1_" + S["pos"].astype(str) + "_" + S["oa"] + "_" + S["ea"] + "_b38",
    odds=np.exp(S["beta"]),
    ea_lower=S["ea"].str.lower(),
    oa_lower=S["oa"].str.lower(),
    score=S["z"] / S["se"],
    vcf=S["beta"].astype(str) + ":0.02:" + S["log10p"].astype(str) + f":0.3:{N}",
    junk=0.5,
    half=N // 2,
    twice=2 * N,
    add="ADD",
    gene="GENE1",
    dot=".",
    keys="ES:SE:LP:AF:SS",
)
# The header, what each column holds, the separator, and whether the file gives n.
FORMATS = {
    "GWAS-SSF": (
        "chromosome base_pair_location effect_allele other_allele beta standard_error "
        "effect_allele_frequency p_value variant_id rsid ref_allele n",
        "chr pos ea oa beta se junk p gtex id dot n",
    ),
    "GWAS-SSF, odds": (
        "chromosome base_pair_location effect_allele other_allele odds_ratio neg_log_10_p_value n",
        "chr pos ea oa odds log10p n",
    ),
    "REGENIE": (
        "CHROM GENPOS ID ALLELE0 ALLELE1 A1FREQ N TEST BETA SE CHISQ LOG10P EXTRA",
        "chr pos id oa ea junk n add beta se junk log10p dot",
    ),
    "BOLT-LMM": (
        "SNP CHR BP GENPOS ALLELE1 ALLELE0 A1FREQ INFO P_LINREG BETA SE P_BOLT_LMM_INF",
        "id chr pos junk ea oa junk junk junk beta se p",
    ),
    "SAIGE": (
        "CHR POS MarkerID Allele1 Allele2 AC_Allele2 AF_Allele2 BETA SE Tstat p.value "
        "N_case N_ctrl",
        "chr pos id oa ea n junk beta se score p half half",
    ),
    "METAL": (
        "MarkerName Allele1 Allele2 Freq1 Effect StdErr P-value Direction",
        "id ea_lower oa_lower junk beta se p dot",
    ),
    "METAL, by position": ("MarkerName Allele1 Allele2 Weight Zscore", "place ea oa n z"),
    "LDSC": ("SNP A1 A2 Z N", "id ea oa z n"),
    "GCTA": ("SNP A1 A2 freq b se p N", "id ea oa junk beta se p n"),
    "fastGWA": ("CHR SNP POS A1 A2 N AF1 BETA SE P", "chr id pos ea oa n junk beta se p"),
    "FinnGen": (
        "#chrom pos ref alt rsids nearest_genes pval mlogp beta sebeta af_alt",
        "chr pos oa ea id gene p log10p beta se junk",
    ),
    "GWAS-VCF": (
        "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT ieu-a-2",
        "chr pos id oa ea dot dot dot keys vcf",
    ),
    "tensorQTL": (
        "phenotype_id variant_id start_distance af ma_samples ma_count pval_nominal slope slope_se",
        "gene gtex pos junk n n p beta se",
    ),
    "eQTL Catalogue": (
        "molecular_trait_id chromosome position ref alt variant pvalue beta se an rsid",
        "gene chr pos oa ea gtex p beta se twice id",
    ),
}
WITHOUT_N = "BOLT-LMM", "METAL", "FinnGen"


@pytest.fixture(autouse=True)
def panel(run, without_pictures):
    write_panel()


def text_of(name, separator="\t"):
    header, columns = map(str.split, FORMATS[name])
    return S[columns].to_csv(sep=separator, header=header, index=False)


def z_read(run, flags="", path="summary"):
    """For the panel's first allele."""
    code, _, errors = run(f"finemap {path} panel.bed --threads 1 --out out {flags}")
    assert code == 0, errors
    table = pd.read_csv("out/variants.csv").set_index("position").loc[SITES["position"]]
    return table["z"].to_numpy() * np.where(table["effect_allele"] == SITES["a1"].to_numpy(), 1, -1)


@pytest.mark.parametrize("name", FORMATS)
def test_each_format(run, name):
    start = "##fileformat=VCFv4.2\n" * (name == "GWAS-VCF")
    Path("summary").write_text(start + text_of(name, " " if name in ("REGENIE", "GCTA") else "\t"))
    if name in WITHOUT_N:
        assert "pass --n" in run("finemap summary panel.bed --out out")[2]
    assert_allclose(z_read(run, f"--n {N}" * (name in WITHOUT_N)), Z, rtol=1e-6)
    assert pd.read_csv("out/loci.csv")[["credible_sets", "flagged"]].sum().tolist() == [2, 0]


SPELLINGS = {
    "gzip": lambda x: gzip.compress(x.encode()),
    "Windows": lambda x: x.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac": lambda x: x.replace("\n", "\r").encode(),
    "semicolons": lambda x: x.replace("\t", ";").encode(),
    "UTF-16": lambda x: x.encode("utf-16"),
    "commas": lambda x: x.replace("\t", ",").encode(),
    "decimal commas": lambda x: x.replace("\t", ";").replace(".", ",").encode(),
    "aligned": lambda x: ("  " + x.replace("\t", "   ").replace("\n", " \n  ")).encode(),
    "R's row names": lambda x: x.replace("\n1\t", '\n"row"\t1\t').encode(),
    "comments": lambda x: f"# made by hand\n\n{x}\n".encode(),
    "chr": lambda x: x.replace("\n1\t", "\nchr1\t").encode(),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_way_to_write_a_table(run, name, monkeypatch):
    monkeypatch.setattr("infhs._cli.finemap.blocks._ROWS", 7)
    Path("summary").write_bytes(SPELLINGS[name](text_of("fastGWA")))
    assert_allclose(z_read(run), Z, rtol=1e-6)


def test_parquet_and_flags_for_unknown_names(run):
    S[["id", "ea", "oa", "beta", "se", "n"]].set_axis(list("uvwxyz"), axis=1).to_parquet("summary")
    assert "no known column" in run("finemap summary panel.bed --out out")[2]
    roles = "variant effect-allele other-allele beta se n".split()
    flags = " ".join(f"--{role}-column {x}" for role, x in zip(roles, "uvwxyz", strict=True))
    assert_allclose(z_read(run, flags), Z, rtol=1e-6)


def test_a_p_that_underflows_gives_its_z(run):
    log10p = (log_ndtr(-4 * S["z"].abs()) + np.log(2)) / np.log(10)
    p = [f"{10 ** (x % 1):.9f}E{x // 1:.0f}" for x in log10p]
    assert float(min(p, key=float)) == 0
    S[["id", "ea", "oa", "beta"]].assign(p=p, n=100 * N).to_csv("summary", index=False)
    assert_allclose(z_read(run), 4 * Z, rtol=1e-6)


def test_a_p_of_zero_alone_is_warned_of_by_name(run):
    S[["id", "ea", "oa", "beta", "n"]].assign(p=S["p"].mask(S["id"] == "rs10", 0)).to_csv("summary")
    code, _, errors = run("finemap summary panel.bed --threads 1 --out out")
    assert code == 0
    assert "whose p is written as 0, which gives no z: 'rs10'" in errors


@pytest.mark.parametrize(
    "flags",
    [
        "--pheno-name level --glm allow-no-covars",
        "--pheno-name level --covar covariates --glm",
        "--pheno-name level --glm allow-no-covars cols=+ax,+a1freq,-tz",
        "--pheno-name status --glm allow-no-covars firth",
        "--pheno-name status --covar covariates --glm log10 cols=-tz,-se",
    ],
)
def test_what_plink2_writes(run, flags):
    write_bed("study.bed", STUDY, SITES)
    people = {"#FID": 0, "IID": STUDY.index}
    pd.DataFrame(people | {"level": Y, "status": 1 + (np.median(Y) < Y)}).to_csv(
        "traits", sep="\t", index=False
    )
    pd.DataFrame(people | {"age": np.arange(N) % 7}).to_csv("covariates", sep="\t", index=False)
    run_program(f"plink2 --bfile study --pheno traits {flags} --threads 1 --out gwas")
    (path,) = Path().glob("gwas.*.glm.*")
    z = z_read(run, path=path)
    if "level" in flags:
        fixed = np.column_stack([np.ones(N), np.arange(N) % 7 * ("--covar" in flags)])
        X, y = (x - fixed @ np.linalg.lstsq(fixed, x)[0] for x in (STUDY.to_numpy(), Y))
        assert_allclose(z, z_scores(X, y), rtol=2e-4, atol=1e-4)
    assert np.corrcoef(z, Z)[0, 1] > 0.98
    assert sets_in() == TRUE_SETS


def test_a_rounded_effect_follows_its_p_and_one_on_another_scale_warns(run):
    coarse = S[["id", "ea", "oa", "p", "n"]].assign(beta=(S["z"] * 1.3e-4).round(4), se=0.0001)
    coarse.to_csv("summary", float_format="%.12g")
    is_large = coarse["beta"].abs() > 3.5e-4
    assert_allclose(z_read(run)[is_large], Z[is_large], rtol=1e-6)
    S[["id", "ea", "oa", "p", "n", "beta"]].assign(se="0.0100").to_csv("summary")
    assert "is far from that of the p-value" in run("finemap summary panel.bed --out out")[2]


def test_saige_is_known_without_its_frequencies(run):
    header = "MarkerID Allele1 Allele2 N BETA SE p.value".split()
    S[["id", "oa", "ea", "n", "beta", "se", "p"]].to_csv("summary", header=header, index=False)
    assert_allclose(z_read(run), Z, rtol=1e-6)
