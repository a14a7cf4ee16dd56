import os
import shlex
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Test processes share the cores, so idle threads must sleep. Libraries read that as they load,
# which is why the fixtures import them.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    folder = Path(os.environ.get("INFHS_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent: set INFHS_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def frames():
    import numpy as np
    import pandas as pd

    from infhs.datasets import simulate

    data = simulate(24, 12, n_signals=3, seed=0)
    samples, genes = [f"s{i}" for i in range(24)], ["gène", *(f"g{j}" for j in range(1, 12))]
    status = np.where(data.y > np.median(data.y), "case", "control")
    outcome = {"status": status, "level": data.y.round(4), "sex": list("fm") * 12}
    codata = {"region": np.where(data.codata["group"], "île", "sea"), "p": np.arange(12) / 16}
    return {
        "features": pd.DataFrame(data.X.round(4), samples, genes).rename_axis("id"),
        "outcome": pd.DataFrame(outcome, samples)[::-1].rename_axis("id"),
        "codata": pd.DataFrame(codata, genes)[::-1].rename_axis("gene"),
    }


@pytest.fixture
def run(frames, tmp_path, monkeypatch, capsys):
    """Runs a command among clean files, and gives its exit code and output."""
    from infhs._cli.main import main

    monkeypatch.chdir(tmp_path)
    # Ten more fits for each report, which the tests that need them ask for with --folds.
    monkeypatch.setattr("infhs._cli.commands._QUICK_TO_VALIDATE", 0)
    for name, frame in frames.items():
        frame.to_csv(name)

    def command(line):
        return main(shlex.split(line)), *capsys.readouterr()

    return command


@pytest.fixture
def without_pictures(monkeypatch):
    monkeypatch.setattr("infhs._cli.page.find_spec", lambda name: None)


@pytest.fixture
def quick_report(monkeypatch):
    monkeypatch.setattr("infhs._cli.report.picture", lambda *_: "")


@pytest.fixture
def narrow_intercept(monkeypatch):
    """For Geweke's test, in which a wide one would hide the features behind one-class data."""
    from infhs._models.families import FAMILIES

    for family in FAMILIES.values():
        monkeypatch.setattr(type(family), "units", family.units._replace(wide_variance=0.5))
