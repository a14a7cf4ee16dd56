"""Runs the `python` and `sh` examples of each page, in order, in an empty folder."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import infhs
from infhs._cli.main import _parser, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda x: x.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
            continue
        for line in code.replace("\\\n", "").splitlines():
            command, *arguments = shlex.split(line)
            assert (command, main(arguments)) == ("infhs", 0)
    plt.close("all")
    assert "infhs" in names


def test_the_demo_runs(capsys):
    exec((ROOT / "docs/demo.py").read_text(), {})
    assert "true signals" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/api.md").read_text()
    names = [*infhs.__all__, *infhs.plots.__all__, *infhs.distributions.__all__]
    assert [name for name in names if name not in text] == []


@pytest.mark.parametrize("command", ["fit", "predict", "cv", "qtl"])
def test_the_manual_names_every_flag(command, capsys):
    with pytest.raises(SystemExit):
        _parser().parse_args([command, "--help"])
    flags = set(re.findall(r"--[a-z][a-z-]+", capsys.readouterr().out))
    pages = ["command-line.md"] + ["many-outcomes.md"] * (command == "qtl")
    text = "".join((ROOT / "docs" / page).read_text() for page in pages)
    assert flags <= set(re.findall(r"--[a-z][a-z-]+", text))
