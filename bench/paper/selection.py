"""The paper's selection study, for its variational Bayes and for EP. Draws docs/selection.png."""

from itertools import product

import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from sklearn.metrics import roc_auc_score

import infhs
from common import DOCS, ignore_convergence, print_table, start
from infhs.datasets import simulate

SAMPLES, FEATURES, SCHEMES = (50, 100, 150), (500, 1000, 1500), ("G0", "G1", "G2", "G3", "G4")


def aucs(n, p, scheme, seed):
    ignore_convergence()
    data = simulate(n, p, scheme=scheme, seed=seed)
    published = {"prior": infhs.LocationPrior.published(), "standardize": False}
    vb = infhs.fit_vb(data.X, data.y, data.codata, **published)
    ep = infhs.fit_ep(data.X, data.y, data.codata)
    return (
        *(roc_auc_score(data.coef != 0, x.inclusion) for x in (vb, ep)),
        vb.converged,
        ep.converged,
    )


def draw(means):
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    for ax, n, panel in zip(figure.subplots(1, 3, sharey=True), SAMPLES, means, strict=True):
        for k, (p, lines) in enumerate(zip(FEATURES, panel, strict=True)):
            ax.plot(SCHEMES, lines[:, 1], "o-", color=f"C{k}", ms=3, label=f"EP, p = {p}")
            ax.plot(SCHEMES, lines[:, 0], "o--", color=f"C{k}", ms=3, label=f"VB, p = {p}")
        ax.set(title=f"n = {n}", xlabel="co-data")
    figure.axes[0].set_ylabel("selection AUC")
    ax.legend(fontsize=8, loc="lower right")
    figure.savefig(DOCS / "selection.png", dpi=110)


if __name__ == "__main__":
    args = start(__doc__, replicates=25)
    grid = product(SAMPLES, FEATURES, SCHEMES, range(args.replicates))
    found = np.reshape(Parallel(-1)(delayed(aucs)(*x) for x in grid), (3, 3, 5, -1, 4))
    draw(found.mean(axis=3))
    rows = [
        (f"{name}, n = {n}", *(f"{x:.3f}" for x in found[i, 1, :, :, k].mean(axis=1)))
        for i, n in enumerate(SAMPLES)
        for k, name in enumerate(("VB", "EP"))
    ]
    print_table(["AUC at p = 1,000", *SCHEMES], rows)
    failures = (found[..., 2:] == 0).sum(axis=(0, 1, 2, 3))
    print_table(["fits of each", "VB not converged", "EP"], [(found[..., 0].size, *failures)])
