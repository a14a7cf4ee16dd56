"""What each of EP's devices buys: the same problems, with one device switched off at a time."""

import time
import warnings
from contextlib import ExitStack
from unittest import mock

import numpy as np
from joblib import Parallel, delayed
from sklearn.metrics import r2_score

import infhs
import real_sets
from common import print_table, start
from infhs.datasets import simulate

WITHOUT = {
    "nothing": {},
    "large sites in sequence": {"_ep.update._LARGE": np.inf, "_ep.update._FEWEST_SEQUENTIAL": 0},
    "short steps while the sites are far off": {"_ep.update._TRUSTED_MISMATCH": np.inf},
    "more damping after a stall": {"_ep.update._PATIENCE": 10**6},
    "patience with travelling parameters": {"_ep.update._FAR": np.inf},
    "extrapolation": {"_ep.update._EXTRAPOLATE_BELOW": 0},
    "its horizon": {"_ep.extrapolation._HORIZON": np.inf},
    "capped variance to the dense part": {"_ep.sweep._RETURNED": 0},
    "looking ten sweeps ahead": {"_ep.sweep._SWEEPS_AHEAD": 1},
    "that, and the guard against plateaus": {
        "_ep.sweep._SWEEPS_AHEAD": 1,
        "_priors.scale.hyper._CREEP": 0,
    },
    "tolerance for linked features": {"_ep.sweep._LEAST_RESOLUTION": 1},
    "cheap sweeps": {"_linalg.cheap_step._LEAST_OPERATIONS": np.inf},
    "working sets": {"_ep.rounds._FEWEST_FEATURES": np.inf},
    "single precision": {"_linalg.gaussian_step._WORTH_SINGLE": np.inf},
}
SIMULATIONS = [
    {"n": 100, "p": 1000},
    {"n": 100, "p": 1000, "scheme": "G1"},
    {"n": 100, "p": 20_000},
    {"n": 80, "p": 600, "correlation": 0.9},
    {"n": 80, "p": 600, "correlation": 0.9, "block_size": 600, "family": "probit"},
]
REAL = ["leukemia_golub", "riboflavin", "cookie_fat", "wheat_yield", "mice_hdl"]


def problems(args):
    for settings in SIMULATIONS:
        for seed in range(args.replicates):
            x = simulate(**settings, n_test=500, seed=seed)
            split = real_sets.Split(x.X, x.y, x.codata, x.X_test, x.y_test)
            yield split, settings.get("family", "gaussian")
    for name in REAL:
        data = real_sets.load(args.data, name)
        yield real_sets.splits(data)[0], data.family


def run(changes, split, family):
    warnings.simplefilter("ignore")
    with ExitStack() as stack:
        for name, value in changes.items():
            stack.enter_context(mock.patch(f"infhs.{name}", value))
        begin = time.process_time()
        fit = infhs.fit_ep(split.X, split.y, split.codata, family=family, n_threads=1)
        seconds = time.process_time() - begin
    predicted = (fit.predict_proba if fit.classes else fit.predict)(split.X_test)
    return seconds, not fit.converged, r2_score(split.y_test, predicted)


def rows(cases):
    reference = None
    for name, changes in WITHOUT.items():
        seconds, failed, r2 = np.transpose(Parallel(-1)(delayed(run)(changes, *x) for x in cases))
        reference = (seconds, r2) if reference is None else reference
        ratio, change = seconds / reference[0], r2 - reference[1]
        times = f"{np.exp(np.log(ratio).mean()):.2f}", f"{ratio.max():.1f}"
        yield name, *times, int(failed.sum()), f"{change.mean():.3f}", f"{change.min():.3f}"


if __name__ == "__main__":
    cases = list(problems(start(__doc__, data=True, replicates=3)))
    Parallel(-1)(delayed(run)({}, *x) for x in cases[:4])  # imports are not timed
    header = ["without", "time ratio", "the largest", f"not converged, of {len(cases)}"]
    print_table([*header, "change in R²", "the worst"], rows(cases))
