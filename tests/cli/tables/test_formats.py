"""The field's formats give the fit of the same numbers in a plain table."""

import gzip
import io
import re
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from numpy.testing import assert_allclose
from scipy import sparse

import infhs

pytestmark = pytest.mark.usefixtures("without_pictures")
RNG = np.random.default_rng(0)
SAMPLES, GENES = [f"S{i:02}" for i in range(24)], [f"GEN{letter}" for letter in "ABCDEFGHIJKL"]
X = pd.DataFrame(RNG.integers(3, size=(24, 12)), SAMPLES, GENES).rename_axis("sample")
LEVEL = (10 + 2 * X["GENA"] - 2 * X["GENB"] + RNG.normal(size=24) / 2).round(2).rename("level")
STATUS = (LEVEL.median() < LEVEL) + 1
CODATA = pd.DataFrame({"beta": RNG.normal(size=12).round(2)}, GENES).rename_axis("gene")
BY_GENE = X.T.rename_axis("gene")


@pytest.fixture
def fit(run):
    """Runs `fit` with the plain tables as x, y and z, and gives the model and the notes."""
    X.to_csv("x"), LEVEL[::-1].to_csv("y"), CODATA[::-1].to_csv("z")

    def command(arguments):
        code, _, err = run(f"fit {arguments} --out out")
        assert code == 0, err
        return infhs.load("out/model.npz"), err

    return command


def assert_fits(model, features=X, y=LEVEL, codata=None, **options):
    assert_allclose(model.coef, infhs.fit(features, y, codata, **options).coef, atol=1e-9)


def tabs(frame, before="", after="", name="file", **options):
    Path(name).write_text(before + frame.to_csv(sep="\t", **options) + after)


def annotated(frame, **columns):
    return pd.concat([pd.DataFrame(columns, frame.index), frame], axis=1)


def geo(name="file"):
    lines = ['!Series_title\t"A, B; C"'] * 30 + ["\t".join(["!Sample_geo_accession", *SAMPLES])]
    lines += ["\t".join(["!Sample_characteristics_ch1", *(f'"level: {x}"' for x in LEVEL)])]
    tabs(BY_GENE, "\n".join([*lines, "!series_matrix_table_begin\n"]), "!series_matrix_table_end\n")


def plink_raw(genotypes=X, allele="A"):
    ids = {"FID": "F", "IID": SAMPLES, "PAT": 0, "MAT": 0, "SEX": 1, "PHENOTYPE": STATUS}
    annotated(genotypes.add_suffix(f"_{allele}"), **ids).to_csv("file", sep=" ", index=False)


def plink_bed(genotypes=X, allele="A"):
    facts = {"iid": SAMPLES, "sid": GENES, "pheno": STATUS.astype(str), "allele_1": [allele] * 12}
    other = {"allele_2": ["G" if allele == "A" else "A"] * 12}
    to_bed("file.bed", genotypes.to_numpy(float), facts | other)


def maxquant():
    both = [3 * BY_GENE.add_prefix("Intensity "), BY_GENE.add_prefix("LFQ intensity ")]
    table = pd.concat(both, axis=1).assign(Peptides=3, Reverse="")
    table.loc["P99"] = [1] * 49 + ["+"]
    tabs(table.rename_axis("Protein IDs"))


def h5ad(store=np.asarray):
    obs, var = (x.set_axis(x.index.astype(object)).rename_axis(None) for x in (LEVEL, CODATA))
    anndata.AnnData(store(X.to_numpy(np.float32)), obs.to_frame(), var).write_h5ad("file.h5ad")


LOCUS = {"Chr": [*range(1, 12), "X"], "Start": 1, "End": "5;9", "Strand": "+", "Length": 500}
FEATURE_FILES = {
    "gct": lambda: tabs(annotated(BY_GENE, Description="na"), "#1.2\n12\t24\n"),
    "gct 1.3": lambda: tabs(
        annotated(pd.concat([BY_GENE[:1].rename({"GENA": "dose"}), BY_GENE]), weight=2),
        "#1.3\n12\t24\t1\t1\n",
    ),
    "geo": geo,
    "featureCounts": lambda: tabs(
        annotated(BY_GENE.add_prefix("/data/bam/").add_suffix(".sorted.bam"), **LOCUS),
        '# Program:featureCounts; Command:"featureCounts" "-a\n',
    ),
    "htseq": lambda: tabs(BY_GENE, after="__no_feature" + "\t5" * 24 + "\n"),
    "cbioportal": lambda: tabs(annotated(BY_GENE, Entrez_Gene_Id=np.arange(12) * 9 + 100)),
    "hash header": lambda: tabs(BY_GENE.rename_axis("#OTU ID"), "# Constructed from biom file\n"),
    "row of classes": lambda: tabs(BY_GENE, after="class" + "\ta\tb" * 12 + "\n"),
    "words beside features": lambda: tabs(annotated(X, site="north", patient_id=range(50, 74))),
    "the target beside features": lambda: tabs(X.assign(Level=LEVEL.round(1))),
    "raw": plink_raw,
    "bed": plink_bed,
    "maxquant": maxquant,
    "h5ad": h5ad,
    "sparse h5ad": lambda: h5ad(sparse.csr_matrix),
}


@pytest.mark.parametrize("form", FEATURE_FILES)
def test_features_in_every_format(fit, run, form):
    FEATURE_FILES[form]()
    file = min(Path().glob("file*"))
    model, _ = fit(f"{file} y --codata z")
    assert model.feature_names == tuple(GENES)
    assert_fits(model, codata=CODATA)
    code, out, err = run(f"predict out {file}")
    assert code == 0, err
    assert_allclose(pd.read_csv(io.StringIO(out))["prediction"], model.predict(X))


OUTCOME_FILES = {
    "comments": lambda: tabs(
        LEVEL, "#Patient\tMarker\n#Who it is.\tIts level.\n#STRING\tNUMBER\n#1\t1\n"
    ),
    "type rows": lambda: tabs(
        pd.concat([pd.Series({"TYPE": "numeric", "CDE": "CDE:1"}), LEVEL]).rename("level")
    ),
    "plink 2": lambda: tabs(annotated(LEVEL, **{"#FID": 0, "IID": SAMPLES}), index=False),
    "two identifiers": lambda: tabs(annotated(LEVEL, SAMPLE_ID=SAMPLES).rename(lambda x: f"P{x}")),
    "geo": geo,
    "h5ad": h5ad,
}


@pytest.mark.parametrize("form", OUTCOME_FILES)
def test_outcomes_in_every_format(fit, form):
    OUTCOME_FILES[form]()
    assert_fits(fit(f"x {min(Path().glob('file*'))} --target level")[0])


def test_a_fam_file_is_an_outcome_with_plinks_missing_codes(fit, run):
    plink_bed()
    Path("file.fam").write_text(
        re.sub(
            r"(S00 .*) \d\n(.*) \d\n",
            r"\1 -9\n\2 0\n",
            Path("file.fam").read_text().replace("\t", " "),
        )
    )
    assert "-9 looks like a code" in run("fit file.bed file.fam --out out")[2]
    model, _ = fit("file.bed file.fam --drop-incomplete")
    assert_fits(model, X[2:], STATUS[2:], family="probit")


@pytest.mark.parametrize("write", [plink_raw, plink_bed])
def test_predict_counts_the_allele_that_the_fit_did(fit, run, write):
    write()
    file = min(Path().glob("file*"))
    model, _ = fit(f"{file} y")
    write(2 - X, "G")
    _, out, err = run(f"predict out {file}")
    assert "another allele" in err
    assert_allclose(pd.read_csv(io.StringIO(out))["prediction"], model.predict(X))


@pytest.mark.parametrize("kept", [slice(None), slice(3, None)], ids=["all", "filtered"])
def test_rs_row_numbers_are_never_joined_on(fit, kept):
    patients = dict(zip(SAMPLES, 7001 + 13 * np.arange(24), strict=True))
    for name, table in (("x", X), ("y", LEVEL[::-1])):
        table = table.rename(patients).rename_axis("subj").reset_index()
        table.set_axis(table.index + 1)[kept if name == "x" else slice(None)].to_csv(name)
    assert_fits(fit("x y")[0], X[kept], LEVEL[kept])


def test_row_numbers_alone_in_common_are_refused(fit, run):
    X.reset_index(drop=True).to_csv("x"), LEVEL[::-1].reset_index().to_csv("y")
    code, _, err = run("fit x y --target level --out out")
    assert code == 1
    assert re.search("only row numbers in common.*'sample'.*--id-column", err)


def test_flags_choose_the_identifiers_and_the_columns(fit):
    table = pd.concat([BY_GENE.add_suffix("_tpm"), BY_GENE.add_suffix("_raw") ** 2], axis=1)
    tabs(annotated(table, symbol=GENES).rename(lambda gene: f"probe {gene}"))
    model, _ = fit("file y --id-column symbol --columns *_tpm --skip GEN[KL],S00")
    assert model.feature_names == tuple(GENES[:10])
    assert_fits(model, X.iloc[1:, :10], LEVEL[1:])


def test_codata_is_chosen_and_annotation_skipped(fit):
    tabs(
        annotated(CODATA, CHR=1, SNP=GENES, BP=range(12), A1=list("ACGT") * 3, SE=range(12)),
        index=False,
    )
    assert_fits(fit("x y --codata file --codata-columns beta")[0], codata=CODATA)
    model, err = fit("x y --codata file")
    assert "'CHR' (positions" in err
    assert [name for name in model.codata_names if name.isalpha()] == ["SE", "beta"]


def test_partial_codata_with_versions_is_matched_and_counted(fit):
    ensembl = {gene: f"ENSG{j:011}" for j, gene in enumerate(GENES)}
    X.rename(columns=ensembl).add_suffix(".3").to_csv("x"), CODATA[3:].rename(ensembl).to_csv("z")
    model, err = fit("x y --codata z")
    assert_fits(model, codata=CODATA[3:].reindex(GENES))
    assert "lacks 3 of the 12 features" in err
    assert "lacks 3 of the 12 features" in Path("out/report.html").read_text()


def test_gene_sets_beside_a_table(fit):
    sets = {"ONE": GENES[:3], "TWO": GENES[2:8]}
    lines = "".join("\t".join([name, "", *genes]) + "\r\n" for name, genes in sets.items())
    Path("kegg.gmt.gz").write_bytes(gzip.compress(lines.encode()))
    assert_fits(fit("x y --codata kegg.gmt.gz")[0], codata=sets)
    assert_fits(
        fit("x y --codata z --gene-sets kegg.gmt.gz")[0], codata=dict(CODATA) | {"kegg": sets}
    )


@pytest.mark.parametrize("rule", ["keep", "first", "mean"])
def test_repeated_features_follow_their_rule(fit, run, rule):
    tabs(BY_GENE.rename({"GENL": "GENK"}))
    merged = X.iloc[:, :11].assign(GENK=(X["GENK"] + X["GENL"]) / 2)
    expected = {"keep": X, "first": X.iloc[:, :11], "mean": merged}[rule].to_numpy()
    model, err = fit(f"file y --duplicates {rule}")
    assert "repeats 1 feature name" in err
    assert_fits(model, expected)
    out = run(f"predict out file --duplicates {rule}")[1]
    assert_allclose(pd.read_csv(io.StringIO(out))["prediction"], model.predict(expected))


@pytest.mark.parametrize("code", ["[Not Available]", "'--", "unknown", "-999"])
def test_missing_codes_in_a_covariate(fit, code):
    age = pd.Series(range(40, 64), SAMPLES, name="age")
    tabs(pd.concat([LEVEL, age.astype(str).mask(age < 42, code)], axis=1))
    model, _ = fit("x file --target level --covariates age --drop-incomplete")
    assert_fits(model, X[2:], LEVEL[2:], covariates=age[2:])


@pytest.mark.parametrize(
    ("labels", "flag", "levels"),
    [("AA Aa aa", "", 3), ("Male male female", "", 2), ("Male male female", "--keep-case", 3)],
)
def test_labels_that_differ_in_case(fit, labels, flag, levels):
    tabs(annotated(LEVEL, kind=labels.split() * 8))
    model, err = fit(f"x file --target level --covariates kind {flag}")
    assert len(model.covariate_coef) == levels - 1
    assert flag or "letter case" in err


@pytest.mark.parametrize(
    "classes",
    [
        ("Solid Tissue Normal", "Primary Tumor"),
        ("normal", "not normal"),
        ("unaffected", "affected"),
    ],
)
def test_the_positive_class(fit, classes):
    tabs(STATUS.map({1: classes[0], 2: classes[1]}))
    assert fit("x file")[0].classes == classes


def test_an_ordered_outcome_in_parquet(fit):
    labels = pd.Categorical.from_codes(STATUS - 1, ["low", "high"], ordered=True)
    pd.DataFrame({"grade": labels}, SAMPLES).to_parquet("file")
    assert fit("x file")[0].classes == ("low", "high")


@pytest.mark.parametrize("name", ["file.xlsx", "file.csv"])
def test_a_failed_formula_is_an_error(fit, run, name):
    table = CODATA.astype(object).mask(CODATA.iloc[2] == CODATA, "#NUM!")
    table.to_excel(name) if name.endswith("xlsx") else table.to_csv(name)
    code, _, err = run(f"fit x y --codata {name} --out out")
    assert code == 1
    assert "row 4 ('GENC'), column 'beta': '#NUM!'" in err


def test_imputation_stays_inside_each_fold(fit, run):
    gappy = X.mask(RNG.random(X.shape) < 0.1)
    gappy.to_csv("file")
    assert "--impute" in run("cv file y")[2]
    assert run("cv file y --impute --folds 3 --out out")[0] == 0
    table = pd.read_csv("out/cv_predictions.csv", index_col=0)
    held = table["fold"] == 1
    filled = gappy.fillna(gappy[~held].mean())
    expected = infhs.fit(filled[~held], LEVEL[~held]).predict(filled[held])
    assert_allclose(table["prediction"][held], expected, atol=1e-6)
    for training, flag, means in (
        ("file --impute mean", "", gappy.mean()),
        ("x", "--impute", X.mean()),
    ):
        model, _ = fit(f"{training} y")
        out = run(f"predict out file {flag}")[1]
        assert_allclose(
            pd.read_csv(io.StringIO(out))["prediction"], model.predict(gappy.fillna(means))
        )


def test_control_characters_do_not_reach_the_terminal(fit, run):
    X.rename(index={"S03": "S\x1b]0;x\x07"}).add_suffix("\x1b[2J\x9b").to_csv("x")
    said = [*run("fit x y --out out")[1:], *run("fit x y --drop-incomplete --out out")[1:]]
    said += run("predict out x")[1:]
    assert "".join(said).replace("\n", "").isprintable()
    assert r"S\x1b]0;x\x07" in said[-2]


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (b"a", "a line beyond the limit"),
        (b",", "a line beyond the limit"),
        (b"\n", "lines, which is the limit"),
    ],
)
def test_a_bomb_is_refused_before_its_end(fit, run, block, message):
    """The damage at its end is never reached."""
    Path("file").write_bytes(gzip.compress(block * 2**22) * 40 + b"\x1f\x8bdamaged")
    assert message in run("fit file y --out out")[2]


def test_a_table_beyond_memory_is_refused_before_its_end(fit, run, monkeypatch):
    monkeypatch.setattr("infhs._support.memory.available_bytes", lambda: 100 << 20)
    Path("file").write_bytes(gzip.compress((b"0," * 2**15 + b"\n") * 64) * 40 + b"\x1f\x8bdamaged")
    assert re.search(
        "values of file would need about .* MiB.*filter", run("fit file y --out out")[2]
    )


def test_a_workbook_with_a_far_cell_is_refused(fit, run):
    with pd.ExcelWriter("file.xlsx", engine="openpyxl") as writer:
        X.to_excel(writer)
        writer.book.active["XFD1048576"] = 1
    assert "stray cells" in run("fit file.xlsx y --out out")[2]
