"""The limits that schedulers, OpenMP's variables and threadpoolctl put on a process."""

import gc
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_limits

import infhs
from engines import short_chains_may_warn
from infhs._core.runtime import blas, threads
from infhs._core.runtime.team import HAS_OPENMP
from infhs._data.storage import storage_of
from infhs._engines.gibbs.chain import Chain
from infhs._support import cgroups
from infhs._support.memory import available_bytes
from infhs.datasets import simulate

pytestmark = short_chains_may_warn
DATA = simulate(60, 1500, n_signals=5, seed=0)
needs_openmp = pytest.mark.skipif(not HAS_OPENMP, reason="built without OpenMP")


def python(code, **variables):
    environment = {k: x for k, x in os.environ.items() if k != "OMP_NUM_THREADS"} | variables
    command = [sys.executable, "-W", "ignore", "-c", code]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize(
    ("membership", "system", "files"),
    [
        ("0::", "cgroup2 cgroup2 rw", ("memory.max", "anon shmem", {"cpu.max": "250000 100000"})),
        ("0::", "cgroup2 cgroup2 rw", ("memory.high", "anon shmem", {"cpu.max": "3 1"})),
        (
            "4:cpu,memory:",
            "cgroup cgroup rw,cpu,memory",
            (
                "memory.limit_in_bytes",
                "total_rss total_shmem",
                {"cpu.cfs_quota_us": "5", "cpu.cfs_period_us": "2"},
            ),
        ),
    ],
    ids=["v2", "v2 high", "v1"],
)
def test_a_limit_on_an_ancestor_group_holds(membership, system, files, tmp_path, monkeypatch):
    limit, used, cpu = files
    job = tmp_path / "mount/slurm/job_7"
    (job / "step_0").mkdir(parents=True)
    (tmp_path / "cgroup").write_text(f"{membership}/host/slurm/job_7/step_0\n")
    (tmp_path / "mountinfo").write_text(f"33 32 0:30 /host {tmp_path}/mount rw - {system}\n")
    (job / "step_0" / limit).write_text("max\n")
    stat = "file 9\n{} 700\n{} 300\n".format(*used.split())
    for name, text in ({limit: "5000\n", "memory.stat": stat} | cpu).items():
        (job / name).write_text(text)
    monkeypatch.setattr(cgroups, "_OWN", tmp_path)
    assert available_bytes() == 4000
    assert 3 in cgroups.core_quotas()


PINNED = """
import os
cpus = len(os.sched_getaffinity(0))
import sklearn.linear_model, infhs
from infhs._core.runtime.threads import core_threads
from infhs._data.storage import storage_of
class Spy:
    def __array__(self, dtype=None, copy=None):
        raise ValueError(len(os.sched_getaffinity(0)))
data = infhs.datasets.simulate(60, 3000, seed=0)
before = set(os.listdir("/proc/self/task"))
with core_threads(2) as busy:
    storage_of(data.X).raw_design().statistics(busy)
    team = [len(os.sched_getaffinity(int(x))) for x in set(os.listdir("/proc/self/task")) - before]
workers = infhs.fit_many([(Spy(), data.y)] * 2, n_jobs=2).errors.values()
with core_threads(None) as default:
    print(default.threads, cpus, *team, *(x.split()[-1] for x in workers))
"""


@needs_openmp
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has affinity masks")
@pytest.mark.parametrize(
    "variable",
    [{"OMP_PROC_BIND": "true"}, pytest.param({"OMP_PLACES": "cores"}, marks=pytest.mark.slow)],
    ids=str,
)
def test_pinning_leaves_every_core_in_use(variable):
    default, *cpus = map(int, python(PINNED, **variable))
    assert default == min(threads.usable_cores(), blas.most_callers())
    assert len(cpus) >= 4
    assert set(cpus) == {len(os.sched_getaffinity(0))}


SMALL_STACKS = """
import threading, infhs
from concurrent.futures import ThreadPoolExecutor
data = infhs.datasets.simulate(60, 3000, seed=0)
def fits():
    arguments, brief = (data.X, data.y, data.codata), dict(chains=1, draws=2, warmup=2)
    sizes = [len(fit(*arguments, max_iter=3).interval()) for fit in (infhs.fit_vb, infhs.fit_ep)]
    return [*sizes, infhs.fit_gibbs(*arguments, **brief).n_iter]
fits()  # whatever it imports is not the kernels' concern
threading.stack_size(128 << 10)
print(*ThreadPoolExecutor(1).submit(fits).result())
"""


def test_small_stacks_suffice():
    assert python(SMALL_STACKS) == ["3000", "3000", "4"]


@pytest.mark.skipif(sys.platform != "linux", reason="it counts the threads in /proc")
def test_a_fit_leaves_no_thread_behind():
    def helpers():
        with threads.core_threads(3) as team:
            before = set(os.listdir("/proc/self/task"))
            storage_of(DATA.X).raw_design().statistics(team)
            # The caller does not wait for its helpers to start.
            while len(new := set(os.listdir("/proc/self/task")) - before) < 2:
                assert time.monotonic() < deadline
                time.sleep(0.01)
            return new

    deadline = time.monotonic() + 60
    started = helpers()
    assert len(started) == 2
    # The kernel lists a thread for a moment after it has been joined.
    while started & set(os.listdir("/proc/self/task")):
        assert time.monotonic() < deadline


@pytest.fixture
def team_sizes(monkeypatch):
    sizes, team = [], threads.Team
    monkeypatch.setattr(threads, "Team", lambda n, *x, **k: sizes.append(n) or team(n, *x, **k))
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    return sizes


@needs_openmp
def test_threadpool_limits_are_obeyed(team_sizes):
    limit = 1 if threads._UNTOUCHED_LIMIT != 1 else 2
    with threadpool_limits(limit):
        infhs.fit_ep(DATA.X, DATA.y, max_iter=1, tol=0).predict_interval(DATA.X)
    assert set(team_sizes) == {limit}


def test_an_estimator_predicts_on_its_own_threads(team_sizes):
    model = infhs.InfHSRegressor(n_threads=1).fit(DATA.X[:, :50], DATA.y)
    model.predict(DATA.X[:, :50]), model.predict_interval(DATA.X[:, :50])
    assert set(team_sizes) == {1}


def test_no_more_threads_enter_blas_than_it_was_built_for(team_sizes, monkeypatch):
    monkeypatch.setattr(blas, "most_callers", lambda: 64)

    def second_fit():
        with threads.core_threads(40):
            pass

    with threads.core_threads(40), ThreadPoolExecutor(1) as pool:
        pool.submit(second_fit).result()
    with threads.core_threads(200):
        assert team_sizes == [40, 24, 64]


class PerThreadBlas(threading.local):
    """As MKL is, and OpenBLAS on OpenMP."""

    internal_api, dynlib, num_threads = "fake", None, 8

    def set_num_threads(self, count):
        self.num_threads = count


@pytest.fixture
def per_thread_blas(monkeypatch):
    library, real = PerThreadBlas(), blas._libraries()
    monkeypatch.setattr(blas, "_libraries", lambda: [*real, library])
    blas._limits.cache_clear()
    yield library
    blas._limits.cache_clear()


@needs_openmp
def test_parallel_chains_each_limit_their_blas(per_thread_blas, monkeypatch):
    seen, sweep, both_run = set(), Chain.sweep, threading.Barrier(2)

    def watched(chain):
        seen.add((threading.get_ident(), per_thread_blas.num_threads))
        both_run.wait(60)
        sweep(chain)

    monkeypatch.setattr(Chain, "sweep", watched)
    infhs.fit_gibbs(DATA.X, DATA.y, n_threads=2, chains=2, draws=2, warmup=0)
    assert ([limit for _, limit in seen], per_thread_blas.num_threads) == ([1, 1], 8)


def test_the_first_caller_gets_its_limit_back_while_another_fit_runs(per_thread_blas):
    entered, leave = threading.Event(), threading.Event()

    def second_fit():
        with threads.core_threads(1):
            entered.set()
            leave.wait(60)
            return per_thread_blas.num_threads

    with ThreadPoolExecutor(1) as pool:
        with threads.core_threads(1):
            inside = pool.submit(second_fit)
            entered.wait(60)
        restored = per_thread_blas.num_threads
        leave.set()
        assert (restored, inside.result()) == (8, 1)


@pytest.mark.parametrize("fit", [infhs.fit_vb, infhs.fit_ep, infhs.fit_gibbs])
def test_ctrl_c_during_a_garbage_collection_ends_the_fit(fit):
    def hook(phase, _):
        if phase == "stop":
            signal.raise_signal(signal.SIGINT)

    class Collects:
        def __array__(self, dtype=None, copy=None):
            gc.callbacks.append(hook)
            gc.collect(0)
            gc.callbacks.remove(hook)
            return DATA.y

    endless = {"warmup": 10**9} if fit is infhs.fit_gibbs else {"tol": 0, "max_iter": 10**9}
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fit(DATA.X, Collects(), **endless)
    finally:
        signal.signal(signal.SIGINT, previous)
