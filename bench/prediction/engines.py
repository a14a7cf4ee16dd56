"""EP with its defaults: on the paper's simulation, against the sampler, and on the public data."""

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import sem
from sklearn.metrics import r2_score, roc_auc_score

import infhs
from common import ignore_convergence, print_table, public_data, start
from common.baselines import cross_validate, fit_lasso, fit_ridge, with_engine
from infhs.datasets import simulate

SCHEMES = {"none": None, "random (G1)": "G1", "weak (G2)": "G2", "informative (G3)": "G3"}


def scores(result, data):
    lower, upper = result.interval()[data.support].T
    truth = data.coef[data.support]
    return (
        r2_score(data.y_test, result.predict(data.X_test)),
        roc_auc_score(data.coef != 0, result.inclusion),
        np.mean((lower < truth) & (truth < upper)),
    )


def problem(scheme, seed):
    data = simulate(100, 1000, scheme=scheme or "G0", n_test=500, seed=seed)
    return data, (data.X, data.y, scheme and data.codata)


def simulated(scheme, seed):
    data, arguments = problem(scheme, seed)
    ep, vb = infhs.fit_ep(*arguments), infhs.fit_vb(data.X, data.y, data.codata)
    return *scores(ep, data), ep.n_iter, *scores(vb, data)[:2]


def against_sampler(scheme, seed):
    ignore_convergence()
    data, arguments = problem(scheme, seed)
    ep = infhs.fit_ep(*arguments)
    exact = infhs.fit_gibbs(
        *arguments, prior=infhs.ScalePrior(), chains=1, draws=2500, warmup=500, seed=0
    )
    distance, ratio = np.abs(ep.coef - exact.coef) / exact.coef_sd, ep.coef_sd / exact.coef_sd
    signal = data.coef != 0
    return (
        *np.ravel([scores(ep, data)[::2], scores(exact, data)[::2]], order="F"),
        *(np.median(x[rows]) for x in (distance, ratio) for rows in (signal, ~signal)),
        (ep.gamma_sd / exact.gamma_sd)[0],
    )


def means(function, schemes, seeds):
    """The first column has its standard error."""
    for name in schemes:
        rows = np.array(Parallel(-1)(delayed(function)(SCHEMES[name], seed) for seed in seeds))
        first, *rest = (f"{x:.3f}" if x < 10 else round(x) for x in rows.mean(axis=0))
        yield name, f"{first} ± {sem(rows[:, 0]):.3f}", *rest


def real(folder, name, target, repeats):
    data = public_data.load(folder, name, target)
    score = r2_score if data.family == "gaussian" else roc_auc_score
    splits = [list(public_data.folds(data, seed)) for seed in range(repeats)]
    found, sweeps = [], []
    for fit in (fit_ridge, fit_lasso, with_engine(infhs.fit_vb), with_engine(infhs.fit_ep)):
        runs = [cross_validate(fit, data, split) for split in splits]
        found.append(np.mean([score(data.y, predicted[:, 0]) for predicted, _ in runs]))
        sweeps = [count for _, counts in runs for count in counts]
    return f"{name} {target or ''}", *(f"{x:.3f}" for x in found), max(sweeps)


if __name__ == "__main__":
    args = start(__doc__, data=True, replicates=20, more_replicates=200, repeats=3)
    header = ["co-data", "EP: R²", "AUC", "coverage", "sweeps", "VB: R²", "AUC"]
    for seeds in (range(args.replicates), range(1000, 1000 + args.more_replicates)):
        print_table(header, means(simulated, SCHEMES, seeds))
    header = ["co-data", "R²: EP", "sampler", "coverage: EP", "sampler", "mean gap: signals"]
    header += ["nulls", "sd ratio: signals", "nulls", "gamma"]
    print_table(header, means(against_sampler, list(SCHEMES)[2:], range(args.replicates)))
    sets = [(name, None) for name in public_data.TARGETS] + [("snp574", "trait2")]
    header = ["8-fold AUC or R²", "ridge", "lasso", "VB", "EP", "EP's most sweeps"]
    print_table(header, (real(args.data, *x, args.repeats) for x in sets))
