import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning

import infhs
from clusters import local_cluster
from infhs import fit_many
from infhs._data.features import Features
from infhs._workflows.many.folder import Folder
from infhs.datasets import simulate


@pytest.fixture(scope="module")
def genes():
    data = {f"gene/{k}": simulate(30, 20 + 15 * k, n_signals=3, seed=k) for k in range(5)}
    return {name: (d.X, d.y, d.codata) for name, d in data.items()}


@pytest.fixture(scope="module")
def traits():
    data = simulate(30, 50, n_signals=3, seed=0)
    noise = np.random.default_rng(0).normal(size=(30, 4))
    Y = pd.DataFrame(data.y[:, None] + noise, columns=list("abcd"))
    return pd.DataFrame(data.X).add_prefix("snp"), Y, data.codata


def assert_matches_single_fits(fits, genes):
    assert list(fits.results) == list(genes)
    for name, (X, y, codata) in genes.items():
        alone = infhs.fit(X, y, codata)
        assert_array_equal(fits.results[name].coef, alone.coef)
        assert_array_equal(fits.selections[name].support, infhs.select_dss(alone, X).support)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_each_problem_gets_its_own_fit(genes, n_jobs):
    assert_matches_single_fits(fit_many(genes, selection="dss", n_jobs=n_jobs), genes)


@pytest.mark.slow
def test_runs_on_a_dask_cluster(genes, traits, monkeypatch):
    sent = []
    pickled = lambda matrix: sent.append(1) or vars(matrix)  # noqa: E731
    monkeypatch.setattr(Features, "__getstate__", pickled, raising=False)

    with local_cluster() as client:
        fits = fit_many(genes, selection="dss", client=client)
        fit_many(traits[0], traits[1][["a"]], client=client)
        for_one = len(sent)
        shared = fit_many(*traits, client=client)
        used = client.run(lambda: "infhs" in sys.modules)
    assert any(used.values())
    assert len(sent) == 2 * for_one > 0
    assert_matches_single_fits(fits, genes)
    assert list(shared.results) == list("abcd")


def test_workers_use_one_thread(genes, monkeypatch):
    from joblib import parallel_config

    asked = []
    team = infhs._core.runtime.threads.Team
    monkeypatch.setattr(
        "infhs._core.runtime.threads.Team", lambda n, *x, **k: asked.append(n) or team(n, *x, **k)
    )
    with parallel_config("threading"):
        fit_many(genes, selection="dss", n_jobs=2)
    assert set(asked) == {1}


@pytest.mark.slow
def test_the_caller_saves_the_fits_of_a_backend_that_may_be_remote(genes, tmp_path, monkeypatch):
    from joblib import parallel_config

    saving, save = [], Folder.save
    monkeypatch.setattr(Folder, "save", lambda *x: saving.append(os.getpid()) or save(*x))
    with local_cluster(1) as client, parallel_config("dask", client=client):
        fit_many(genes, method="vb", out=tmp_path)
    assert saving == [os.getpid()] * len(genes)


def test_outcomes_on_one_matrix_share_it(traits, tmp_path):
    X, Y, codata = traits
    fits = fit_many(X, Y, codata, method="vb", out=tmp_path, n_jobs=2)
    expected = infhs.fit_vb(X, Y["c"], codata).predict_interval(X)
    assert_array_equal(fits.results["c"].predict_interval(X), expected)
    assert_array_equal(infhs.load(tmp_path / "c.npz").predict_interval(X), expected)
    assert fits.results["a"].covariance.X is fits.results["b"].covariance.X
    assert "covariance.X" not in np.load(tmp_path / "c.npz").files
    again = fit_many(X, Y, codata, method="vb", out=tmp_path, n_jobs=1)
    assert again.resumed == tuple("abcd")
    assert_array_equal(again.results["c"].predict_interval(X), expected)


def test_a_bad_outcome_is_reported_and_the_rest_are_kept(traits):
    X, Y, codata = traits
    with pytest.warns(RuntimeWarning, match="1 of 4 fits failed.*'b'.*constant"):
        fits = fit_many(X, Y.assign(b=1.0), codata, n_jobs=2)
    assert (list(fits.results), list(fits.errors)) == (list("acd"), ["b"])


def test_unconverged_fits_warn_once(genes):
    with pytest.warns(ConvergenceWarning, match="5 fits did not converge") as caught:
        fit_many(genes, max_iter=2, n_jobs=1)
    assert len(caught) == 1


def test_a_fixed_number_of_sweeps_does_not_warn(genes):
    assert len(fit_many(genes, max_iter=2, tol=0, n_jobs=1).results) == 5


def test_a_generator_runs_on_the_callers_thread_and_its_failure_loses_nothing(genes, tmp_path):
    def problems():
        for _ in range(19):
            assert threading.current_thread() is threading.main_thread()
            yield genes["gene/0"]
        raise OSError("the database went away")

    with pytest.raises(OSError, match="database"):
        fit_many(problems(), n_jobs=2, out=tmp_path)
    assert len(list(tmp_path.iterdir())) == 19


def test_notes_come_back_from_the_workers_once(traits):
    X, Y, _ = traits
    with pytest.warns(infhs.InputWarning, match="fits 'a', 'b', 'c' and 1 more.*lacks 5") as caught:
        fit_many(X, Y, pd.Series(np.arange(45.0), X.columns[5:]), n_jobs=2)
    assert len(caught) == 1


def test_bad_settings_fail_before_any_fit(genes):
    with pytest.raises(TypeError, match="max_iters"):
        fit_many(genes, max_iters=2)
    with pytest.raises(TypeError, match="problem 0"):
        fit_many([np.ones((3, 3))], n_jobs=1)


def test_only_what_changed_is_fitted_again(genes, tmp_path):
    fit_many(genes, selection="dss", out=tmp_path, n_jobs=1)
    X, y, codata = genes["gene/2"]
    changed = genes | {"gene/2": (X, -y, codata)}
    fits = fit_many(changed, selection="dss", out=tmp_path, n_jobs=1)
    assert set(genes) - set(fits.resumed) == {"gene/2"}
    assert_matches_single_fits(fits, changed)
    assert fit_many(changed, method="vb", out=tmp_path, n_jobs=1).resumed == ()


KILLED_RUN = """
import sys, time, infhs
def genes():
    for k in range(6):
        if k == 3:
            time.sleep(100)
        data = infhs.datasets.simulate(30, 40, seed=k)
        yield data.X, data.y, data.codata
infhs.fit_many(genes(), out=sys.argv[1], n_jobs=1)
"""


def test_a_killed_run_resumes(tmp_path):
    with subprocess.Popen([sys.executable, "-c", KILLED_RUN, tmp_path]) as run:
        while not (tmp_path / "2.npz").exists() and run.poll() is None:
            time.sleep(0.05)
        os.kill(run.pid, signal.SIGKILL)
    data = (simulate(30, 40, seed=k) for k in range(6))
    fits = fit_many(((d.X, d.y, d.codata) for d in data), out=tmp_path, n_jobs=2)
    assert (fits.resumed, list(fits.results)) == ((0, 1, 2), list(range(6)))


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_the_samplers_seed_does_not_depend_on_the_order(genes):
    options = {"method": "gibbs", "draws": 10, "warmup": 0, "seed": 3, "n_jobs": 1}
    forward, backward = (fit_many(x, **options) for x in (genes, dict(reversed(genes.items()))))
    assert_array_equal(forward.results["gene/0"].coef, backward.results["gene/0"].coef)
