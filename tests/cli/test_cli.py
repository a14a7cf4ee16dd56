import csv
import gzip
import io
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import infhs
from infhs._cli.arguments import command_parser

TABLES = ("features", "outcome", "codata")


FIT = "fit features outcome --target status --codata codata --out out"


def expected_fit(frames):
    y = frames["outcome"]["status"][::-1] == "case"
    return infhs.fit(frames["features"], y, frames["codata"], family="probit")


def test_fit_writes_what_the_library_gives(run, frames, tmp_path):
    code, out, err = run(f"{FIT} --select dss")
    table, fit = pd.read_csv("out/coefficients.csv"), expected_fit(frames)
    assert (code, err) == (0, "")
    assert "positive class is 'case'" in out
    assert table["feature"].tolist() == list(frames["features"])
    assert_allclose(table["coef"], fit.coef)
    assert_array_equal(np.flatnonzero(table["selected"]), infhs.load("out/selection.npz").support)
    report = (tmp_path / "out/report.html").read_text()
    assert report.count('src="data:image/png') == report.count("src=") == 3


def text(encoding="utf-8", edit=str, **options):
    return lambda frame, path: path.write_bytes(edit(frame.to_csv(**options)).encode(encoding))


def workbook(**options):
    def write(frame, path):
        with path.open("wb") as file:
            frame.to_excel(file, engine="openpyxl", **options)

    return write


FORMS = {
    "tsv": text(sep="\t"),
    "gzip": lambda frame, path: path.write_bytes(gzip.compress(frame.to_csv().encode())),
    "row numbers": lambda frame, path: frame.reset_index().to_csv(path),
    "identifiers last": lambda frame, path: frame.assign(id=frame.index).to_csv(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "parquet without index": lambda frame, path: frame.reset_index().to_parquet(path),
    "xlsx": workbook(),
    "xlsx with margins": workbook(startrow=2, startcol=1),
    "byte-order mark": text("utf-8-sig", lineterminator="\r\n"),
    "utf-16": text("utf-16", sep="\t"),
    "utf-16 without mark": text("utf-16-le"),
    "code page": text("cp1252"),
    "decimal commas": text(sep=";", decimal=","),
    "declared separator": text(sep=";", edit=lambda content: "sep=;\n" + content),
    "write.table": text(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC),
    "short header": text(index_label=False),
    "write.csv": text(index_label="", quoting=csv.QUOTE_NONNUMERIC),
    "title": text(edit=lambda content: "Study 7, March\n\n" + content),
    "padded title": text(edit=lambda content: "Study 7,,,\n,,,\n" + content),
    "empty rows": text(edit=lambda content: content.replace("\n", "\n\n") + ",,\n"),
    "spaces": text(edit=lambda content: content.replace(",", " , ")),
    "letter case": text(edit=lambda content: content.replace("s3,c", "S3,C").replace("g2,", "G2,")),
}


@pytest.mark.usefixtures("without_pictures")
@pytest.mark.parametrize("form", FORMS)
def test_files_as_other_programs_save_them(run, frames, tmp_path, form):
    for name in TABLES:
        FORMS[form](frames[name], tmp_path / name)
    code, _, err = run(FIT)
    assert code == 0, err
    model, fit = infhs.load("out/model.npz"), expected_fit(frames)
    assert_allclose(model.coef, fit.coef)
    assert (model.feature_names[0], model.classes) == ("gène", ("control", "case"))


@pytest.mark.usefixtures("without_pictures")
@pytest.mark.parametrize("short", [False, True])
def test_features_in_rows_and_an_outcome_of_one_column(run, frames, short):
    frames["features"].T.to_csv("features", index_label=False if short else "gene")
    frames["outcome"][["status"]].to_csv("outcome", index_label=False if short else "id")
    assert run("fit features outcome --codata codata --out out")[0] == 0
    assert_allclose(infhs.load("out/model.npz").coef, expected_fit(frames).coef)


FAULTS = [
    (
        "features",
        r"\ns2,[^,]*",
        "\ns2,abc",
        r"row 4 \('s2'\), column 'gène': 'abc' is not a number",
    ),
    ("features", r"\ns2,[^,]*", "\ns2,NA", r"row 4 \('s2'\), column 'gène': .*missing.*impute"),
    ("features", r"\ns2,[^,]*", '\ns2,"1,234"', r"row 4 .*'1,234'.*--decimal"),
    ("features", r"\ns2,[^,]*", "\ns2", "row 4: it has 12 cells"),
    ("features", r"\ns2,", "\ns1,", "row 4, column 1: the identifier 's1' repeats row 3"),
    ("features", r"\ns", "\nt", "neither its first column|lacks"),
    ("features", r"(?s).*", "", "needs a header"),
    ("outcome", r"\ns23,\w+", "\ns23,unsure", r"row 2 \('s23'\), column 'status': 'unsure'"),
    ("outcome", r"\ns23,\w+", "\ns23,", r"row 2 \('s23'\), column 'status'.*--drop-incomplete"),
    ("outcome", r"\ns23,.*", "", "lacks a row for 's23'"),
    ("outcome", "status", "state", "lacks the column 'status'"),
    ("codata", "0.6875", "<0.001", r"row 2 \('g11'\), column 'p': '<0.001'.*--categorical"),
    ("codata", r"\ng", "\nh", "covers only 0 of the 12 features"),
]


@pytest.mark.parametrize(("name", "old", "new", "message"), FAULTS)
def test_a_fault_gets_one_line_that_locates_it(run, tmp_path, name, old, new, message):
    path = tmp_path / name
    path.write_text(re.sub(old, new, path.read_text()))
    code, _, err = run(FIT)
    last = err.splitlines()[-1]
    assert code == 1
    assert name in last
    assert re.search(message, last), err
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("without_pictures")
def test_incomplete_samples_are_dropped_only_on_request(run, frames):
    frames["outcome"][2:].to_csv("outcome")
    code, _, err = run(f"{FIT} --drop-incomplete --positive control")
    model = infhs.load("out/model.npz")
    assert (code, model.n_samples, model.classes[1]) == (0, 22, "control")
    assert "2 incomplete samples" in err


def test_names_stay_text(run, frames, tmp_path):
    names = {"g1": "<b>x</b>", "g2": "=1+1", "g3": r"$\bad{$", "g4": "基因"}
    frames["features"].rename(columns=names).to_csv("features")
    frames["codata"].rename(index=names).to_csv("codata")
    assert run(f"{FIT} --select top --max-features 12")[::2] == (0, "")
    report = (tmp_path / "out/report.html").read_text()
    assert "<b>x" not in report
    assert "&lt;b&gt;x" in report
    assert pd.read_csv("out/coefficients.csv")["feature"][2] == "'=1+1"


@pytest.mark.usefixtures("without_pictures")
def test_a_failed_run_leaves_earlier_output_whole(run, tmp_path, monkeypatch):
    run(f"{FIT} --select dss")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}

    def full_disk(*_):
        raise OSError("no space left")

    monkeypatch.setattr("infhs._cli.writing.dump_archive", full_disk)
    assert run(f"{FIT} --method vb")[0] == 1
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


@pytest.mark.usefixtures("without_pictures")
@pytest.mark.parametrize("method", ["vb", "ep", "gibbs --draws 20 --warmup 20"])
@pytest.mark.parametrize("target", ["status", "level"])
def test_predict_matches_features_and_covariates_by_name(run, frames, method, target):
    assert (
        run(f"fit features outcome --target {target} --covariates sex --method {method} --out out")[
            0
        ]
        == 0
    )
    frames["features"].T[::-1].to_csv("new")
    code, out, _ = run("predict out new --covariates outcome")
    table, model = pd.read_csv(io.StringIO(out)), infhs.load("out/model.npz")
    rows = frames["features"], frames["outcome"][["sex"]][::-1]
    assert code == 0
    if target == "status":
        assert_allclose(table["probability"], model.predict_proba(*rows))
    else:
        assert_allclose(table[["lower", "upper"]], model.predict_interval(*rows))
    assert "--covariates" in run("predict out new")[2]


def test_cv_predicts_each_sample_from_the_other_folds(run, frames):
    code, out, _ = run("cv features outcome --target level --codata codata --folds 3 --out out")
    table = pd.read_csv("out/cv_predictions.csv", index_col=0)
    held, X = table["fold"] == 2, frames["features"]
    fit = infhs.fit(X[~held], table["observed"][~held], frames["codata"])
    assert (code, held.sum(), "R2" in out) == (0, 8, True)
    assert_allclose(table["prediction"][held], fit.predict(X[held]))


def test_a_warning_is_one_line_and_reaches_the_report(run, tmp_path):
    command = [sys.executable, "-m", "infhs", *FIT.split(), "--max-iter", "2"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert re.search(r"(?m)^infhs: warning: expectation propagation did not converge", done.stderr)
    assert "did not converge" in (tmp_path / "out/report.html").read_text()


@pytest.mark.usefixtures("without_pictures")
@pytest.mark.parametrize(("effect", "answers"), [(0, ("No", "None")), (2, ("Yes", "1 effect"))])
def test_the_report_opens_with_what_was_found(run, tmp_path, effect, answers):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(50, 40))).add_prefix("gene").add_prefix("s", axis=0)
    X.to_csv("features")
    (effect * X["gene17"] + rng.normal(size=50)).rename("y").to_csv("outcome")
    assert run("fit features outcome --fdr 0.1 --folds 5 --out out")[0] == 0
    report, table = (tmp_path / "out/report.html").read_text(), pd.read_csv("out/coefficients.csv")
    predicts, helped, holds = re.findall(r'class="answer.*?</b> (.*?)</p>', report)
    assert predicts.startswith(answers[0])
    assert helped == "There was none."
    assert holds.startswith(answers[1])
    findings = report.partition("Leading features")[0]
    assert set(re.findall(r"gene\d+", findings)) == set(table.feature[table.selected == 1])
    assert table.selected.sum() == table.credible_set.count() == bool(effect)
    assert_allclose(table.probability, infhs.load("out/signals.npz").probability, atol=1e-5)
    assert "infhs fit features outcome --fdr 0.1" in report


@pytest.mark.parametrize("method", ["auto", "vb"])
def test_the_run_is_described_only_on_request(run, frames, method):
    plain, verbose = (run(f"{FIT} --folds 0 --method {method} {x}")[1] for x in ("", "--verbose"))
    for word in ("tau", "sweeps", "intercept"):
        assert (word in plain, word in verbose) == (False, True)
    assert set(plain.splitlines()) < set(verbose.splitlines())


@pytest.mark.parametrize("command", ["fit", "predict", "cv", "qtl", "finemap"])
def test_the_help_has_examples_that_the_command_accepts(command, capsys):
    with pytest.raises(SystemExit):
        command_parser().parse_args([command, "--help"])
    examples = re.findall(r"(?m)^  infhs (.*)", capsys.readouterr().out.replace("\\\n", ""))
    assert examples
    for example in examples:
        assert command_parser().parse_args(example.split()).run.__name__ == command
