"""Time and accuracy against other libraries, on the same data and all cores."""

import multiprocessing
from importlib.util import find_spec

import numpy as np
from sklearn.metrics import r2_score, roc_auc_score

import infhs
from common import ignore_convergence, peers, print_table, start, timed
from common.r_packages import has_package
from infhs.datasets import simulate


def ours(with_codata):
    def fit(data):
        model = infhs.InfHSRegressor(data.codata if with_codata else None).fit(data.X, data.y)
        return model.coef_, model.intercept_

    return fit


def theirs(fit):
    return lambda data: fit(data.X, data.y)


RUNNERS = {
    "infhs, with co-data": ("infhs", ours(True)),
    "infhs, no co-data": ("infhs", ours(False)),
    "scikit-learn LassoCV": ("sklearn", theirs(peers.sklearn_lasso)),
    "celer, cross-validated": ("celer", theirs(peers.celer_lasso)),
    "glmnet, cross-validated": (None, theirs(peers.glmnet_lasso)),
    "scikit-learn ARD": ("sklearn", theirs(peers.sklearn_ard)),
    "sparsevb": ("sparsevb", theirs(peers.spike_and_slab)),
    "NumPyro horseshoe": ("numpyro", theirs(peers.nuts_horseshoe)),
}


def run(name, p, replicates, scores):
    ignore_convergence()
    fit = RUNNERS[name][1]
    if "NumPyro" not in name:
        fit(simulate(30, 40, seed=0))  # imports and first calls are not timed
    for seed in range(replicates):
        data = simulate(100, p, n_test=500, seed=seed)
        (coef, intercept, *own_time), seconds = timed(fit, data)
        r2 = r2_score(data.y_test, data.X_test @ coef + intercept)
        scores.append((min([seconds, *own_time]), r2, roc_auc_score(data.coef != 0, np.abs(coef))))


def rows(p, replicates, limit):
    """Each runs in its own process, which is stopped at the time limit."""
    context, reference = multiprocessing.get_context("spawn"), None
    for name, (module, _) in RUNNERS.items():
        if not (find_spec(module) if module else has_package("glmnet")):
            yield name, "not installed", "", "", "", ""
            continue
        with context.Manager() as manager:
            shared = manager.list()
            process = context.Process(target=run, args=(name, p, replicates, shared))
            process.start()
            process.join(limit)
            process.kill()
            scores = np.array(list(shared))
        if len(scores) == 0:
            yield (
                name,
                0,
                f"over {limit}" if process.exitcode in (None, -9) else "failed",
                "",
                "",
                "",
            )
            continue
        reference = scores if reference is None else reference
        seconds, r2, auc = np.median(scores[:, 0]), *scores[:, 1:].mean(axis=0)
        yield (
            name,
            len(scores),
            seconds,
            f"{r2:.2f}",
            f"{reference[: len(scores), 1].mean():.2f}",
            f"{auc:.2f}",
        )


if __name__ == "__main__":
    args = start(__doc__, replicates=10, seconds_each=60)
    for p in (1000, 20_000):
        header = [
            f"100 x {p:,}",
            "data sets",
            "seconds",
            "test R²",
            "infhs's on those",
            "selection AUC",
        ]
        print_table(header, rows(p, args.replicates, args.seconds_each))
