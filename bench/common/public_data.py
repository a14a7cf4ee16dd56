"""The four public data sets, for tests and benchmarks. docs/benchmarks.md gives their sources."""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from sklearn.model_selection import KFold, StratifiedKFold

TARGETS = {"lavage64": "status", "verlaat44": "status", "mirna88": "response", "snp574": "trait1"}


class DataSet(NamedTuple):
    X: Any
    y: Any
    codata: Any
    family: str


def load(folder, name, target=None):
    X, outcome, codata = (
        pd.read_csv(Path(folder) / name / f"{table}.csv", index_col=0)
        for table in ("features", "outcome", "codata")
    )
    X = pd.DataFrame(X.to_numpy(dtype=float), X.index, X.columns)  # one block slices quickly
    y = outcome.loc[X.index, target or TARGETS[name]]
    if name == "snp574":
        return DataSet(X, y, codata, "gaussian")
    return DataSet(X, (y == y.max()).astype(int), codata, "probit")


def folds(data, seed=0):
    """Training and test rows of 8-fold cross-validation."""
    splitter = KFold if data.family == "gaussian" else StratifiedKFold
    return splitter(8, shuffle=True, random_state=seed).split(data.X, data.y)
