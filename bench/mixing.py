"""Effective samples per second: against the paper's plain scan, and against NumPyro's NUTS."""

from importlib.util import find_spec

import numpy as np

import infhs
from common import print_table, start, timed
from infhs._gibbs.diagnostics import diagnose
from infhs.datasets import simulate
from peers import numpyro_horseshoe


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


def modes(count):
    """Four default chains under the scale prior, where the posterior has several modes."""
    for seed in range(count):
        data = simulate(100, 1000, scheme="G2", seed=seed)
        fit, seconds = timed(
            infhs.fit_gibbs, data.X, data.y, data.codata, prior=infhs.ScalePrior(), seed=0
        )
        rhat, ess = fit.diagnostics["rhat"].max(), fit.diagnostics["ess_bulk"].min()
        yield seed, fit.converged, seconds, round(ess), f"{rhat:.2f}"


if __name__ == "__main__":
    args = start(__doc__, draws=8000, data_sets=20)
    header = ["100 x 1,000, two chains", "seconds", "worst ESS", "worst R-hat", "ESS per second"]
    print_table(header, rows(args.draws))
    print_table(["G2 data set", "converged", *header[1:4]], modes(args.data_sets))
