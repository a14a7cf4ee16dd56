"""The paper's Table 1 and Web Figures 1 and 2: Gibbs against VB. Draws docs/gibbs_vb.png."""

from itertools import product

import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from sklearn.metrics import roc_auc_score

import infhs
from common import DOCS, ignore_convergence, print_table, start
from infhs.datasets import simulate

SAMPLES, FEATURES = (50, 100), (75, 125, 200)
# This study has its own co-data: a group of 30 with this many signals, or a random one.
SIGNALS_IN_GROUP = {"none": None, "random": "any", "informative": 20, "perfect": 30}
PAPER = {
    50: [
        [0.0079, 0.2592, 0.0365],
        [0.0074, 0.1034, 0.007],
        [0.0091, 0.0647, 0.0621],
        [0.0032, 0.1153, 0.0787],
    ],
    100: [
        [0.0006, 0.0268, 0.0217],
        [0.0007, 0.0023, 0.0212],
        [0.0005, 0.0046, 0.0023],
        ["<0.0001", 0.0037, 0.0001],
    ],
}


def codata_for(data, signals, rng):
    p = len(data.coef)
    if signals is None:
        return [np.ones((p, 1))]
    order = rng.permutation(p)
    if signals != "any":
        is_signal = data.coef[order] != 0
        order = np.append(order[is_signal][:signals], order[~is_signal])
    return [np.column_stack([np.ones(p), np.isin(np.arange(p), order[:30])])]


def compare(n, kind, p, seed):
    ignore_convergence()
    data = simulate(n, p, seed=seed)
    arguments = (
        data.X,
        data.y,
        codata_for(data, SIGNALS_IN_GROUP[kind], np.random.default_rng(seed)),
    )
    options = {"prior": infhs.LocationPrior.published(), "standardize": False}
    exact = infhs.fit_gibbs(*arguments, chains=1, warmup=500, draws=2500, seed=seed, **options)
    vb = infhs.fit_vb(*arguments, **options)
    aucs = [roc_auc_score(data.coef != 0, x.inclusion) for x in (exact, vb)]
    return np.mean((exact.coef - vb.coef) ** 2), *aucs, exact.coef_sd.mean(), vb.coef_sd.mean()


def draw(found):
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    panels = zip(figure.subplots(1, 2), ("selection AUC", "mean posterior sd"), (1, 3), strict=True)
    for ax, title, k in panels:
        for i, j in product(range(2), range(3)):
            style = {"marker": "ox"[i], "color": f"C{j}", "s": 12, "alpha": 0.6}
            ax.scatter(
                *found[i, :, j, :, k : k + 2].T, label=f"{SAMPLES[i]} x {FEATURES[j]}", **style
            )
        ax.axline((found[..., k].mean(),) * 2, slope=1, color="0.6", linewidth=0.8)
        ax.set(title=title, xlabel="Gibbs", ylabel="VB")
    ax.legend(fontsize=8)
    figure.savefig(DOCS / "gibbs_vb.png", dpi=110)


if __name__ == "__main__":
    args = start(__doc__, replicates=10)
    grid = product(SAMPLES, SIGNALS_IN_GROUP, FEATURES, range(args.replicates))
    found = np.reshape(Parallel(-1)(delayed(compare)(*x) for x in grid), (2, 4, 3, -1, 5))
    draw(found)
    rows = [
        (n, kind, *(f"{found[i, k, j, :, 0].mean():.4f} ({PAPER[n][k][j]})" for j in range(3)))
        for (i, n), (k, kind) in product(enumerate(SAMPLES), enumerate(SIGNALS_IN_GROUP))
    ]
    print_table(["n", "co-data", *(f"p = {p}" for p in FEATURES)], rows)
