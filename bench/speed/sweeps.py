"""The cost of a sweep on one thread, against the BLAS floor, and of the kernels within it."""

import time
from contextlib import contextmanager
from unittest import mock

import numpy as np
from scipy.linalg import solve_triangular
from threadpoolctl import threadpool_limits

import infhs
from common import blas_floor, fastest, print_table, start
from infhs._core.quadrature import moments
from infhs._core.runtime.team import Team
from infhs._core.samplers.draws import Streams
from infhs._data.problem import Arguments, prepare
from infhs._engines.gibbs.chain import Chain
from infhs._models.families import FAMILIES
from infhs.datasets import simulate
from reference_vb import ReferenceVB

SHAPES = [(100, 1000), (64, 11_251), (200, 100_000)]


class NumPyVB(ReferenceVB):
    """The tests' reference with Woodbury's identity and few nodes, as a NumPy user would run it."""

    nodes = 64

    def gaussian_step(self, d, target):
        lower = np.linalg.cholesky(self.X * d @ self.X.T + np.eye(self.n))
        white = solve_triangular(lower, self.X, lower=True)
        used = d * np.einsum("ij,ij->j", white, white)
        mean = d * (solve_triangular(lower, target, lower=True) @ white)
        return (
            mean,
            d * (1 - used),
            used.sum(),
            np.log(d).sum() - 2 * np.log(lower.diagonal()).sum(),
        )


def after_each_sweep(read, fit, data, **options):
    """What `read` gives at the end of every sweep of a fit."""
    ticks = []

    @contextmanager
    def stopwatch(*_):
        yield lambda: ticks.append(read())

    with mock.patch(f"{fit.__module__.replace('.fit', '.run')}.progress_bar", stopwatch):
        fit(data.X, data.y, data.codata, **options)
    return ticks


def sweep_seconds(fit, data, **options):
    """The mean over a whole fit, without its set-up and its result."""
    ticks = after_each_sweep(time.perf_counter, fit, data, **options)
    return (ticks[-1] - ticks[0]) / (len(ticks) - 1)


def sweep_row(n, p):
    data, rounds = simulate(n, p, seed=0), 7 if p < 50_000 else 1
    chain = {"chains": 1, "warmup": 100 // (1 + p // 10_000), "seed": 0}
    chain["draws"] = chain["warmup"]
    engines = [
        (infhs.fit_vb, {"accelerate": False, "tol": 0, "max_iter": 20}),
        (infhs.fit_vb, {}),
        (infhs.fit_ep, {}),
        (infhs.fit_gibbs, chain | {"accelerate": False}),
        (infhs.fit_gibbs, chain),
    ]
    floor, times = np.inf, np.inf
    for _ in range(rounds):
        floor = min(floor, blas_floor(data.X))
        times = np.minimum(times, [sweep_seconds(f, data, n_threads=1, **o) for f, o in engines])
    Z = [np.ones((p, 1)), data.codata["group"][:, None] * 1.0]
    with threadpool_limits(1):
        numpy = fastest(
            [NumPyVB(data.X, data.y, Z, "gaussian", infhs.LocationPrior.published()).sweep], 3
        )
    return f"{n} x {p:,}", floor * 1e3, *(f"{x / floor:.2f}" for x in (*times, *numpy))


def kernel_rows():
    data, team, prior = simulate(100, 1000, seed=0), Team(), infhs.LocationPrior()
    problem = prepare(Arguments(data.X, data.y, data.codata), FAMILIES["gaussian"], prior, team)
    chain, seen = (
        Chain(problem, FAMILIES["gaussian"], prior, np.random.default_rng(0), team, 300, True),
        [],
    )
    streams = chain.source.streams
    chain.source.streams = mock.Mock(wraps=streams)
    chain.source.streams.local_scale = lambda *x: seen.append(x) or streams.local_scale(*x)
    with threadpool_limits(1):
        for _ in range(400):
            chain.sweep()
    rng, size = np.random.default_rng(0), 100_000
    b = 10 ** rng.uniform(-3, np.log10(3), size)
    whole_range = 10 ** rng.uniform(-10, 4, size), b, 2 * b * rng.uniform(-10, 40, size)
    for name, x in (("a real chain", np.hstack(seen[300:])), ("the whole range", whole_range)):
        fresh = Streams(rng, size, team)
        times = fastest(
            [
                lambda x=x: moments.local_scale_moments(team, *x, False),
                lambda x=x, s=fresh: s.local_scale(*x),
            ],
            5,
        )
        yield name, *(times / size * 1e9), fresh.proposals / (5 * size)


if __name__ == "__main__":
    start(__doc__)
    header = ["n x p", "floor, ms", "VB, plain", "VB", "EP", "Gibbs, plain", "Gibbs", "VB in NumPy"]
    print_table(header, (sweep_row(*shape) for shape in SHAPES))
    print_table(["parameters of", "moments, ns", "draw, ns", "proposals per draw"], kernel_rows())
