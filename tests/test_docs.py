"""The manual's examples run and print what it shows, and its links lead somewhere."""

import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import infhs
from examples import BLOCK, run_examples
from infhs._cli.main import main
from make_studies import FOLDERS, STUDIES
from outside_tools import run_program

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
WITH_EXAMPLES = [x for x in PAGES if BLOCK.search(x.read_text()) and x.parent != STUDIES]
NUMBER = re.compile(r"(?<![\w.])-?\d+\.\d+")


def agrees(shown, printed):
    """In words and counts. The sampler's path, and so a last decimal, depends on the processor."""
    if NUMBER.sub("#", shown) != NUMBER.sub("#", printed):
        return False
    return all(
        abs(float(a) - float(b)) < 5 * 10.0 ** -min(len(a.partition(".")[2]), 2)
        for a, b in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True)
    )


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.usefixtures("in_empty_folder")
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda x: x.name)
def test_examples_run_and_print_what_is_shown(page):
    names = {}
    for block, printed in run_examples(page, names):
        for shown in set(block[2].splitlines()) - {"..."}:
            assert any(agrees(shown, line) for line in printed.splitlines()), (shown, printed)
    assert "infhs" in names


def wording(text):
    """On real data the processor can also change a count, or the rows of a table."""
    return set(re.findall(r"\b[A-Za-z_]+\b", text))


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.usefixtures("in_empty_folder")
@pytest.mark.parametrize("study", FOLDERS)
def test_a_worked_study_runs_and_says_what_is_shown(study, data_folder):
    Path(FOLDERS[study]).symlink_to(data_folder / FOLDERS[study])
    outputs = list(run_examples(STUDIES / f"{study}.md", {}))
    shown, printed = (
        wording("".join(x[2] for x, _ in outputs)),
        wording("".join(x for _, x in outputs)),
    )
    assert len(shown & printed) > 0.8 * len(shown), shown - printed


@pytest.mark.slow
@pytest.mark.usefixtures("in_empty_folder")
def test_the_examples_in_r_run(monkeypatch):
    blocks = re.findall(r"(?ms)^```r\n(.*?)^```", (ROOT / "docs/how-to/r.md").read_text())
    Path("page.R").write_text("".join(blocks))
    monkeypatch.setenv("RETICULATE_PYTHON", sys.executable)
    assert "3 effects: gene" in run_program("Rscript page.R")


def test_the_demo_runs(capsys):
    exec((ROOT / "docs/demo.py").read_text(), {})
    assert "true signals" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/api.md").read_text()
    modules = {"plots", "datasets", "distributions"}
    names = {f"{x}.{name}" for x in modules for name in getattr(infhs, x).__all__}
    assert set(re.findall(r"(?m)^   ([\w.]+)$", text)) == names | set(infhs.__all__) - modules


@pytest.mark.parametrize("command", ["fit", "predict", "cv", "qtl", "finemap"])
def test_the_manual_names_every_flag(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flags = set(re.findall(r"--[a-z][a-z-]+", capsys.readouterr().out))
    text = (ROOT / "docs/command-line.md").read_text()
    assert flags <= set(re.findall(r"--[a-z][a-z-]+", text))


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_formulas_survive_markdown(page):
    """Outside a fence it takes the backslash from punctuation, and GitHub refuses one macro."""
    text = page.read_text()
    inline = re.findall(r"\$[^$\n]+\$", re.sub(r"(?s)```.*?```", "", text))
    assert [x for x in inline if re.search(r"\\[^a-zA-Z]|\*", x)] == []
    assert "operatorname" not in text
