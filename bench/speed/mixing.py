"""How `fit_gibbs` mixes.

speed: effective samples per second, against the paper's plain scan and NumPyro's NUTS. convergence:
default runs on one thread each, two at a time. lavage: one on real data. threads: what two gain.
"""

import time
from functools import partial
from importlib.util import find_spec

import numpy as np

import infhs
from common import each, fastest, print_table, real_sets, start, timed
from common.peers import numpyro_horseshoe
from infhs._engines.gibbs.diagnostics import diagnose
from infhs.datasets import simulate
from speed.server import twice_at_once


def row(name, draws, seconds):
    found = diagnose(np.dstack([draws[key] for key in ("tau", "sigma", "gamma") if key in draws]))
    worst = found["ess_bulk"].min()
    return name, seconds, round(worst), f"{found['rhat'].max():.2f}", worst / seconds


def ours(name, data, codata, **options):
    result, seconds = timed(infhs.fit_gibbs, data.X, data.y, codata, chains=2, seed=0, **options)
    return row(name, result.draws, seconds)


def rows(draws):
    for scheme in ("G0", "G3"):
        data = simulate(100, 1000, scheme=scheme, seed=0)
        yield ours(f"{scheme}, default", data, data.codata, draws=draws)
        yield ours(f"{scheme}, plain scan", data, data.codata, draws=draws, accelerate=False)
    yield ours("horseshoe, default", data, None, draws=draws)
    if find_spec("numpyro"):
        yield row("horseshoe, NumPyro", *timed(numpyro_horseshoe, data.X, data.y, 1000, True))


def default_run(X, y, codata, **options):
    begin = time.process_time()  # which other work on the machine hardly moves
    fit = infhs.fit_gibbs(X, y, codata, seed=0, n_threads=1, **options)
    seconds = time.process_time() - begin
    worst = fit.diagnostics["ess_bulk"].min()
    return fit.converged, fit.n_iter, seconds, worst, worst / seconds


def on_simulation(scheme, prior, seed):
    data = simulate(100, 1000, scheme=scheme, seed=seed)
    return default_run(data.X, data.y, data.codata, prior=getattr(infhs, prior)())


def convergence_rows(args):
    for scheme, prior in (x.split(":") for x in args.cases.split(",")):
        runs = each(on_simulation, [(scheme, prior, k) for k in range(args.data_sets)])
        converged, sweeps, *rest = np.transpose(runs)
        counts = f"{converged.sum():.0f} of {len(runs)}", np.sum(sweeps > sweeps.min())
        yield f"{scheme}, {prior}", *counts, int(sweeps.max()), *np.median(rest, axis=1)


def lavage(args):
    data = real_sets.load(args.data, "lavage64")
    row = default_run(data.X, data.y, data.codata, family="probit")
    print_table(["lavage64: converged", "sweeps", "seconds", "worst ESS", "per second"], [row])


def thread_rows():
    for n, p in [(40, 80), (100, 1000), (250, 5000)]:
        data, sweeps = simulate(n, p, scheme="G2", seed=0), int(max(3e7 / (n * p + 1e5), 50))
        run = partial(infhs.fit_gibbs, data.X, data.y, data.codata, draws=sweeps, warmup=sweeps)
        alone, shared = (partial(run, seed=0, n_threads=k) for k in (1, 2))
        one, two, twice = fastest([alone, shared, partial(twice_at_once, alone)], 5)
        yield f"{n:,} x {p:,}", 1e3 * one / (8 * sweeps), one / two, 2 * one / twice


if __name__ == "__main__":
    cases = [f"G{k}:LocationPrior" for k in range(5)] + ["G2:ScalePrior"]
    parts = "speed,convergence,lavage,threads"
    args = start(__doc__, data=True, parts=parts, draws=8000, data_sets=20, cases=",".join(cases))
    header = ["100 x 1,000, two chains", "seconds", "worst ESS", "worst R-hat", "ESS per second"]
    if "speed" in args.parts:
        print_table(header, rows(args.draws))
    if "convergence" in args.parts:
        header = ["default runs", "converged", "went on", "most sweeps", "median: seconds"]
        print_table([*header, "worst ESS", "per second"], convergence_rows(args))
    if "lavage" in args.parts:
        lavage(args)
    if "threads" in args.parts:
        print_table(["", "a sweep, ms", "gain of two threads", "of two processes"], thread_rows())
