"""One fit on a Dask array, whose blocks stay on the workers."""

import copy
import os
import pickle
import re
import signal
import tracemalloc
from itertools import count
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose

import infhs
from clusters import local_cluster
from engines import gaps_are_noted
from infhs._data.storage import blocks
from infhs._data.storage.block_design import BlockDesign
from infhs.datasets import simulate

DATA = simulate(40, 7000, n_signals=3, n_test=5, seed=0)
X = DATA.X.copy()
X[:, 1000:1700], X[:, 6999] = 1, X[:, 5]  # a whole block is constant, and a copy is in another
UNEVEN = (1000, 700, 1, 3299, 2000)


@pytest.fixture(scope="module")
def client():
    with local_cluster() as found:
        yield found


@pytest.fixture
def in_this_process(monkeypatch):
    """The same tasks without a cluster, for what does not depend on where they run."""
    import dask

    monkeypatch.setattr("infhs._data.storage.blocks._LOADED_FRACTION", 0)
    with dask.config.set(scheduler="synchronous"):
        yield


def assert_same_fit(found, expected):
    assert found.converged
    assert (np.abs(found.coef - expected.coef) <= 0.01 * expected.coef_sd).all()
    assert_allclose(found.coef_sd, expected.coef_sd, rtol=0.01)
    assert_allclose(found.intercept_sd, expected.intercept_sd, rtol=0.01)


@pytest.mark.slow
def test_a_cluster_gives_the_local_answer_though_a_worker_is_killed(client, monkeypatch, tmp_path):
    array, whiten, passes = da.from_array(X, (15, UNEVEN)), BlockDesign.whiten, count()
    before = client.run(os.getpid)

    def whiten_and_kill(*arguments):
        if next(passes) == 3:
            os.kill(min(before.values()), signal.SIGKILL)
        return whiten(*arguments)

    monkeypatch.setattr(BlockDesign, "whiten", whiten_and_kill)
    # Rounding sends them along different paths, so each must end well within the 1% compared.
    found = infhs.fit_ep(array, DATA.y, DATA.codata, client=client, tol=1e-3)
    expected = infhs.fit_ep(X, DATA.y, DATA.codata, tol=1e-3)
    assert min(before.values()) not in client.run(os.getpid, on_error="ignore").values()
    assert_same_fit(found, expected)
    limits = expected.predict_interval(DATA.X_test)
    assert_allclose(found.predict_interval(DATA.X_test), limits, atol=0.01)

    found.save(tmp_path / "model.npz")
    saved = infhs.load(tmp_path / "model.npz")
    assert_allclose(saved.predict(DATA.X_test), found.predict(DATA.X_test))
    with pytest.raises(ValueError, match="needs the training data"):
        saved.predict_interval(DATA.X_test)
    assert_allclose(saved.with_training_data(X).predict_interval(DATA.X_test), limits, atol=0.01)


@pytest.mark.slow
def test_variational_bayes_on_an_array_that_the_cluster_holds(client):
    held = client.persist(da.from_array(X, (-1, UNEVEN)))
    found = infhs.fit_vb(held, DATA.y, DATA.codata, client=client)
    expected = infhs.fit_vb(X, DATA.y, DATA.codata)
    assert_same_fit(found, expected)
    assert_allclose(found.predict_interval(held), expected.predict_interval(X), atol=0.01)


def peak_mebibytes():
    return int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_no_process_holds_a_matrix_of_four_times_a_workers_limit(tmp_path):
    n, p, limit, rng = 400, 500_000, 380, da.random.default_rng(0)
    stored = zarr.create_array(
        tmp_path / "x.zarr", shape=(n, p), chunks=(n, 4000), dtype=float, compressors=None
    )
    rng.random((n, p), chunks=(n, 4000)).store(stored, lock=False)
    array = da.from_zarr(stored)
    y = array[:, -3:].sum(axis=1).compute() + np.random.default_rng(0).normal(0, 0.1, n)
    assert array.nbytes > 4 * limit << 20
    with local_cluster(memory_limit=limit << 20) as client:
        workers = client.run(os.getpid)
        tracemalloc.start()
        result = infhs.fit_ep(array, y, client=client, max_iter=3, tol=0)
        own_peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert client.run(os.getpid) == workers
        assert max(client.run(peak_mebibytes).values()) < limit
    assert own_peak < array.nbytes / 4
    assert set(result.ranking()[:3]) == {p - 3, p - 2, p - 1}


@pytest.mark.parametrize(
    ("fit", "family"), [(infhs.fit_vb, "gaussian"), (infhs.fit_ep, "cox"), (infhs.fit_ep, "probit")]
)
@gaps_are_noted
def test_blocks_with_gaps_and_covariates_give_the_local_answer(fit, family, in_this_process):
    data, rng = simulate(30, 60, n_signals=2, family=family, seed=0), np.random.default_rng(0)
    calls = np.where(rng.random(data.X.shape) < 0.03, -9, np.digitize(data.X, [0, 1]))
    options = {"family": family, "impute": "mean", "covariates": rng.normal(size=30)}
    array = da.from_array(calls, (7, 25))
    found, expected = (fit(x, data.y, data.codata, **options) for x in (array, calls))
    assert isinstance(found.covariance.X, blocks.Blocks)
    assert_same_fit(found, expected)
    predict = "predict_proba" if family == "probit" else "predict"
    copy = pickle.loads(pickle.dumps(found))
    new, own = (
        getattr(x, predict)(y, options["covariates"]) for x, y in ((copy, array), (expected, calls))
    )
    assert_allclose(new, own, atol=1e-3)


def test_signals_are_found_in_blocks(in_this_process):
    result, array = infhs.fit_ep(X, DATA.y), da.from_array(X, (-1, UNEVEN))
    found, expected = (infhs.find_signals(result, x, DATA.y) for x in (array, X))
    assert_allclose(found.probability, expected.probability, atol=1e-6)


def test_faults_name_their_place_or_remedy(in_this_process, monkeypatch):
    gaps = X.copy()
    gaps[3, 4000] = np.nan
    with pytest.raises(ValueError, match="row 3, column 4000"):
        infhs.fit_ep(da.from_array(gaps, (-1, UNEVEN)), DATA.y)
    with pytest.raises(TypeError, match="client= needs X as a Dask or Zarr array"):
        infhs.fit_vb(X, DATA.y, client=object())
    array = da.from_array(X, (5, -1))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        infhs.fit_ep(array[:, array[0] > 0], DATA.y)
    monkeypatch.setattr(blocks, "available_bytes", lambda: X.nbytes)
    with pytest.raises(ValueError, match=r"X.rechunk\(\(-1, \d+\)\).to_zarr"):
        infhs.fit_ep(array, DATA.y)


@pytest.mark.slow
def test_an_array_on_a_client_that_is_not_the_default_is_found():
    with local_cluster(1) as first:
        held = first.persist(da.from_array(X[:, :600], (-1, 200)))
        with local_cluster(1):
            found = infhs.fit_ep(held, DATA.y)
            predictions = found.predict(held)
    assert_same_fit(found, infhs.fit_ep(X[:, :600], DATA.y))
    assert_allclose(predictions, found.predict(X[:, :600]))


def test_overlapping_fits_leave_dasks_configuration_as_it_was():
    import dask.config

    before = copy.deepcopy(dask.config.config)
    first, second = (blocks._large_graphs.allowed() for _ in range(2))
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    assert dask.config.config != before
    second.__exit__(None, None, None)
    assert dask.config.config == before
