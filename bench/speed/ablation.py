"""What each device buys: the problems on which it acts, with it switched off.

The part `plain` sets the default against EP with every shortcut off, and a tight tolerance.
"""

import time
import warnings
from contextlib import ExitStack
from functools import cache, partial
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import gmean
from sklearn.metrics import r2_score

import infhs
from common import print_table, real_sets, scenarios, start
from infhs._engines.ep.hyperparameters import HyperUpdate
from infhs._engines.ep.sweep import Terms
from infhs._engines.vb.coordinate_ascent import CoordinateAscent
from infhs.datasets import simulate

from outcomes import concordance  # isort: skip

_START = HyperUpdate.start  # as it is before any patch
NO_CHEAP_SWEEPS = {"_linalg.cheap_step._LEAST_OPERATIONS": np.inf}
NO_WORKING_SETS = {"_ep.rounds._FEWEST_FEATURES": np.inf}
EP = {
    "sites in sequence": {
        "_ep.update._in_sequence": lambda terms, sweep, _, at: _parallel(terms, sweep, at)
    },
    "more damping after a stall": {"_ep.update._PATIENCE": 10**6},
    "extrapolation": {"_ep.update._EXTRAPOLATE_BELOW": 0},
    "its horizon": {"_ep.extrapolation._HORIZON": np.inf},
    "capped variance to the dense part": {"_ep.sweep._RETURNED": 0},
    "looking ten sweeps ahead": {"_ep.sweep._SWEEPS_AHEAD": 1},
    "the guard against plateaus": {"_priors.scale.hyper._CREEP": 0},
    "tolerance for linked features": {"_ep.sweep._LEAST_RESOLUTION": 1},
}
WIDE = {
    "small classes favoured": {
        "_linalg.pools.Classes.largest": lambda _, size, count: np.sort(size.argsort()[-count:])
    },
    "looking ten sweeps ahead": {"_ep.sweep._SWEEPS_AHEAD": 1},
    "the guard against plateaus": {"_priors.scale.hyper._CREEP": 0},
    "working sets": NO_WORKING_SETS,
}
HUGE = {
    "foresight": {"_ep.working_set.WorkingSet._foresee": lambda *_: 0},
    "correlation by chance": {"_ep.engine.chance_likeness": lambda *_: 0},
    "short steps while the sites are far off": {"_ep.update._TRUSTED_MISMATCH": np.inf},
    "more damping after a round that swings": {"_ep.rounds._SWINGING": np.inf},
}
DEEP = {
    "more damping after a stall": {"_ep.update._PATIENCE": 10**6},
    "capped variance to the dense part": {"_ep.sweep._RETURNED": 0},
    "cheap sweeps": NO_CHEAP_SWEEPS,
    "exact ones on the way": {"_ep.iteration._STALE": np.inf},
    "single precision": {"_linalg.gaussian_step._WORTH_SINGLE": np.inf},
    "a dense part that starts larger if linked": {
        "_priors.scale.hyper.HyperUpdate.start": lambda self, _: _START(self, redundancy=0)
    },
}
STUDENT = {
    "giving up on cheap sweeps": {"_ep.credit._PATIENCE": np.inf},
    "an exact sweep at the end": {"_ep.iteration._STALE_AT_END": np.inf},
}
SEPARABLE = {"patience while the parameters travel": {"_ep.update._STRAIGHT": np.inf}}
SETS = {
    "shorter steps after an overshoot": {"_priors.scale.enrichment._SLOWER": 1},
}
VB = {
    "plain sweeps first": {"_vb.ascent._MOST_PLAIN": 2},
    "hurrying when nothing escapes": {"_vb.ascent._ESCAPING": 0},
    "Newton's step": {"_vb.ascent._LARGEST_STEP": 1e-9},
    "working sets": {"_linalg.pools._LEAST_SAVING": np.inf},
}
SAMPLER = {
    "a learned power of the co-data": {"_signals.prior._POWERS": np.ones(1)},
    "weight spread evenly": {"_signals.prior._EVEN_WEIGHT": 1e-9},
    "a choice of candidates": {"_signals.candidates._MOST_CANDIDATES": 6000},
    "a run that doubles": {"_signals.search._MOST_DOUBLINGS": 0},
}


def _parallel(terms, sweep, at):
    r, d = sweep.state.r.copy(), sweep.state.d.copy()
    terms.horseshoe.update_in_parallel(sweep.matched, 0.7, r, d)
    return r[at], d[at]


def simulated(n, p, seed, family="gaussian", **settings):
    x = simulate(n, p, family=family, n_test=200, seed=seed, **settings)
    return real_sets.Split(x.X, x.y, x.codata, x.X_test, x.y_test), family


def with_sets(seed):
    x, sets = scenarios.gene_sets(seed)
    return real_sets.Split(x.X, x.y, sets, x.X_test, x.y_test), "gaussian"


def with_strays(seed):
    """The co-data marks the signals well, but for two."""
    x = simulate(150, 1000, n_signals=12, n_test=200, seed=seed)
    marked = np.isin(np.arange(1000), [*x.support[2:], *range(0, 1000, 100)])
    return real_sets.Split(x.X, x.y, {"marked": marked}, x.X_test, x.y_test), "gaussian"


def separable(seed):
    """A few marked features nearly separate the classes. It is scored on its training samples."""
    X, y, codata = scenarios.untidy_study("probit", seed)
    return real_sets.Split(X, y, codata, X, y), "probit"


def with_real_sets(folder, name):
    """It is scored on its training samples."""
    X = real_sets.features(folder, "gastric109")
    y = pd.read_csv(folder / "gastric109/outcome.csv", index_col=0).loc[X.index, ["time", "event"]]
    return real_sets.Split(X, y, folder / "gastric109" / name, X, y.to_numpy()), "cox"


@cache
def real(folder, name):
    data = real_sets.load(folder, name)
    return real_sets.splits(data)[0], data.family


def parts(args):
    """For each, the function that fits, its devices, and what makes each problem."""

    def each(*shape, **settings):
        return [partial(simulated, *shape, seed, **settings) for seed in range(args.replicates)]

    def named(*names):
        return [partial(tuple, real(args.data, name)) for name in names]

    paper = [*each(100, 1000), *each(100, 1000, scheme="G1"), *each(100, 1000, scheme="G2")]
    linked = [*each(80, 600, correlation=0.9), *named("leukemia_golub", "riboflavin", "cookie_fat")]
    linked += each(80, 600, correlation=0.9, block_size=600, family="probit")
    huge = [*each(100, 50_000, scheme="G1"), *each(100, 250_000), *each(250, 100_000)]
    huge += [partial(simulated, 100, 10**6, seed) for seed in (3, 4)]
    student = each(150, 4000, family="student", n_signals=6)
    student += each(200, 2000, family="student", correlation=0.9)
    covariate = np.random.default_rng(1).normal(size=80)
    wide = [*each(100, 20_000), *each(100, 20_000, correlation=0.9)]
    wide += each(100, 100_000)
    deep = [
        *each(500, 5000),
        *each(250, 1500, family="student", n_signals=6),
        *named("wheat_yield", "mice_hdl"),
    ]
    strays = [partial(with_strays, seed) for seed in range(args.replicates)]
    return {
        "EP": (infhs.fit_ep, EP, paper + linked + named("wheat_yield")),
        "wide": (infhs.fit_ep, WIDE, wide),
        "huge": (partial(infhs.fit_ep, max_iter=20), HUGE, huge),
        "student": (infhs.fit_ep, STUDENT, student),
        "separable": (
            partial(infhs.fit_ep, tol=1e-4, covariates=covariate),
            SEPARABLE,
            [partial(separable, seed) for seed in range(args.replicates)],
        ),
        "deep": (infhs.fit_ep, DEEP, deep),
        "sets": (
            infhs.fit_ep,
            SETS,
            [partial(with_real_sets, args.data, x) for x in ("hallmark.gmt", "go_bp.gmt")]
            + [partial(with_sets, 5000)],
        ),
        "VB": (
            infhs.fit_vb,
            VB,
            [*each(100, 1000), *each(150, 500, scheme="G2"), *each(100, 20_000)],
        ),
        "sampler": (infhs.fit, SAMPLER, paper + each(100, 5000) + strays),
        "plain": [each(100, 1000), each(100, 20_000), each(250, 20_000), each(500, 5000)],
    }


def counting(function):
    def counted(*arguments, **options):
        counted.calls += 1
        return function(*arguments, **options)

    counted.calls = 0
    return counted


def run(function, changes, problem):
    """Seconds, whether it failed to converge, test R², the means and sds, and the steps."""
    warnings.simplefilter("ignore")
    split, family = problem()
    with ExitStack() as stack:
        for name, value in changes.items():
            stack.enter_context(mock.patch(f"infhs.{name}", value))
        steps = [
            stack.enter_context(mock.patch.object(x, "sweep", counting(x.sweep)))
            for x in (Terms, CoordinateAscent)
        ]
        begin = time.process_time()
        fit = function(split.X, split.y, split.codata, family=family, n_threads=1)
        seconds = time.process_time() - begin
    predict = fit.predict_proba if fit.classes else fit.predict
    predicted = predict(split.X_test, getattr(function, "keywords", {}).get("covariates"))
    score = (
        concordance(*split.y_test.T, predicted)
        if family == "cox"
        else r2_score(split.y_test, predicted)
    )
    return seconds, not fit.converged, score, fit.coef, fit.coef_sd, sum(x.calls for x in steps)


def run_all(function, changes, problems):
    return Parallel(-1)(delayed(run)(function, changes, x) for x in problems)


def compare(runs, references):
    """For each problem: the ratio of times, the change in R², and the largest move of a mean."""
    return np.transpose(
        [
            (
                own[0] / other[0],
                own[2] - other[2],
                np.max(abs(own[3] - other[3]) / (other[4] + 1e-300)),
            )
            for own, other in zip(runs, references, strict=True)
        ]
    )


def device_rows(function, devices, problems):
    references = run_all(function, {}, problems)
    for name, changes in {"nothing": {}, **devices}.items():
        runs = run_all(function, changes, problems) if changes else references
        ratio, change, move = compare(runs, references)
        steps = np.divide(*([x[5] for x in own] for own in (runs, references)))
        times = [f"{x:.2f}" for x in (gmean(ratio), gmean(steps), steps.max())]
        scores = f"{change.mean():.3f}", f"{change.min():.3f}"
        yield name, *times, sum(x[1] for x in runs), *scores, int(np.sum(move > 0.1))


def plain_rows(groups):
    plain = partial(infhs.fit_ep, tol=1e-4, max_iter=1000)
    for problems in groups:
        references = run_all(plain, NO_CHEAP_SWEEPS | NO_WORKING_SETS, problems)
        _, change, move = compare(run_all(infhs.fit_ep, {}, problems), references)
        n, p, _ = problems[0].args
        yield f"{n} x {p:,}", move.round(3), change.round(4), sum(x[1] for x in references)


if __name__ == "__main__":
    names = "EP,wide,huge,deep,student,separable,sets,VB,sampler,plain"
    args = start(__doc__, data=True, replicates=4, parts=names)
    run_all(infhs.fit, {}, [partial(simulated, 50, 100, 0)] * 4)  # imports are not timed
    for name in args.parts.split(","):
        part = parts(args)[name]
        if name == "plain":
            header = [
                "against plain EP",
                "largest move, sds",
                "change in R²",
                "plain not converged",
            ]
            print_table(header, plain_rows(part))
            continue
        header = [
            f"{name}, {len(part[2])} problems, without",
            "time ratio",
            "steps ratio",
            "the largest",
            "not converged",
        ]
        print_table([*header, "change in R²", "the worst", "moved over 0.1 sd"], device_rows(*part))
