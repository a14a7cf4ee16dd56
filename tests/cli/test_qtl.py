import gzip
import shlex
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import infhs
from cohorts import write_bed, write_pgen, write_vcf
from engines import gaps_are_noted
from infhs._cli.main import main
from infhs._cli.qtl.places import read_gene_file
from infhs._cli.tables.reading import Reading
from infhs._data.joins import Key
from infhs._results.qtl import probabilities_of_effects

WINDOW = 15_000
FLAGS = f"--window {WINDOW} --threads 1"
QTL = f"qtl g.bed expression.csv --genes genes.csv --covariates covariates.csv {FLAGS}"
CAUSAL = {"g0": "rs10", "g1": "rs31", "<i>g2": "rs75"}


class Cohort(NamedTuple):
    counts: pd.DataFrame
    variants: pd.DataFrame
    expression: pd.DataFrame
    genes: pd.DataFrame
    covariates: pd.DataFrame


@pytest.fixture(scope="module")
def cohort():
    rng, samples = np.random.default_rng(0), [f"s{i}" for i in range(90)]
    variants = pd.DataFrame({"chr": np.repeat(["1", "X"], 50), "a1": "A", "a2": "G"})
    variants = variants.assign(position=np.tile(np.arange(1, 51) * 1000, 2)).rename("rs{}".format)
    counts = pd.DataFrame(rng.binomial(2, 0.3, (90, 100)) * 1.0, samples, variants.index)
    genes = pd.DataFrame(
        {"chr": ["chr1", "chr1", "chrX", "chrX", "chr2"], "tss": [10_500, 33_000, 25_000, 5000, 9]},
        [*CAUSAL, "quiet", "desert"],
    )
    covariates = pd.DataFrame(
        {"age": rng.normal(size=90).round(3), "sex": list("fm") * 45}, samples
    )
    expression = pd.DataFrame(rng.normal(size=(90, 5)), samples, genes.index)
    expression[list(CAUSAL)] += 1.5 * counts[list(CAUSAL.values())].to_numpy()
    counts = counts.mask(rng.random(counts.shape) < 0.01)
    return Cohort(
        counts, variants, expression.add(covariates["age"], axis=0).round(4), genes, covariates
    )


def write_files(cohort):
    write_bed("g.bed", cohort.counts, cohort.variants)
    for name in ("expression", "genes", "covariates"):
        getattr(cohort, name).to_csv(f"{name}.csv")


@pytest.fixture(scope="module")
def out(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("qtl")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        write_files(cohort)
        assert main(shlex.split(f"{QTL} --out out")) == 0
    return folder / "out"


@pytest.fixture
def study(run, cohort, without_pictures):
    write_files(cohort)
    return run


def assert_same_weights(out):
    found, expected = (pd.read_csv(Path(x) / "weights.csv") for x in ("other", out))
    pd.testing.assert_frame_equal(*(x.drop(columns="chromosome") for x in (found, expected)))


def test_it_finds_each_genes_variant_and_counts_the_rest(out):
    genes = pd.read_csv(out / "genes.csv", index_col=0)
    assert genes["variants"].tolist() == [25, 31, 31, 20, 0]
    assert genes["status"].tolist() == ["fitted"] * 4 + ["no variants"]
    assert genes["lead_variant"][:3].to_dict() == CAUSAL
    assert (genes["probability"][:3] > 0.99).all()
    assert genes["probability"]["quiet"] < 0.8
    assert (genes["loo_r2"][:3] > 0.3).all()
    assert genes["loo_r2"]["quiet"] < 0.05
    sets = pd.read_csv(out / "credible_sets.csv")
    assert dict(zip(sets["gene"], sets["variant"], strict=True)) == CAUSAL
    assert sets["distance"].tolist() == [500, 1000, 1000]
    report = (out / "report.html").read_text()
    assert report.count('src="data:image/png') == 2
    assert "1 without variants" in report
    assert "<i>g2" not in report
    assert not (out / "unfinished-genes").exists()


@gaps_are_noted
def test_the_weights_are_the_librarys(cohort, out):
    distance = (cohort.variants["position"][:50] - 33_000).abs()
    near = distance.index[distance <= WINDOW]
    result = infhs.fit(
        cohort.counts[near],
        cohort.expression["g1"],
        {"distance": distance[near]},
        covariates=cohort.covariates,
        impute="mean",
        prior=infhs.load(out / "prior.npz"),
    )
    weights = pd.read_csv(out / "weights.csv").query("gene == 'g1'").set_index("variant")
    assert_allclose(weights["weight"].reindex(near, fill_value=0), result.coef, atol=0.02)
    assert set(weights["effect_allele"] + weights["other_allele"]) == {"AG"}


@pytest.mark.parametrize("form", ["vcf", "dosages", "gzip", "pgen", "shuffled", "numbered"])
def test_every_form_of_genotypes_gives_the_same(study, cohort, out, form):
    counts, variants, path = cohort.counts, cohort.variants, "g.vcf"
    if form == "pgen":
        write_pgen(path := "g.pgen", counts, variants)
    elif form == "shuffled":
        write_bed(path := "g.bed", counts.iloc[::-1, ::-1], variants[::-1])
    elif form == "numbered":
        write_bed(path := "g.bed", counts, variants.replace({"X": "23"}))
    else:
        write_vcf(path, counts, variants, dosages=form == "dosages")
    if form == "gzip":
        Path(path := "g.vcf.gz").write_bytes(gzip.compress(Path("g.vcf").read_bytes()))
    assert study(QTL.replace("g.bed", path) + " --out other")[0] == 0
    assert_same_weights(out)


@pytest.mark.parametrize("form", ["turned", "FastQTL", "QTLtools", "strands"])
def test_every_form_of_tables_gives_the_same(study, cohort, out, form):
    genes, command = cohort.genes, QTL
    bed = pd.DataFrame({"#chr": genes["chr"], "start": genes["tss"] - 1, "end": genes["tss"]})
    bed["gene_id"] = genes.index
    if form == "turned":
        cohort.expression.T.to_csv("expression.csv")
        cohort.covariates.T.rename_axis("id").to_csv("covariates.csv", sep="\t")
    elif form == "strands":
        minus = np.arange(5) % 2
        start, end = genes["tss"] - 8 * minus, genes["tss"] + 700 * (1 - minus)
        ends = {"start": start, "end": end, "strand": np.where(minus, "-", "+")}
        genes.drop(columns="tss").assign(**ends).to_csv("genes.csv")
    else:
        bed = bed.assign(gid=".", strand="+") if form == "QTLtools" else bed
        bed.join(cohort.expression.T).to_csv("e.bed.gz", sep="\t", index=False)
        command = QTL.replace("expression.csv --genes genes.csv", "e.bed.gz")
    assert study(f"{command} --out other")[0] == 0
    assert_same_weights(out)


def test_regions_and_a_table_of_the_same_annotation_agree(study, cohort):
    inside = cohort.variants["position"].between(10_001, 32_000) & (cohort.variants["chr"] == "1")
    inside.rename("open").to_csv("annotation.csv")
    Path("open.bed").write_text(
        "track name=x\nchr1\t10000\t20000\nchr1\t15000\t32000\nchr9\t1\t5\n"
    )
    Path("states.bed").write_text("1 0 9000 enhancer\n1 9000 12000 promoter\nX 0 30000 enhancer\n")
    assert study(f"{QTL} --codata annotation.csv --codata states.bed --out table")[0] == 0
    assert study(f"{QTL} --codata open.bed --codata states.bed --out regions")[0] == 0
    table, regions = (pd.read_csv(f"{x}/codata.csv", index_col=0) for x in ("table", "regions"))
    assert {"open=True", "states=promoter", "states=(none)"} < set(regions.index)
    assert_array_equal(table, regions)


def test_gaps_and_faulty_genes_cost_only_themselves(study, cohort):
    expression = cohort.expression.assign(quiet=1.0, unplaced=0.5)
    expression.iloc[:4, 0] = np.nan
    expression.rename({"s5": "stranger"}).to_csv("expression.csv")
    code, said, err = study(f"{QTL} --out other")
    assert code == 0
    assert "Fitted 3 of 6 genes on 89 samples" in said
    assert "1 sample without genotypes: 'stranger'" in err
    assert "1 gene could not be fitted. 'quiet': y is constant" in err
    assert pd.read_csv("other/genes.csv")["lead_variant"][0] == "rs10"


def test_an_interrupted_study_resumes(study, out, monkeypatch):
    from infhs._workflows.many.folder import Folder

    def save_one(self, *arguments, save=Folder.save):
        save(self, *arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "save", save_one)
        assert study(f"{QTL} --out other")[0] == 130
    assert "had fitted 1 gene already" in study(f"{QTL} --threads 2 --out other")[2]
    assert_same_weights(out)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda x: x.genes.assign(chr="III").to_csv("genes.csv"), "has the chromosomes 'III'"),
        (lambda x: x.genes.assign(tss=10**8).to_csv("genes.csv"), "no gene has a variant"),
        (lambda x: x.genes[["chr"]].to_csv("genes.csv"), "needs 'chr', and 'tss'"),
        (lambda x: x.expression[:5].to_csv("expression.csv"), "5 samples in common"),
        (lambda x: x.covariates[1:].to_csv("covariates.csv"), "lacks a row for 's0'"),
        (lambda x: x.counts.to_csv("g.bed"), "holds no genotypes with positions"),
        (lambda x: Path("g.bed").write_text("##fileformat=VCFv4.2\nx"), "could not be read"),
    ],
)
def test_bad_files_are_named_and_leave_nothing(study, cohort, edit, message):
    edit(cohort)
    code, _, err = study(f"{QTL} --out other")
    assert code == 1
    assert message in err
    assert not Path("other").exists()


def expected_expression(out, counts):
    weights, genes = pd.read_csv(out / "weights.csv"), pd.read_csv(out / "genes.csv", index_col=0)
    gaps = counts.reindex(columns=weights["variant"]) - weights["mean_dosage"].to_numpy()
    parts = (gaps.fillna(0) * weights["weight"].to_numpy()).T
    return (parts.groupby(weights["gene"].to_numpy()).sum().T + genes["mean"])[genes.index[:4]]


@pytest.mark.parametrize("form", ["same", "swapped", "renamed", "strand", "absent", "other allele"])
@pytest.mark.parametrize("write", [write_bed, write_vcf])
def test_predict_applies_the_weights_to_the_right_alleles(run, cohort, out, form, write):
    counts, variants = cohort.counts[:7].copy(), cohort.variants.copy()
    known = counts.drop(columns="rs10") if form in ("absent", "other allele") else counts.copy()
    if form == "swapped":
        counts.iloc[:, ::2], variants.iloc[::2, [1, 2]] = 2 - counts.iloc[:, ::2], ["G", "A"]
    elif form == "renamed":
        variants = variants.assign(chr="chr" + variants["chr"]).rename(lambda _: ".")
    elif form == "strand":
        variants[["a1", "a2"]] = ["T", "C"]
    elif form == "absent":
        counts, variants = known, variants.drop("rs10")
    elif form == "other allele":
        variants.loc["rs10", "a1"] = "C"
    write("new.bed", counts, variants)
    code, _, err = run(f"predict {out} new.bed --out predicted.csv")
    assert code == 0
    assert ("lacks 1 of" in err) == (len(known.T) == 99)
    predicted = pd.read_csv("predicted.csv", index_col=0)
    assert_allclose(predicted, expected_expression(out, known), atol=1e-5)


def test_predict_refuses_a_cohort_that_lacks_most_variants(run, cohort, out):
    write_bed("new.bed", cohort.counts.iloc[:, 9:12], cohort.variants[9:12])
    code, _, err = run(f"predict {out} new.bed")
    assert code == 1
    assert "pass --impute" in err
    assert run(f"predict {out} new.bed --impute")[0] == 0


@pytest.mark.parametrize("share", [0, 0.1, 0.6])
def test_the_genes_probabilities_are_calibrated(share):
    rng = np.random.default_rng(0)
    has_effect = rng.random(5000) < share
    z = rng.normal(size=5000) * np.sqrt(1 + 15 * has_effect)
    probability = probabilities_of_effects((z * z * 15 / 16 - np.log(16)) / 2)
    assert probability.mean() == pytest.approx(has_effect.mean(), abs=0.03)
    assert np.mean((probability - has_effect) * probability) == pytest.approx(0, abs=0.02)


def test_predict_skips_a_variant(study, cohort, out):
    code, _, errors = study(f"predict {out} g.bed --skip rs10 --out predicted.csv")
    assert (code, "count as the study's means" in errors) == (0, True)
    write_bed("rest.bed", cohort.counts.drop(columns="rs10"), cohort.variants.drop("rs10"))
    assert study(f"predict {out} rest.bed --out rest.csv")[0] == 0
    assert Path("predicted.csv").read_text() == Path("rest.csv").read_text()


def test_samples_without_calls_are_named_and_are_no_repeats(study, cohort):
    counts = cohort.counts.copy()
    counts.iloc[:3] = np.nan
    write_bed("g.bed", counts, cohort.variants)
    errors = study(f"{QTL} --out other")[2]
    assert "most calls are missing for 's0', 's1', 's2'" in errors
    assert "repeats" not in errors


def test_the_public_cohorts_genes_stand_at_their_tss(data_folder):
    path = data_folder / "geuvadis_chr22" / "genes.csv"
    genes = pd.read_csv(path)
    places = read_gene_file(path, Reading()).places_of(Key(path, "gene", genes["gene"].tolist()))
    assert_array_equal(places.first, genes["tss"])


def test_every_table_has_the_genes_symbols(study, cohort, out):
    symbols = {"g0": "ABC1", "g1": "=<b>", "quiet": "GHI3"}
    cohort.genes.assign(symbol=pd.Series(symbols)).to_csv("genes.csv")
    assert study(f"{QTL} --out other")[0] == 0
    for name in ("genes.csv", "credible_sets.csv", "weights.csv"):
        table = pd.read_csv(Path("other", name))
        assert list(table) == [*pd.read_csv(out / name), "symbol"]
        expected = table["gene"].map(symbols | {"g1": "'=<b>"})
        assert table["symbol"].fillna("").tolist() == expected.fillna("").tolist()
    report = Path("other/report.html").read_text()
    assert "<td>g0</td><td>ABC1</td>" in report
    assert "=<b>" not in report
