"""The paper's second case study, on the three binary data sets.

Its AUC pools leave-one-out predictions. Leaving a sample out moves the intercept away from its
class, so a model with no features scores 0 there. Here only samples that one fit has held out
together are compared, and such a model scores 0.5.
"""

import numpy as np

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


def held_out(fit, data, repeats):
    """The probabilities (repeat, sample, variant), and how often each two samples shared a fold
    with the first ranked higher, and at all."""
    predicted, wins, meetings = [], 0, 0
    for seed in range(repeats):
        splits, fold = list(public_data.folds(data, seed)), np.empty(len(data.y))
        for k, (_, test) in enumerate(splits):
            fold[test] = k
        predicted.append(chance := cross_validate(fit, data, splits)[0])
        met = (fold[:, None] == fold)[..., None]
        wins += met * (1 + np.sign((chance[:, None] - chance).round(12))) / 2
        meetings += met
    return np.array(predicted), wins, meetings[..., 0]


def cells(y, predicted, wins, meetings):
    def auc(rows):
        pairs = np.ix_(rows[y[rows] == 1], rows[y[rows] == 0])
        return wins[pairs].sum() / meetings[pairs].sum()

    errors = np.abs(y - predicted).mean(axis=0)
    return bootstrap(auc, np.arange(len(y))), f"{errors.mean():.2f}"


def rows(folder, repeats):
    sets = [public_data.load(folder, name) for name in NAMES]
    for name, fit in FITS.items():
        found = [(x.y.to_numpy(), *held_out(fit, x, repeats)) for x in sets]
        for k in range(found[0][1].shape[-1]):
            own = (cells(y, chance[..., k], wins[..., k], met) for y, chance, wins, met in found)
            yield name + ", DSS" * k, *(cell for pair in own for cell in pair)


if __name__ == "__main__":
    args = start(__doc__, data=True, repeats=3)
    header = ["method", *(x for name in NAMES for x in (f"{name}: AUC", "MAE"))]
    print_table(header, rows(args.data, args.repeats))
