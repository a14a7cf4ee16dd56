"""What each heuristic buys: the problems on which it acts, with it switched off.

The part `plain` sets the default against EP with every shortcut off, and a tight tolerance.
"""

import time
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import gmean
from sklearn.metrics import r2_score

from common import print_table, real_sets, scenarios, start, tuned
from infhs._engines.ep.tuning import EPTuning
from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs.datasets import simulate

from outcomes import concordance  # isort: skip

# Each heuristic, and the fields of its engine's tuning that switch it off.
NO_LOW_RANK = {"low_rank_operations": np.inf}
NO_WORKING_SETS = {"working_set_features": np.inf}
EP = {
    "sites in sequence": {"moves_sites_in_sequence": False},
    "more damping after a stall": {"stalled_sweeps": 10**6},
    "extrapolation": {"extrapolate_below": 0},
    "its horizon": {"horizon": np.inf},
    "capped variance to the ridge component": {"returned_variance": 0},
    "looking ten sweeps ahead": {"sweeps_ahead": 1},
    "the guard against plateaus": {"plateau_guard": 0},
    "tolerance for correlated features": {"least_resolution": 1},
}
WIDE = {
    "small classes favoured": {"favours_small_classes": False},
    "looking ten sweeps ahead": {"sweeps_ahead": 1},
    "the guard against plateaus": {"plateau_guard": 0},
    "working sets": NO_WORKING_SETS,
}
HUGE = {
    "foresight": {"has_foresight": False},
    "correlation by chance": {"has_chance_correlation": False},
    "short steps while the sites are far off": {"trusted_residual": np.inf},
    "more damping after iterations that swing": {"swinging_residual": np.inf},
}
DEEP = {
    "more damping after a stall": {"stalled_sweeps": 10**6},
    "capped variance to the ridge component": {"returned_variance": 0},
    "low-rank sweeps": NO_LOW_RANK,
    "exact ones on the way": {"stale_after": np.inf},
    "single precision": {"allows_single_precision": False},
    "a ridge component that starts larger if correlated": {"first_ridge_by_redundancy": 0},
}
STUDENT = {
    "giving up on low-rank sweeps": {"shortcut_patience": np.inf},
    "an exact sweep at the end": {"stale_at_end": np.inf},
}
CROWDED = {
    "small sites that follow an extrapolation": {"rescales_small_sites": False},
    "patience while exact sweeps bear the shortcut out": {"shortcut_agreement": 0},
}
PERFECT = {"patience while the hyperparameters travel": {"straight_path": np.inf}}
SETS = {"shorter steps after an overshoot": {"set_pace_loss": 1}}
VB = {
    "plain sweeps first": {"most_plain_sweeps": 2},
    "hurrying when nothing escapes": {"escaping": 0},
    "Newton's step": {"largest_step": 1e-9},
    "working sets": {"least_saving": np.inf},
}
SPIKE_AND_SLAB = {
    "a learned power of the co-data": {"power_exponents": (0,)},
    "a choice of candidates": {"most_candidates": 6000},
    "a run that doubles": {"most_doublings": 0},
}


def fit_ep(*arguments, changes, **options):
    """Like the next two, it gives the result and its steps."""
    return tuned.fit_with_steps(*arguments, ep_tuning=EPTuning(**changes), **options)


def fit(*arguments, changes, **options):
    return tuned.fit_with_steps(*arguments, spike_slab_tuning=SpikeSlabTuning(**changes), **options)


def fit_vb(*arguments, changes, **options):
    result = tuned.fit_vb(*arguments, tuning=changes, **options)
    return result, result.n_iter


def simulated(n, p, seed, family="gaussian", **settings):
    x = simulate(n, p, family=family, n_test=200, seed=seed, **settings)
    return real_sets.Split(x.X, x.y, x.codata, x.X_test, x.y_test), family


def without_codata(n, p, seed):
    split, family = simulated(n, p, seed)
    return split._replace(codata=None), family


def with_sets(seed):
    x, sets = scenarios.gene_sets(seed)
    return real_sets.Split(x.X, x.y, sets, x.X_test, x.y_test), "gaussian"


def with_strays(seed):
    """The co-data marks the signals well, but for two."""
    x = simulate(150, 1000, n_signals=12, n_test=200, seed=seed)
    marked = np.isin(np.arange(1000), [*x.support[2:], *range(0, 1000, 100)])
    return real_sets.Split(x.X, x.y, {"marked": marked}, x.X_test, x.y_test), "gaussian"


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
    """For each, the function that fits, its heuristics, and what makes each problem."""

    def each(*shape, **settings):
        return [partial(simulated, *shape, seed, **settings) for seed in range(args.replicates)]

    def named(*names):
        return [partial(tuple, real(args.data, name)) for name in names]

    paper = [*each(100, 1000), *each(100, 1000, scheme="G1"), *each(100, 1000, scheme="G2")]
    correlated = [
        *each(80, 600, correlation=0.9),
        *named("leukemia_golub", "riboflavin", "cookie_fat"),
    ]
    correlated += each(80, 600, correlation=0.9, block_size=600, family="probit")
    huge = [*each(100, 50_000, scheme="G1"), *each(100, 250_000), *each(250, 100_000)]
    huge += [partial(simulated, 100, 10**6, seed) for seed in (3, 4)]
    student = each(150, 4000, family="student", n_signals=6)
    student += each(200, 2000, family="student", correlation=0.9)
    perfect = [
        partial(simulated, 100, 1000, seed, scheme="G4") for seed in range(3 * args.replicates)
    ]
    wide = [*each(100, 20_000), *each(100, 20_000, correlation=0.9)]
    wide += each(100, 100_000)
    deep = [
        *each(500, 5000),
        *each(250, 1500, family="student", n_signals=6),
        *named("wheat_yield", "mice_hdl"),
    ]
    crowded = [partial(without_codata, 400, 20_000, seed) for seed in range(4 * args.replicates)]
    folds = real_sets.splits(real_sets.load(args.data, "mice_hdl"))
    crowded += [partial(tuple, (x._replace(codata=None), "gaussian")) for x in folds]
    strays = [partial(with_strays, seed) for seed in range(args.replicates)]
    return {
        "EP": (fit_ep, EP, paper + correlated + named("wheat_yield")),
        "wide": (fit_ep, WIDE, wide),
        "huge": (partial(fit_ep, max_iter=20), HUGE, huge),
        "student": (fit_ep, STUDENT, student),
        "perfect": (partial(fit_ep, tol=1e-4), PERFECT, perfect),
        "deep": (fit_ep, DEEP, deep),
        "crowded": (fit_ep, CROWDED, crowded),
        "sets": (
            fit_ep,
            SETS,
            [partial(with_real_sets, args.data, x) for x in ("hallmark.gmt", "go_bp.gmt")]
            + [partial(with_sets, 5000)],
        ),
        "VB": (
            fit_vb,
            VB,
            [*each(100, 1000), *each(150, 500, scheme="G2"), *each(100, 20_000)],
        ),
        "spike-and-slab": (fit, SPIKE_AND_SLAB, paper + each(100, 5000) + strays),
        "plain": [each(100, 1000), each(100, 20_000), each(250, 20_000), each(500, 5000)],
    }


def run(function, changes, problem):
    """Seconds, whether it failed to converge, test R², the means and sds, and the steps."""
    warnings.simplefilter("ignore")
    split, family = problem()
    begin = time.process_time()
    result, steps = function(
        split.X, split.y, split.codata, changes=changes, family=family, n_threads=1
    )
    seconds = time.process_time() - begin
    predict = result.predict_proba if result.classes else result.predict
    predicted = predict(split.X_test)
    score = (
        concordance(*split.y_test.T, predicted)
        if family == "cox"
        else r2_score(split.y_test, predicted)
    )
    return seconds, not result.converged, score, result.coef, result.coef_sd, steps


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


def heuristic_rows(function, heuristics, problems):
    references = run_all(function, {}, problems)
    for name, changes in {"nothing": {}, **heuristics}.items():
        runs = run_all(function, changes, problems) if changes else references
        ratio, change, move = compare(runs, references)
        steps = np.divide(*([x[5] for x in own] for own in (runs, references)))
        times = [f"{x:.2f}" for x in (gmean(ratio), gmean(steps), steps.max())]
        scores = f"{change.mean():.3f}", f"{change.min():.3f}"
        yield name, *times, sum(x[1] for x in runs), *scores, int(np.sum(move > 0.1))


def plain_rows(groups):
    plain = partial(fit_ep, tol=1e-4, max_iter=1000)
    for problems in groups:
        references = run_all(plain, NO_LOW_RANK | NO_WORKING_SETS, problems)
        _, change, move = compare(run_all(fit_ep, {}, problems), references)
        n, p, _ = problems[0].args
        yield f"{n} x {p:,}", move.round(3), change.round(4), sum(x[1] for x in references)


if __name__ == "__main__":
    names = "EP,wide,huge,deep,crowded,student,perfect,sets,VB,spike-and-slab,plain"
    args = start(__doc__, data=True, replicates=4, parts=names)
    run_all(fit, {}, [partial(simulated, 50, 100, 0)] * 4)  # imports are not timed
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
        print_table(
            [*header, "change in R²", "the worst", "moved over 0.1 sd"], heuristic_rows(*part)
        )
