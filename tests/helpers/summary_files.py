"""One small study, as the files of a panel and of summary statistics."""

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from association import genotypes, trait, z_scores
from cohorts import write_bed

N, P, CAUSES = 4000, 60, {"rs10": 15, "rs44": -11}
_PAIRS = np.resize(
    [["A", "G"], ["C", "T"], ["G", "T"], ["AT", "A"], ["C", "A"], ["A", "T"]], (P, 2)
)
SITES = pd.DataFrame(
    {"chr": "1", "position": 10_000 * np.arange(1, P + 1), "a1": _PAIRS[:, 0], "a2": _PAIRS[:, 1]},
    [f"rs{j}" for j in range(P)],
)
# The two halves are unlinked.
STUDY, PANEL = (
    pd.DataFrame(
        np.hstack([genotypes(n, P // 2, seed + k) for k in (0, 2)]), columns=SITES.index
    ).rename("s{}".format)
    for n, seed in ((N, 0), (400, 1))
)
Y = trait(STUDY.to_numpy(), {SITES.index.get_loc(name): z for name, z in CAUSES.items()})
Z = pd.Series(z_scores(STUDY.to_numpy(), Y), SITES.index)  # of a1


def statistics():
    """Every fourth SNP gives the effect of its other allele."""
    is_swapped = (np.arange(P) % 4 == 0) & (SITES["a1"].str.len() == 1)
    z, se = Z.where(~is_swapped, -Z), 0.02
    log10p = -(log_ndtr(-z.abs()) + np.log(2)) / np.log(10)
    columns = {"id": SITES.index, "chr": SITES["chr"], "pos": SITES["position"]}
    columns |= {"ea": SITES["a1"].where(~is_swapped, SITES["a2"])}
    columns |= {"oa": SITES["a2"].where(~is_swapped, SITES["a1"]), "z": z, "beta": z * se, "se": se}
    return pd.DataFrame(columns | {"p": 10**-log10p, "log10p": log10p, "n": N})


def write_panel(path="panel.bed"):
    write_bed(path, PANEL, SITES)


def sets_in(folder="out"):
    table = pd.read_csv(f"{folder}/credible_sets.csv")
    return sorted(
        sorted(set(x) & set(CAUSES)) for _, x in table.groupby(["locus", "set"])["variant"]
    )


TRUE_SETS = [[name] for name in CAUSES]
