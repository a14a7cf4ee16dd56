"""No command loses a file that is not its own, or mixes its files with another run's."""

import codecs
import shutil
from pathlib import Path

import pytest

from small_study import QTL, write_study

FIT, CV = (f"{x} features outcome --target level --method ep" for x in ("fit", "cv --folds 2"))
pytestmark = pytest.mark.usefixtures("without_pictures")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_refused(run, line, said):
    before = contents()
    code, _, errors = run(line)
    assert (code, contents()) == (1, before)
    assert said in errors


@pytest.mark.parametrize("move", [Path.rename, lambda old, new: Path(new).symlink_to(old)])
@pytest.mark.parametrize(
    ("line", "name", "output"),
    [
        (QTL, "places.csv", "genes.csv"),
        (QTL, "expression.csv", "weights.csv"),
        (f"{FIT} --codata codata", "codata", "coefficients.csv"),
        (CV, "outcome", "cv_scores.csv"),
    ],
)
def test_an_input_under_an_outputs_name_stays(run, line, name, output, move):
    write_study()
    move(Path(name), output)
    words = (output if word == name else word for word in line.split())
    assert_refused(run, f"{' '.join(words)} --out new/..", "would replace the input")


@pytest.mark.parametrize("target", ["g.bed", "g.fam", "out/model.npz", "out/weights.csv"])
def test_predict_replaces_no_input_or_part_of_a_study(run, target):
    write_study()
    assert run(f"{QTL} --threads 1 --out out")[0] == 0
    assert_refused(run, f"predict out g.bed --out {target}", "another --out")


def test_a_file_of_the_users_or_of_another_command_stays(run):
    write_study()
    Path("report.html").write_text("<p>My own report</p>")
    assert_refused(run, f"{FIT} --out .", "is no output of infhs")
    assert run(f"{QTL} --threads 1 --out out")[0] == 0
    assert_refused(run, f"{FIT} --out out", "is from an earlier infhs qtl")


def test_a_rerun_removes_what_it_does_not_write(run):
    write_study()
    for first, second, gone in [
        (f"{QTL} --threads 1", "--window 0", {"codata.csv", "prior.npz"}),
        (f"{FIT} --select top --max-features 2", None, {"selection.npz"}),
    ]:
        assert run(f"{first} --out out")[0] == 0
        Path("out/notes.txt").write_text("mine")
        before = {x.name for x in Path("out").iterdir()}
        assert run(f"{first} {second} --out out" if second else f"{FIT} --out out")[0] == 0
        assert before - {x.name for x in Path("out").iterdir()} == gone
        shutil.rmtree("out")


def test_a_studys_tables_are_all_marked_as_utf8(run):
    write_study()
    assert run(f"{QTL} --threads 1 --out out")[0] == 0
    assert {x.read_bytes()[:3] for x in Path("out").glob("*.csv")} == {codecs.BOM_UTF8}
