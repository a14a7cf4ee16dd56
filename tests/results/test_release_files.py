"""What a release pickled or saved says the same now, and can be worked on."""

import json
import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from release_files import COVARIATES, X, Y, numbers_of

import infhs

SAVED = Path(__file__).parents[1] / "saved"
FOLDERS = sorted(SAVED.glob("format-*"))
FILES = [path for folder in FOLDERS for path in sorted(folder.iterdir()) if path.stem != "expected"]


def opened(path):
    return infhs.load(path) if path.suffix == ".npz" else pickle.loads(path.read_bytes())


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda x: f"{x.parent.name}/{x.name}")


@each(FILES)
def test_it_says_what_it_said_also_when_kept_again(path, tmp_path):
    model, expected = opened(path), json.loads((path.parent / "expected.json").read_text())
    copies = [model, pickle.loads(pickle.dumps(model))]
    if hasattr(model, "save"):
        model.save(tmp_path / "again.npz")
        copies.append(infhs.load(tmp_path / "again.npz"))
    for copy in copies:
        assert_allclose(numbers_of(copy), expected[path.stem], rtol=1e-6, atol=1e-9)
        assert getattr(copy, "summary", copy.__repr__)()


@each([path for path in FILES if path.stem == "average"])
def test_an_average_gives_findings_and_selections(path):
    result = opened(path)
    signals = infhs.find_signals(result, X, Y, covariates=COVARIATES, level=0.9)
    assert_allclose(signals.probability, result.signals.probability, atol=1e-12)
    assert [x.tolist() for x in signals.sets] == [[0]]
    assert 0 in infhs.select_dss(result, X, covariates=COVARIATES).support


@each([path for path in FILES if path.stem == "regressor"])
def test_an_estimator_fits_again(path):
    assert opened(path).fit(X, -Y).coef_[0] == pytest.approx(-4, abs=1)
