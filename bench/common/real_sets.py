"""The public data sets that come with folds. docs/benchmarks.md gives their sources."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from bed_reader import open_bed

SCORED = [
    *("platelet_lung_breast", "lavage64", "verlaat44", "mirna88", "leukemia_golub"),
    *("riboflavin", "cookie_fat", "tcga_brca_pr_protein", "wheat_yield", "mice_hdl"),
]
SURVIVAL = ["dlbcl_rchop", "cll_time_to_treatment", "breast_nki295"]


class RealSet(NamedTuple):
    X: Any
    y: Any
    codata: Any
    family: str
    fold: Any


class Split(NamedTuple):
    X: Any
    y: Any
    codata: Any
    X_test: Any
    y_test: Any


def features(folder, name):
    (path,) = (folder / name).glob("features.csv*")
    return pd.read_csv(path, index_col=0)


def load(folder, name):
    """As arrays, with the co-data just as its file has it."""
    X, path = features(folder, name), folder / name
    outcome, folds = (
        pd.read_csv(path / f"{x}.csv", index_col=0).loc[X.index] for x in ("outcome", "folds")
    )
    codata = None
    if (path / "codata.csv").exists():
        codata = pd.read_csv(path / "codata.csv", index_col=0).loc[X.columns].reset_index(drop=True)
    y, family = outcome.iloc[:, 0].to_numpy(), "gaussian"
    if name in SURVIVAL:
        y, family = outcome.to_numpy(), "cox"
    elif len(set(y)) == 2:
        y, family = (y == max(y)) * 1.0, "probit"
    return RealSet(X.to_numpy(np.float64), y, codata, family, folds.iloc[:, 0].to_numpy())


def splits(data):
    trains = (data.fold != k for k in np.unique(data.fold))
    return [Split(data.X[x], data.y[x], data.codata, data.X[~x], data.y[~x]) for x in trains]


def soynam(folder):
    """The lines' genotypes, with a missing call at its variant's mean, and their yield."""
    with open_bed(folder / "soynam" / "genotypes.bed") as bed:
        X, lines = bed.read(dtype="float64", order="C"), bed.iid
    outcome = pd.read_csv(folder / "soynam" / "outcome.csv", index_col=0)
    return np.where(np.isnan(X), np.nanmean(X, axis=0), X), outcome.loc[lines, "yield"].to_numpy()
