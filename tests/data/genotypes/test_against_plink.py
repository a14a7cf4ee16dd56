"""PLINK 2 and bcftools convert random cohorts, and say what each file holds and scores."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import infhs
from infhs._cli.main import main
from infhs._data.genotypes.cohorts import read_cohort
from outside_tools import run_program
from random_cohort import REGIONS, write_random_cohort

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::infhs.InputWarning")]
N = 101  # which leaves the last byte of a .bed file's row part full
# PLINK 2 prints a dosage to three or four decimals, and keeps it in steps of 1/16384.
PRINTED = 1e-3 / 2 + 2**-14
IMPORT = "--vcf-half-call missing --update-sex g.sex"
FROM_PGEN = "plink2 --pfile g"
# Each file, and the command that writes it.
CONVERSIONS = {
    "two.vcf": "bcftools view g.vcf --max-alleles 2 -o two.vcf",
    "g.pgen": f"plink2 --vcf two.vcf dosage=DS {IMPORT} --split-par b37 --make-pgen --out g",
    "bgzip.vcf.gz": "bcftools view g.vcf -Oz -o bgzip.vcf.gz",
    "packed.bcf": "bcftools view g.vcf -Ob -o packed.bcf",
    "plain.bcf": "bcftools view g.vcf -Ou -o plain.bcf",
    "calls.vcf": "bcftools annotate g.vcf -x FORMAT/DS -o calls.vcf",
    "several.pgen": f"plink2 --vcf calls.vcf {IMPORT} --make-pgen vzs --out several",
    "chr.vcf": f"{FROM_PGEN} --output-chr chrM --export vcf vcf-dosage=DS --out chr",
    "forced.vcf.gz": f"{FROM_PGEN} --export vcf bgz vcf-dosage=DS-force --out forced",
    "plink.bcf": f"{FROM_PGEN} --export bcf vcf-dosage=DS --out plink",
    "par.bed": f"{FROM_PGEN} --make-bed --out par",
    "numbers.bed": f"{FROM_PGEN} --output-chr 26 --make-bed --out numbers",
    "major.pgen": f"{FROM_PGEN} --maj-ref force --output-chr 26 --make-pgen --out major",
    "ref.traw": f"{FROM_PGEN} --export Av --out ref",
}
# These round g.pgen's dosages, or lack them.
CALL_FILES = ["calls.vcf", "several.pgen", "par.bed", "numbers.bed"]
DOSAGE_FILES = ["g.vcf", *(x for x in CONVERSIONS if x not in CALL_FILES)]
TRAINING_FILES = ["g.vcf", "par.bed", "numbers.bed", "major.pgen", "ref.traw"]
# PLINK 2 cannot read all that it writes, such as both ends of X under the number 25. These are
# held to another file of the same genotypes.
STAND_INS = {"numbers.bed": "par.bed"}
STAND_INS |= dict.fromkeys(["major.pgen", "plink.bcf", "ref.traw"], "g.pgen")


@pytest.fixture(scope="module", params=range(3))
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    write_random_cohort(folder / "g", request.param, N)
    for command in CONVERSIONS.values():
        run_program(command, folder)
    return folder


@pytest.fixture(autouse=True)
def _in_folder(folder, monkeypatch, without_pictures):
    monkeypatch.chdir(folder)


def plink_input(file):
    """The flags by which PLINK 2 reads it."""
    stem, _, kind = STAND_INS.get(file, file).partition(".")
    if kind in ("bed", "pgen"):
        return f"--{kind[0]}file {stem}" + " vzs" * Path(f"{stem}.pvar.zst").exists()
    # It imports no dosages from a file that has a variant of over two alleles.
    run_program(f"bcftools view {file} --max-alleles 2 -o imported.vcf")
    return f"--vcf imported.vcf dosage=DS {IMPORT}"


def exported(file):
    run_program(f"plink2 {plink_input(file)} --max-alleles 2 --export Av --out oracle")
    return pd.read_csv("oracle.traw", sep="\t", dtype={"CHR": str})


@pytest.mark.parametrize("file", ["g.vcf", *CONVERSIONS])
def test_the_matrix_is_plinks_export(file, tmp_path):
    dosages, variants, keys = read_cohort(Path(file), tmp_path)
    expected = exported(file)
    assert variants.names == tuple(expected["SNP"])
    assert variants.positions.tolist() == expected["POS"].tolist()
    assert [f"0_{x}" for x in keys[0].labels] == expected.columns[6:].tolist()
    is_same = expected["COUNTED"] == np.array(variants.counted)
    assert variants.counted == tuple(expected["COUNTED"].where(is_same, expected["ALT"]))
    assert variants.other == tuple(expected["ALT"].where(is_same, expected["COUNTED"]))
    counts = expected.iloc[:, 6:].to_numpy(float).T
    found = dosages.read(np.arange(N), np.arange(len(expected)))
    assert_allclose(found, np.where(is_same, counts, 2 - counts), atol=PRINTED)


def outcomes(seed=0):
    """For each region, one that all its variants affect."""
    table, rng = exported("g.pgen"), np.random.default_rng(seed)
    counts = table.iloc[:, 6:].T.rename(lambda x: x[2:])
    counts, columns = counts.fillna(counts.mean()).fillna(0), {}
    on = table["CHR"].replace(["PAR1", "PAR2"], "X")
    for region, (chromosome, start) in REGIONS.items():
        inside = (on == chromosome) & table["POS"].between(start, start + 5000)
        columns[region] = counts @ (inside * rng.normal(size=len(table))) + rng.normal(size=N)
    return pd.DataFrame(columns).rename_axis("id")


def plinks_score(file, weights):
    """The sum of weight times dosage, with a missing one at `mean_dosage`."""
    table = exported(file).set_index("SNP").loc[weights["variant"]]
    # --score counts a haploid chromosome from 0 to 1, though --export counts it to 2.
    scale = np.where(table["CHR"].isin(["Y", "MT"]), 2, 1)
    scores = weights[["variant", "effect_allele"]].assign(weight=weights["weight"] * scale)
    scores.to_csv("scores.tsv", sep="\t", index=False)
    run_program(
        f"plink2 {plink_input(file)} --score scores.tsv header no-mean-imputation "
        "cols=scoresums --out oracle"
    )
    assert "skipped" not in Path("oracle.log").read_text()
    filled = table.iloc[:, 5:].isna().T.to_numpy() @ (weights["weight"] * weights["mean_dosage"])
    return pd.read_csv("oracle.sscore", sep="\t")["SCORE1_SUM"] + filled


def predicted(model, file):
    assert main(f"predict {model} {file} --impute --out predicted.csv".split()) == 0
    table = pd.read_csv("predicted.csv")
    assert table["sample"].tolist() == [f"s_{i}" for i in range(N)]
    return table


def without_names(file):
    """So that only positions and alleles tell which variant is which."""
    run_program(f"bcftools annotate {file} -x ID -o unnamed.vcf")
    return "unnamed.vcf"


@pytest.mark.parametrize("training", TRAINING_FILES)
def test_a_studys_predictions_are_plinks_scores(training, capsys):
    expression = outcomes()
    expression.iloc[::7, 0] = np.nan
    expression.assign(beside=outcomes(1)["auto"]).to_csv("expression.csv")
    genes = pd.DataFrame(REGIONS | {"beside": REGIONS["auto"]}, ["chr", "tss"]).T
    genes.assign(chr="chr" + genes["chr"]).to_csv("genes.csv", index_label="gene")
    out = f"qtl-{training}"
    command = f"qtl {training} expression.csv --genes genes.csv --window 5000 --threads 1"
    assert main([*command.split(), "--out", out]) == 0
    means = pd.read_csv(f"{out}/genes.csv", index_col="gene")["mean"]
    weights = dict(list(pd.read_csv(f"{out}/weights.csv").groupby("gene")))
    assert set(weights) == set(genes.index)
    fill_values = pd.concat(weights).groupby("variant")["mean_dosage"].mean()
    sources = {"g.pgen": [*DOSAGE_FILES, without_names("chr.vcf")]}
    if training == "major.pgen":  # which has lost the order that tells A>AT from AT>A
        predicted(out, sources["g.pgen"].pop())
        assert "mistaken for the mirror image" in capsys.readouterr().err
    for oracle, files in (sources | {"par.bed": ["par.bed", "numbers.bed"]}).items():
        found = {file: predicted(out, file) for file in files}
        for gene, x in weights.items():
            score = plinks_score(oracle, x.assign(mean_dosage=x["variant"].map(fill_values)))
            expected = means[gene] + score - x["weight"] @ x["mean_dosage"]
            for file in files:
                limit = PRINTED * x["weight"].abs().sum()
                assert_allclose(found[file][gene], expected, atol=limit, err_msg=f"{file} {gene}")


@pytest.mark.parametrize("training", TRAINING_FILES)
def test_a_fits_predictions_are_plinks_scores(training):
    outcomes().sum(axis=1).to_csv("y.csv", header=["y"])
    out = f"fit-{training}"
    assert main(f"fit {training} y.csv --impute --folds 0 --threads 1 --out {out}".split()) == 0
    model, table = infhs.load(f"{out}/model.npz"), pd.read_csv(f"{out}/coefficients.csv")
    weights = pd.DataFrame(
        {
            "variant": table["feature"],
            "effect_allele": table["allele"],
            "weight": table["coef"],
            "mean_dosage": model.feature_mean,
        }
    ).query("weight != 0")
    limit = PRINTED * weights["weight"].abs().sum()
    for oracle, files in {"g.pgen": DOSAGE_FILES, "par.bed": ["par.bed", "numbers.bed"]}.items():
        expected = model.intercept + plinks_score(oracle, weights)
        for file in files:
            assert_allclose(predicted(out, file)["prediction"], expected, atol=limit, err_msg=file)
            assert_allclose(model.predict(file), expected, atol=limit, err_msg=file)
