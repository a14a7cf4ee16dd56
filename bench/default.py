"""The default fit against ridge and lasso: on a grid of simulations, and on the public data."""

import warnings

import numpy as np
from joblib import Parallel, delayed
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.metrics import r2_score

import infhs
import public_data
import real_sets
import scenarios
from baselines import fit_lasso, fit_ridge
from common import print_table, start, timed
from infhs._families.cox import concordance
from infhs.datasets import simulate

FIRST_RELEASE = infhs.ScalePrior(dense=False, curves=False, adaptive=False)


def each(function, cases):
    def quietly(case):
        warnings.simplefilter("ignore")
        return function(*case)

    return Parallel(-1)(delayed(quietly)(case) for case in cases)


def score(data, codata, **options):
    fit = infhs.fit_ep(data.X, data.y, codata, **options)
    return r2_score(data.y_test, fit.predict(data.X_test))


def grid_cell(cell, seed, genotypes):
    X, y, new, truth = scenarios.grid_cell(*cell, seed, genotypes)
    fit = infhs.fit_ep(X, y)
    peers = RidgeCV(np.logspace(0, 6, 25)), LassoCV(alphas=30, eps=0.02, tol=3e-3)
    scores = [r2_score(truth, x.predict(new)) for x in (fit, *(x.fit(X, y) for x in peers))]
    lower, upper = fit.predict_interval(new).T
    return *scores, np.mean((lower < truth) & (truth < upper))


def grid(args):
    genotypes = real_sets.features(args.data, "snp574").to_numpy(float)
    cases = [(cell, seed, genotypes) for cell in scenarios.GRID for seed in args.seeds[:4]]
    cells = np.reshape(each(grid_cell, cases), (len(scenarios.GRID), -1, 4)).mean(axis=1)
    scores, coverage = cells[:, :3], cells[:, 3]
    regret = scores.max(axis=1, keepdims=True) - scores
    rows = [("mean R²", *scores.mean(axis=0)), ("mean regret", *regret.mean(axis=0))]
    print_table(["", "infhs", "ridge", "lasso"], [*rows, ("worst regret", *regret.max(axis=0))])
    print(f"95% intervals cover {coverage.min():.3f} to {coverage.max():.3f}")


def real_fold(data, k, peers):
    train, new = data.fold != k, data.X[data.fold == k]
    fit = infhs.fit_ep(data.X[train], data.y[train], data.codata, family=data.family)
    training = public_data.DataSet(data.X[train], data.y[train], None, data.family)
    own = fit.predict_proba(new) if fit.classes else fit.predict(new)
    return np.array([own, *(peer(training, new)[0][:, 0] for peer in peers)]), fit.converged


def real_set(folder, name, peers):
    data = real_sets.load(folder, name)
    folds = np.unique(data.fold)
    blocks, converged = zip(*each(real_fold, [(data, k, peers) for k in folds]), strict=True)
    if data.family == "cox":
        pairs = zip(folds, blocks, strict=True)
        scores = [np.mean([concordance(*data.y[data.fold == k].T, x[0]) for k, x in pairs])]
    else:
        y = data.y[np.argsort(data.fold, kind="stable")]
        scores = [r2_score(y, predicted) for predicted in np.hstack(blocks)]
    return name, *scores, sum(converged)


def survival(args):
    rows = (real_set(args.data, name, ()) for name in real_sets.SURVIVAL)
    print_table(["", "concordance", "folds converged"], rows)


def real(args):
    peers = {"ridge": fit_ridge, "lasso": fit_lasso} if args.peers else {}
    rows = (real_set(args.data, name, list(peers.values())) for name in real_sets.SCORED)
    print_table(["", "infhs", *peers, "folds converged"], rows)


def paper_case(scheme, seed):
    data = simulate(100, 1000, scheme=scheme or "G0", n_test=500, seed=seed)
    return [score(data, scheme and data.codata, prior=x) for x in (None, FIRST_RELEASE)]


def paper(args):
    schemes = [None, "G1", "G2", "G3"]
    rows = ((x, *np.mean(each(paper_case, [(x, s) for s in args.seeds]), axis=0)) for x in schemes)
    print_table(["co-data", "R²", "with dense, curves and adaptive off"], rows)


def codata_case(seed):
    data, forms = scenarios.codata_forms(seed)
    forms |= {"none": None} | scenarios.useless_codata(np.random.default_rng([seed, 1]), 1000)
    return {name: score(data, codata) for name, codata in forms.items()}


def gene_set_case(seed):
    data, sets = scenarios.gene_sets(seed)
    (plain, alone), (fit, seconds) = (timed(infhs.fit_ep, data.X, data.y, x) for x in (None, sets))
    found = np.flatnonzero(fit.gamma_interval()[:, 0] > 0)
    scores = (r2_score(data.y_test, x.predict(data.X_test)) for x in (plain, fit))
    return *scores, np.sum(found < 3), np.sum(found >= 3), seconds / alone


def codata(args):
    cases = each(codata_case, [(seed,) for seed in args.seeds])
    print_table(["co-data", "R²"], ((x, np.mean([c[x] for c in cases])) for x in cases[0]))
    header = ["R² without the sets", "with them", "of 3 found", "others found", "time ratio"]
    print_table(header, [np.mean(each(gene_set_case, [(x,) for x in args.seeds[:4]]), axis=0)])


def outlier_case(seed):
    data, rng = simulate(100, 1000, n_test=500, seed=seed), np.random.default_rng(seed)
    y = data.y + (rng.permutation(100) < 5) * rng.choice([-10, 10], 100) * data.y.std()
    fits = [(data.y, "gaussian"), (y, "gaussian"), (y, "student")]
    models = (infhs.fit_ep(data.X, y, data.codata, family=family) for y, family in fits)
    return [r2_score(data.y_test, model.predict(data.X_test)) for model in models]


def outliers(args):
    header = ["R², Gaussian on clean data", "with 5% outliers", "student with them"]
    print_table(header, [np.mean(each(outlier_case, [(x,) for x in args.seeds]), axis=0)])


if __name__ == "__main__":
    args = start(
        __doc__,
        data=True,
        parts="grid,paper,codata,outliers,real,survival",
        peers=1,
        first_seed=5000,
        replicates=30,
    )
    args.seeds = range(args.first_seed, args.first_seed + args.replicates)
    for part in args.parts.split(","):
        globals()[part](args)
