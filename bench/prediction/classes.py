"""`family="multinomial"` against glmnet's elastic net, on three sets of tumour subtypes."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import infhs
from common import print_table, r_packages, real_sets, start, timed

SETS = ["srbct_khan", "sarcoma_nakayama", "gastric_acrg"]


def splits_of(folder, name):
    X = real_sets.features(folder, name)
    y, fold = (
        pd.read_csv(folder / name / f"{x}.csv", index_col=0).loc[X.index].iloc[:, 0].to_numpy()
        for x in ("outcome", "folds")
    )
    codes = np.unique(y, return_inverse=True)[1]
    return real_sets.splits(real_sets.RealSet(X.to_numpy(float), codes, None, "multinomial", fold))


def brier_skill(splits, predictions):
    y = np.concatenate([x.y_test for x in splits])
    observed = np.eye(y.max() + 1)[y]
    return 1 - np.sum((observed - np.vstack(predictions)) ** 2) / len(y) / observed.var(0).sum()


def predict(split):
    return infhs.fit(split.X, split.y, family="multinomial", n_threads=1).predict_proba(
        split.X_test
    )


def row(folder, name):
    """Both take a process for each core, and a thread for each fold."""
    splits = splits_of(folder, name)
    ours, seconds = timed(Parallel(-1), [delayed(predict)(x) for x in splits])
    theirs, their_seconds = timed(r_packages.predictions, "elastic net", "multinomial", splits)
    if theirs is None:
        return name, brier_skill(splits, ours), np.nan, seconds, np.nan
    theirs = [x.reshape(own.shape, order="F") for x, own in zip(theirs, ours, strict=True)]
    return name, brier_skill(splits, ours), brier_skill(splits, theirs), seconds, their_seconds


if __name__ == "__main__":
    args = start(__doc__, data=True)
    rows = [row(args.data, name) for name in SETS]
    mean = "mean", *np.mean([x[1:] for x in rows], axis=0)
    print_table(["", "Brier skill", "glmnet's", "seconds", "glmnet's"], [*rows, mean])
