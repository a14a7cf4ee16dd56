"""Threads, forks, signals and imports."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from engines import both_outcomes, every_engine, short_chains_may_warn
from infhs import fit_ep, fit_gibbs, fit_vb
from infhs.datasets import simulate

pytestmark = short_chains_may_warn
DATA = simulate(40, 1500, n_signals=5, seed=0)


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def python(code, *arguments):
    command = [sys.executable, "-W", "ignore", "-c", code, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout


@pytest.mark.parametrize("fit", [fit_vb, fit_ep])
@both_outcomes
@pytest.mark.parametrize("shape", [(40, 5000), (3000, 30)], ids=["wide", "tall"])
def test_any_number_of_threads_gives_the_same_bits(fit, family, shape):
    data = simulate(*shape, n_signals=5, family=family, seed=0)
    one, many = (fit(data.X, data.y, data.codata, family=family, n_threads=k) for k in (1, 5))
    assert_array_equal([one.coef, one.coef_sd], [many.coef, many.coef_sd])


@pytest.mark.parametrize("fit", [fit_vb, fit_ep])
def test_the_portable_path_agrees_with_the_vector_one(fit, monkeypatch):
    vector = fit(DATA.X, DATA.y, DATA.codata, tol=0, max_iter=10)
    monkeypatch.setenv("INFHS_PORTABLE", "1")
    portable = fit(DATA.X, DATA.y, DATA.codata, tol=0, max_iter=10)
    assert_allclose(portable.coef, vector.coef, rtol=1e-6, atol=1e-10)


@every_engine
def test_fits_in_two_threads_agree_with_serial_ones(fit):
    outcomes = [DATA.y, DATA.y[::-1]]
    with threadpool_limits(2):
        with ThreadPoolExecutor(2) as pool:
            together = list(pool.map(lambda y: fit(DATA.X, y, DATA.codata).coef, outcomes))
        assert set(blas_threads()) == {2}
    assert_array_equal(together, [fit(DATA.X, y, DATA.codata).coef for y in outcomes])


class AlarmError(BaseException):
    pass


@pytest.mark.parametrize("fit", [fit_vb, fit_ep, fit_gibbs])
@pytest.mark.parametrize("shape", [(100, 1000), (300, 20_000)], ids=["small", "large"])
def test_a_signal_ends_an_endless_fit_and_restores_blas(fit, shape):
    def interrupt(*_):
        raise AlarmError

    data = simulate(*shape, seed=0)
    endless = {"warmup": 10**9, "draws": 1} if fit is fit_gibbs else {"tol": 0, "max_iter": 10**9}
    previous = signal.signal(signal.SIGALRM, interrupt)
    try:
        with threadpool_limits(2):
            signal.setitimer(signal.ITIMER_REAL, 0.3)
            with pytest.raises(AlarmError):
                fit(data.X, data.y, n_threads=2, **endless)
            assert set(blas_threads()) == {2}
    finally:
        signal.signal(signal.SIGALRM, previous)
    assert np.isfinite(fit_ep(DATA.X, DATA.y).coef).all()


FORK = """
import multiprocessing, infhs
data = infhs.datasets.simulate(40, 3000, seed=0)
def fits():
    arguments = data.X, data.y, data.codata
    results = [fit(*arguments, n_threads=2) for fit in (infhs.fit_vb, infhs.fit_ep)]
    results += [infhs.fit_gibbs(*arguments, n_threads=2, chains=1, draws=5, warmup=5, seed=0)]
    return [result.coef.tolist() for result in results]
parent = fits()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply(fits) == parent)
"""


def test_a_forked_child_fits_after_its_parent():
    assert python(FORK) == "True\n"


FORK_DURING_A_FIT = """
import os, threading, threadpoolctl, infhs
from infhs._core.runtime.threads import core_threads
def blas():
    return {x["num_threads"] for x in threadpoolctl.threadpool_info() if x["user_api"] == "blas"}
def fitting():
    with core_threads(1):
        inside.set(), done.wait()
threadpoolctl.threadpool_limits(2)
inside, done = threading.Event(), threading.Event()
threading.Thread(target=fitting).start(), inside.wait()
if not os.fork():
    print(blas(), flush=True), os._exit(0)
os.wait(), done.set()
"""


def test_a_child_forked_during_a_fit_has_the_threads_of_its_blas():
    assert python(FORK_DURING_A_FIT) == "{2}\n"


CHILD_WITH_WORKERS = """
import multiprocessing, infhs
data = infhs.datasets.simulate(20, 10, seed=0)
def fits():
    print(len(infhs.fit_many([(data.X, data.y)] * 3, n_jobs=2).results))
child = multiprocessing.get_context("fork").Process(target=fits)
child.start(), child.join()
"""


def test_a_child_that_has_used_workers_ends():
    assert python(CHILD_WITH_WORKERS) == "3\n"


LITTLE_ADDRESS_SPACE = r"""
import re, resource, sys, infhs
data = infhs.datasets.simulate(300, 600, n_signals=3, seed=1)
def predictions(threads):
    return infhs.cross_validate(data.X, data.y, folds=8, n_threads=threads).predictions["model"]
alone = predictions(1)
used = 1024 * int(re.search(r"VmSize:\s*(\d+)", open("/proc/self/status").read())[1])
resource.setrlimit(resource.RLIMIT_AS, (used + (int(sys.argv[1]) << 20),) * 2)
print((predictions(32) == alone).all())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("mebibytes", ["150", "900"])
def test_many_threads_keep_within_a_limit_on_the_address_space(mebibytes):
    assert python(LITTLE_ADDRESS_SPACE, mebibytes) == "True\n"


def test_importing_loads_no_plotting_table_or_cluster_library():
    loaded = set(python("import sys, infhs; print(*sys.modules)").split())
    assert not loaded & {"matplotlib", "pandas", "polars", "pyarrow", "dask", "arviz", "sklearn"}


@every_engine
def test_progress_is_shown_only_on_request(fit, capsys):
    data = simulate(20, 10, seed=0)
    fit(data.X, data.y)
    assert capsys.readouterr() == ("", "")
    fit(data.X, data.y, progress=True)
    assert "sweep" in capsys.readouterr().err


@pytest.mark.parametrize("fit", [fit_vb, fit_ep])
@both_outcomes
def test_early_sweeps_in_single_precision_do_not_change_the_answer(fit, family, monkeypatch):
    data = simulate(100, 1000, family=family, seed=0)
    fast = fit(data.X, data.y, data.codata, family=family, tol=1e-5)
    monkeypatch.setattr("infhs._linalg.solvers._WORTH_SINGLE", np.inf)
    exact = fit(data.X, data.y, data.codata, family=family, tol=1e-5)
    assert np.abs((fast.coef - exact.coef) / exact.coef_sd).max() < 1e-3
