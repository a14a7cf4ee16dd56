"""Panels of a few features, by DSS, by thresholding and by glmnet's lasso.

genes: the comparison of the paper's first case study. sets: the same on the ten real sets, and
DSS at its own size. noise: how often DSS keeps anything where there is nothing.
"""

import numpy as np
from matplotlib.figure import Figure

import infhs
from common import DOCS, each, eqtl, gain, print_table, r_packages, real_sets, start
from infhs.datasets import simulate
from prediction.default import pooled_r2

SNPS, FEATURES = (1, 3, 5, 10), (3, 10, 25)
LASSOS = ["lasso, the last step", "lasso, tuned"]


def predictions(model, split):
    return (model.predict_proba if model.classes else model.predict)(split.X_test)


def by_dss(result, split, size, refit=False):
    return predictions(infhs.select_dss(result, split.X, max_features=size, refit=refit), split)


def by_threshold(result, split, size):
    """The paper's rule: `inclusion` above a half, and the highest first."""
    kept = min(size, int(np.count_nonzero(result.inclusion > 0.5)))
    return predictions(infhs.select_top(result, kept), split)


def panels_of_gene(split):
    results = [engine(*split[:3]) for engine in (infhs.fit, infhs.fit_vb)]
    rules = by_dss, by_threshold
    return [[rule(x, split, k) for k in SNPS] for x in results for rule in rules]


def draw(names, gains):
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    means, each_gene = figure.subplots(1, 2, width_ratios=[3, 2])
    styles = ["o-C0", "o:C0", "s-C1", "s:C1", "^:C2", "^-C2"]
    for name, style, line in zip(names, styles, gains.mean(axis=0), strict=True):
        means.plot(SNPS, line, style, markersize=4, label=name)
    means.set(xlabel="SNPs, at most", ylabel="mean held-out R²", xticks=SNPS)
    means.legend(fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))
    each_gene.axline((0, 0), slope=1, color="0.7", linewidth=0.8)
    each_gene.plot(gains[:, -1, -1], gains[:, 0, -1], "o", markersize=2.5, alpha=0.7)
    each_gene.set(xlabel=names[-1], ylabel=names[0], title=f"Each gene's R² with {SNPS[-1]} SNPs")
    figure.savefig(DOCS / "panels.png", dpi=110)


def genes(args):
    splits = list(eqtl.geuvadis_chr22(args.data))
    ours = each(panels_of_gene, [(x,) for x in splits])
    theirs = r_packages.lasso_panels(SNPS, "gaussian", splits)
    gains = np.array(
        [
            [[gain(split, x) for x in method] for method in (*own, *lassos)]
            for split, own, lassos in zip(splits, ours, theirs, strict=True)
        ]
    )
    names = [f"{x}, {rule}" for x in ("fit", "fit_vb") for rule in ("DSS", "threshold")] + LASSOS
    draw(names, gains)
    print_table(
        ["mean gain", *SNPS], [(x, *y) for x, y in zip(names, gains.mean(axis=0), strict=True)]
    )
    lead = gains[:, 0] - gains[:, -1]
    errors = lead.std(axis=0, ddof=1) / np.sqrt(len(lead))
    print_table(
        ["fit and DSS over the tuned lasso", *SNPS], [("lead", *lead.mean(axis=0)), ("se", *errors)]
    )


def panels_of_fold(split, family):
    result = infhs.fit(*split[:3], family=family)
    own = [infhs.select_dss(result, split.X, rule=rule) for rule in ("auto", "1se")]
    found = [predictions(model, split) for model in (result, *own)]
    found += [by_dss(result, split, k, refit) for refit in (False, True) for k in FEATURES]
    return found, len(own[0].support)


def set_row(args, name):
    data = real_sets.load(args.data, name)
    splits = real_sets.splits(data)
    ours, sizes = zip(*each(panels_of_fold, [(x, data.family) for x in splits]), strict=True)
    theirs = [np.vstack(x) for x in r_packages.lasso_panels(FEATURES, data.family, splits)]
    methods = *zip(*ours, strict=True), *zip(*theirs, strict=True)
    scores = [np.nan if np.isnan(x[0]).any() else pooled_r2(splits, x) for x in methods]
    return [*scores, np.mean(sizes)]


def sets(args):
    found = np.array([set_row(args, name) for name in real_sets.SCORED])
    rows = [(name, *x) for name, x in zip(real_sets.SCORED, found, strict=True)]
    rows += [("mean", *found.mean(axis=0)), ("without mice_hdl", *found[:-1].mean(axis=0))]
    limited = [f"{method}: {k}" for method in ("DSS", "DSS, refitted", *LASSOS) for k in FEATURES]
    print_table(["R²", "fit", "DSS", "DSS, 1se", *limited, "size of DSS"], rows)


def keeps_nothing(engine, family, seed):
    """Of several shapes, with and without correlation and co-data."""
    n, p = [(40, 1000), (60, 200), (100, 1000), (200, 300)][seed % 4]
    data = simulate(n, p, n_signals=0, family=family, correlation=0.8 * (seed % 3 == 0), seed=seed)
    y = np.arange(n) % 2 if family == "probit" else data.y
    codata = {"p": np.random.default_rng(seed).random(p)} if seed % 5 < 3 else None
    result = getattr(infhs, engine)(data.X, y, codata, family=family)
    return not len(infhs.select_dss(result, data.X).support)


def noise(args):
    def share(engine, family):
        return np.mean(each(keeps_nothing, [(engine, family, k) for k in range(5000, 5120)]))

    families = "gaussian", "probit"
    rows = ((x, *(share(x, family) for family in families)) for x in ("fit", "fit_vb"))
    print_table(["DSS keeps nothing", *families], rows)


if __name__ == "__main__":
    args = start(__doc__, data=True, parts="genes,sets,noise")
    for name in args.parts.split(","):
        globals()[name](args)
