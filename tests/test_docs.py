"""Runs the `python` and `sh` examples of each page, in order, in an empty folder."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import infhs
from infhs._cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"^```(python|sh|output)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(?<![\w.])-?\d+\.\d+")


def agrees(shown, printed):
    """In words and counts. The sampler's path, and so a last decimal, depends on the processor."""
    if NUMBER.sub("#", shown) != NUMBER.sub("#", printed):
        return False
    return all(
        abs(float(a) - float(b)) < 5 * 10.0 ** -min(len(a.partition(".")[2]), 2)
        for a, b in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True)
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda x: x.name
)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in EXAMPLE.findall(page.read_text()):
        printed = capsys.readouterr().out.splitlines()
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "sh":
            for command, *arguments in map(shlex.split, code.replace("\\\n", "").splitlines()):
                assert (command, main(arguments)) == ("infhs", 0)
        else:
            for shown in set(code.splitlines()) - {"..."}:
                assert any(agrees(shown, line) for line in printed), (shown, printed)
    plt.close("all")
    assert "infhs" in names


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
    names = [*infhs.__all__, *infhs.plots.__all__, *infhs.distributions.__all__]
    assert [name for name in names if name not in text] == []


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
