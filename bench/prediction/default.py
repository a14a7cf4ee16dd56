"""`infhs.fit` against glmnet and susieR on the public data, and against the truth on simulations.

Beside it are `fit_ep`, and the horseshoe alone: `fit_ep` with `null_probability=0`.
"""

from functools import partial

import numpy as np
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.metrics import r2_score

import infhs
from common import each, eqtl, gain, print_table, r_packages, real_sets, scenarios, start, timed
from infhs.datasets import simulate

from outcomes import concordance  # isort: skip

OURS = {
    "fit": infhs.fit,
    "fit_ep": infhs.fit_ep,
    "horseshoe": partial(infhs.fit_ep, null_probability=0),
}
WITH_CODATA_PEERS = [
    *("platelet_lung_breast", "lavage64", "verlaat44", "mirna88"),
    *("tcga_brca_pr_protein", "wheat_yield"),
]


def score(data, codata, **options):
    fit = infhs.fit(data.X, data.y, codata, **options)
    return r2_score(data.y_test, fit.predict(data.X_test))


def mean_gain(splits, predictions):
    return np.mean([gain(*x) for x in zip(splits, predictions, strict=True)])


def pooled_r2(splits, predictions):
    return r2_score(np.concatenate([x.y_test for x in splits]), np.concatenate(predictions))


def mean_concordance(splits, predictions):
    return np.mean(
        [concordance(*x.y_test.T, risk) for x, risk in zip(splits, predictions, strict=True)]
    )


def fit_split(method, family, split):
    """The predictions, the fraction within their 95% intervals, and whether it converged."""
    fit = OURS[method](split.X, split.y, split.codata, family=family)
    predicted, covered = (fit.predict_proba if fit.classes else fit.predict)(split.X_test), np.nan
    if family == "gaussian":
        lower, upper = fit.predict_interval(split.X_test).T
        covered = np.mean((lower < split.y_test) & (split.y_test < upper))
    return predicted, covered, fit.converged


def compare(args, name, splits, judge, family="gaussian", peers=True):
    runs = [each(fit_split, [(x, family, split) for split in splits]) for x in args.ours]
    found = [[x[0] for x in run] for run in runs]
    found += [r_packages.predictions(x, family, splits) if peers else None for x in args.peers]
    scores = ["" if x is None else f"{judge(splits, x):.4f}" for x in found]
    _, covered, converged = zip(*runs[0], strict=True)
    coverage = np.mean(covered) if family == "gaussian" else ""
    return name, *scores, coverage, f"{sum(converged)} of {len(splits)}"


def print_comparison(args, measure, rows):
    print_table([measure, *args.ours, *args.peers, "coverage", "converged"], rows)


def genes(args):
    cohorts = eqtl.geuvadis_chr22, eqtl.yeast_eqtl, eqtl.other_yeast_genes
    rows = (compare(args, x.__name__, list(x(args.data)), mean_gain) for x in cohorts)
    print_comparison(args, "mean gain", rows)


def codata_peers(args):
    """On the three folds that the figures of other co-data packages in the docs are from."""

    def row(name):
        data = real_sets.load(args.data, name)
        splits = real_sets.splits(data)[:3]
        found = each(fit_split, [("fit", data.family, x) for x in splits])
        return name, pooled_r2(splits, [x[0] for x in found])

    rows = [row(name) for name in WITH_CODATA_PEERS]
    print_table(["folds 0 to 2", "fit"], [*rows, ("mean", np.mean([x[1] for x in rows]))])


def real_set(args, name):
    data = real_sets.load(args.data, name)
    judge = mean_concordance if data.family == "cox" else pooled_r2
    return compare(args, name, real_sets.splits(data), judge, data.family)


def real(args):
    def rows():
        found = []
        for name in real_sets.SCORED:
            found.append(real_set(args, name))
            yield found[-1]
        columns = list(zip(*found, strict=True))[1:-2]
        yield "mean", *(f"{np.mean(np.float64(x)):.4f}" if all(x) else "" for x in columns), "", ""

    print_comparison(args, "R²", rows())


def survival(args):
    print_comparison(args, "concordance", (real_set(args, x) for x in real_sets.SURVIVAL))


def variational(args):
    def predict(family, split, codata):
        fit = infhs.fit_vb(split.X, split.y, codata, family=family)
        return (fit.predict_proba if fit.classes else fit.predict)(split.X_test)

    def row(name):
        splits = real_sets.splits(data := real_sets.load(args.data, name))
        runs = (each(predict, [(data.family, x, z) for x in splits]) for z in (None, data.codata))
        return name, *(pooled_r2(splits, x) for x in runs)

    print_table(["fit_vb: R²", "without co-data", "with it"], map(row, ["mirna88", "wheat_yield"]))


def noise(args):
    # A chance effect in one set of thirty makes up half of the loss.
    seeds = args.first_seed + np.arange(5 * args.replicates)
    splits = [scenarios.grid_cell("independent", 1, 0.0, seed, None) for seed in seeds]
    print_comparison(args, "mean gain", [compare(args, "pure noise", splits, mean_gain)])


def paper(args):
    def splits(scheme):
        for seed in args.seeds:
            x = simulate(100, 1000, scheme=scheme or "G0", n_test=500, seed=seed)
            yield real_sets.Split(x.X, x.y, scheme and x.codata, x.X_test, x.y_test)

    rows = (
        compare(args, scheme or "no co-data", list(splits(scheme)), mean_gain, peers=not scheme)
        for scheme in (None, "G1", "G2", "G3")
    )
    print_comparison(args, "mean gain", rows)


def grid_cell(cell, seed, genotypes):
    split = scenarios.grid_cell(*cell, seed, genotypes)
    predicted, covered, _ = fit_split("fit", "gaussian", split)
    peers = RidgeCV(np.logspace(0, 6, 25)), LassoCV(alphas=30, eps=0.02, tol=3e-3)
    theirs = [x.fit(split.X, split.y).predict(split.X_test) for x in peers]
    return *(r2_score(split.y_test, x) for x in (predicted, *theirs)), covered


def grid(args):
    genotypes = real_sets.features(args.data, "snp574").to_numpy(float)
    cases = [(cell, seed, genotypes) for cell in scenarios.GRID for seed in args.seeds[:4]]
    cells = np.reshape(each(grid_cell, cases), (len(scenarios.GRID), -1, 4)).mean(axis=1)
    scores, coverage = cells[:, :3], cells[:, 3]
    regret = scores.max(axis=1, keepdims=True) - scores
    rows = [("mean R²", *scores.mean(axis=0)), ("mean regret", *regret.mean(axis=0))]
    print_table(["", "fit", "ridge", "lasso"], [*rows, ("worst regret", *regret.max(axis=0))])
    print(f"The worst cell is {scenarios.GRID[regret[:, 0].argmax()]}.")
    print(f"95% intervals cover {coverage.min():.3f} to {coverage.max():.3f}")


def codata_case(seed):
    data, forms = scenarios.codata_forms(seed)
    forms |= {"none": None} | scenarios.useless_codata(np.random.default_rng([seed, 1]), 1000)
    return {name: score(data, codata) for name, codata in forms.items()}


def gene_set_case(seed):
    data, sets = scenarios.gene_sets(seed)
    (plain, alone), (fit, seconds) = (timed(infhs.fit, data.X, data.y, x) for x in (None, sets))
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
    models = (infhs.fit(data.X, y, data.codata, family=family) for y, family in fits)
    return [r2_score(data.y_test, model.predict(data.X_test)) for model in models]


def outliers(args):
    header = ["R², Gaussian on clean data", "with 5% outliers", "student with them"]
    print_table(header, [np.mean(each(outlier_case, [(x,) for x in args.seeds]), axis=0)])


def cost(args):
    def row(n, p):
        sets = (simulate(n, p, seed=seed) for seed in args.seeds[:5])
        seconds = [[timed(OURS[k], x.X, x.y, x.codata)[1] for k in ("fit_ep", "fit")] for x in sets]
        return f"{n} x {p:,}", *np.median(seconds, axis=0)

    print_table(["seconds", "fit_ep", "fit"], (row(*x) for x in [(100, 1000), (250, 100_000)]))


if __name__ == "__main__":
    args = start(
        __doc__,
        data=True,
        parts="genes,real,codata_peers,survival,variational,noise,grid,paper,codata,outliers,cost",
        ours=",".join(OURS),
        peers=",".join(r_packages.PACKAGES),
        first_seed=5000,
        replicates=30,
    )
    args.seeds = range(args.first_seed, args.first_seed + args.replicates)
    args.ours, args.peers = (list(filter(None, x.split(","))) for x in (args.ours, args.peers))
    for part in args.parts.split(","):
        globals()[part](args)
