"""Effective samples per second: against the paper's plain scan, and against NumPyro's NUTS."""

from importlib.util import find_spec

import numpy as np

import infhs
from common import each, print_table, start, timed
from common.peers import numpyro_horseshoe
from infhs._engines.gibbs.diagnostics import diagnose
from infhs.datasets import simulate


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


def modes(seed, prior):
    """Four default chains, where the posterior has several modes."""
    data = simulate(100, 1000, scheme="G2", seed=seed)
    fit = infhs.fit_gibbs(data.X, data.y, data.codata, prior=prior, seed=0, n_threads=1)
    return fit.converged, fit.diagnostics["rhat"].max(), fit.diagnostics["ess_bulk"].min()


def mode_rows(count):
    for prior in (infhs.LocationPrior(), infhs.ScalePrior()):
        converged, rhat, ess = np.transpose(each(modes, [(k, prior) for k in range(count)]))
        failed = np.flatnonzero(converged == 0).tolist()
        yield (
            type(prior).__name__,
            f"{converged.sum():.0f} of {count}",
            rhat.max(),
            ess.min(),
            failed,
        )


if __name__ == "__main__":
    args = start(__doc__, parts="speed,modes", draws=8000, data_sets=20)
    header = ["100 x 1,000, two chains", "seconds", "worst ESS", "worst R-hat", "ESS per second"]
    if "speed" in args.parts:
        print_table(header, rows(args.draws))
    if "modes" in args.parts:
        header = ["G2", "converged", "worst R-hat", "worst ESS", "seeds that did not"]
        print_table(header, mode_rows(args.data_sets))
