"""Python on the core's threads: blocks of arrays, and whole fits."""

import signal
import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import infhs
from infhs._core.runtime.blockwise import BLOCK, blocks_of, elementwise, map_on
from infhs._core.runtime.side_by_side import side_by_side
from infhs._core.runtime.threads import core_threads, count_threads
from infhs._data.features import read_features
from infhs._support.reporting import collecting_warnings, note
from infhs.datasets import simulate


@pytest.mark.parametrize("count", [0, 1, 7, 3 * BLOCK + 1])
@pytest.mark.parametrize("each", [1, 10**6])
def test_blocks_cover_their_range_once(count, each):
    assert [k for x in blocks_of(count, each) for k in range(count)[x]] == list(range(count))


def test_an_elementwise_function_is_itself():
    def both(x, y, factor):
        return np.array([x * factor, np.exp(y)]), x > y

    x, y = np.random.default_rng(0).normal(size=(2, 3 * BLOCK + 5))
    with core_threads(3):
        for found, expected in zip(elementwise(both)(x, y, 2.0), both(x, y, 2.0), strict=True):
            assert_array_equal(found, expected, strict=True)


def test_tasks_have_the_callers_error_state():
    both_run = threading.Barrier(2)

    def divide(x):
        both_run.wait(60)
        return np.ones(1) / x

    with core_threads(2) as team, np.errstate(divide="ignore"):
        assert_array_equal(map_on(team, divide, [0, 0]), [[np.inf]] * 2)


def test_results_warnings_and_errors_are_those_of_calls_in_turn():
    second_has_failed = threading.Event()

    def call(k, _):
        note(f"call {k}")
        if k == 1:
            second_has_failed.set()
        second_has_failed.wait(60)
        raise ValueError(f"error {k}")

    with core_threads(2) as team, collecting_warnings() as said:
        assert side_by_side(lambda k, _: k * k, range(9), 2, team) == [k * k for k in range(9)]
        with pytest.raises(ValueError, match="error 0"):
            side_by_side(call, range(9), 2, team)
    assert list(map(str, said)) == ["call 0", "call 1"]


def test_each_call_keeps_to_its_share_of_the_threads():
    with core_threads(5) as team:
        shares = side_by_side(lambda _, own: (own.threads, count_threads(99)), range(2), 2, team)
        assert (shares, count_threads(None)) == ([(3, 3), (2, 2)], 5)


def test_a_lock_that_is_held_through_a_kernel_stops_nothing():
    lock = threading.Lock()

    def call(k, own):
        with lock:
            return map_on(own, abs, [-k])

    with core_threads(3) as team:
        assert side_by_side(call, range(12), 3, team) == [[k] for k in range(12)]


class AlarmError(BaseException):
    pass


@pytest.mark.parametrize("main_thread_is_idle", [False, True])
def test_a_signal_ends_all_the_fits(main_thread_is_idle):
    def interrupt(*_):
        raise AlarmError

    def call(_, __):
        both_run.wait(60)
        if not (main_thread_is_idle and threading.current_thread() is threading.main_thread()):
            infhs.fit_ep(data.X, data.y, tol=0, max_iter=10**9)

    data, both_run = simulate(50, 300, seed=0), threading.Barrier(2)
    previous = signal.signal(signal.SIGALRM, interrupt)
    try:
        with core_threads(2) as team:
            signal.setitimer(signal.ITIMER_REAL, 0.5)
            with pytest.raises(AlarmError):
                side_by_side(call, range(2), 2, team)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


@pytest.mark.parametrize("seed", [int, np.random.default_rng])
@pytest.mark.parametrize("shape", [(50, 300), (120, 20)], ids=["wide", "tall"])
def test_folds_and_classes_give_the_same_bits_on_any_threads(shape, seed):
    data = simulate(*shape, n_signals=3, seed=0)
    classes = np.digitize(data.y, np.quantile(data.y, [1 / 3, 2 / 3]))

    def numbers(threads):
        options = {"codata": data.codata, "seed": seed(1), "n_threads": threads}
        validation = infhs.cross_validate(data.X, data.y, folds=3, **options)
        result = infhs.fit(data.X, classes, family="multinomial", **options)
        return [*validation.predictions.values(), result.coef, result.loo]

    for one, many in zip(numbers(1), numbers(4), strict=True):
        assert_array_equal(one, many)


def test_no_more_fits_run_at_once_than_the_memory_holds(monkeypatch):
    X = read_features(np.zeros((500, 4000)), None)  # a fit and its copy take about 35 MB
    with core_threads(8) as team:
        assert X.fits_at_once(team) == 8
        for available, fits in [(110e6, 3), (1e6, 1)]:
            monkeypatch.setattr("infhs._support.memory.available_bytes", lambda x=available: x)
            assert X.fits_at_once(team) == fits


def test_no_thread_is_left_on_the_list():
    data, before = simulate(30, 40, seed=0), set(threading.enumerate())
    infhs.cross_validate(data.X, data.y, method="ep", n_threads=3)
    assert set(threading.enumerate()) <= before


def test_several_classes_show_one_bar(capsys):
    X = np.random.default_rng(0).normal(size=(45, 10))
    infhs.fit(X, X[:, :3].argmax(axis=1), family="multinomial", progress=True, n_threads=2)
    shown = capsys.readouterr().err
    assert "3/3" in shown
    assert "sweep" not in shown


def test_no_thread_stays_listed_after_fits_side_by_side():
    before, data = set(threading.enumerate()), simulate(40, 60, n_signals=3, seed=0)
    infhs.cross_validate(data.X, data.y, data.codata, method="ep", n_threads=4)
    assert set(threading.enumerate()) <= before


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("family", ["gaussian", "student", "probit"])
def test_a_caller_may_have_numpy_raise_its_errors(family):
    data = simulate(80, 300, family=family, seed=0)
    with np.errstate(all="raise"):
        found = infhs.fit(data.X, data.y, data.codata, family=family)
    assert_array_equal(found.coef, infhs.fit(data.X, data.y, data.codata, family=family).coef)
