"""The design of the paper's first case study, on snp574: small models, judged on a test third."""

import numpy as np
from sklearn.linear_model import lasso_path
from sklearn.preprocessing import StandardScaler

import infhs
import public_data
from common import bootstrap, print_table, start

SIZES = (1, 3, 5, 10)


def lasso_predictions(X, y, new):
    scaler = StandardScaler().fit(X)
    _, coef, _ = lasso_path(scaler.transform(X), y - y.mean(), eps=0.1, alphas=150, max_iter=5000)
    counts = np.count_nonzero(coef, axis=0)
    steps = [np.flatnonzero(counts <= size)[-1] for size in SIZES]
    return (y.mean() + scaler.transform(new) @ coef[:, steps]).T


def predictions(X, y, codata, new):
    yield "lasso", lasso_predictions(X, y, new)
    for name, engine in (("VB", infhs.fit_vb), ("EP", infhs.fit_ep)):
        result = engine(X, y, codata)
        yield (
            f"{name}, DSS",
            [infhs.select_dss(result, X, max_features=k).predict(new) for k in SIZES],
        )
        yield f"{name}, threshold", [infhs.select_top(result, k).predict(new) for k in SIZES]


def reduction(error, null_error):
    return 1 - error.mean() / null_error.mean()


def rows(folder):
    for trait in ("trait1", "trait2"):
        X, y, codata, _ = public_data.load(folder, "snp574", trait)
        X, y, codata = X.to_numpy(), y.to_numpy(), codata.loc[X.columns]
        test = np.random.default_rng(0).permutation(len(y)) < len(y) // 3
        null_error = (y[test] - y[~test].mean()) ** 2
        for name, found in predictions(X[~test], y[~test], codata, X[test]):
            yield (
                trait,
                name,
                *(bootstrap(reduction, (y[test] - x) ** 2, null_error) for x in found),
            )


if __name__ == "__main__":
    args = start(__doc__, data=True)
    print_table(["trait", "method", *(f"at most {size}" for size in SIZES)], rows(args.data))
