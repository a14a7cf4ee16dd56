"""The design of the paper's second case study: leave-one-out on the three binary data sets."""

import numpy as np
from scipy.stats import rankdata
from sklearn.model_selection import LeaveOneOut

import infhs
from common import bootstrap, print_table, public_data, start
from common.baselines import cross_validate, fit_lasso, fit_ridge, with_engine

NAMES = ("lavage64", "verlaat44", "mirna88")
FITS = {
    "ridge": fit_ridge,
    "lasso": fit_lasso,
    "VB, no co-data": with_engine(infhs.fit_vb, codata=False),
    "VB": with_engine(infhs.fit_vb, dss=True),
    "fit, no co-data": with_engine(infhs.fit, codata=False),
    "fit": with_engine(infhs.fit, dss=True),
}


def auc(y, chance):
    """As scikit-learn's, which is too slow to bootstrap."""
    ones = y.sum()
    return (rankdata(chance)[y == 1].mean() - (ones + 1) / 2) / (len(y) - ones)


def absolute_error(y, chance):
    return np.abs(y - chance).mean()


def rows(folder):
    sets = [public_data.load(folder, name) for name in NAMES]
    for name, fit in FITS.items():
        found = [cross_validate(fit, x, list(LeaveOneOut().split(x.y)))[0] for x in sets]
        for k in range(found[0].shape[1]):
            cells = [
                bootstrap(score, data.y.to_numpy(), predicted[:, k])
                for data, predicted in zip(sets, found, strict=True)
                for score in (auc, absolute_error)
            ]
            yield name + ", DSS" * k, *cells


if __name__ == "__main__":
    args = start(__doc__, data=True)
    print_table(
        ["method", *(x for name in NAMES for x in (f"{name}: AUC", "MAE"))], rows(args.data)
    )
