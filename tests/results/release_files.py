"""Every kind of object that users keep, and what each says.

As a script, this writes them with whichever release is installed, into a new folder for
`tests/saved`. Each is pickled and, where it can be, saved.
"""

import json
import pickle
import sys
import warnings
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import sparse

import infhs

N, P = 20, 24
SAMPLING = {"draws": 10, "warmup": 10, "chains": 2, "seed": 0}


def _data():
    """Without a random generator, whose streams may change."""
    grid = np.arange(1, N * (P + 2) + 1).reshape(N, P + 2)
    values = np.sin(grid**2 % 1009)
    X = pd.DataFrame(values[:, :P]).add_prefix("g")
    return X, 4 * values[:, 0] + values[:, P], {"age": values[:, P + 1]}


X, Y, COVARIATES = _data()
CODATA = {"score": np.cos(np.arange(P)), "kind": list("abc") * (P // 3)}
SURVIVAL = np.column_stack([np.exp(-Y), np.arange(N) % 4 > 0])
LABELS = np.array(["low", "middle", "high"])[Y.argsort().argsort() * 3 // N]


def _fit_on_a_bed_file():
    from bed_reader import to_bed

    with TemporaryDirectory() as folder, chdir(folder):
        to_bed("g.bed", (X + 1).round().to_numpy(), {"sid": list(X)})
        return infhs.fit("g.bed", Y)


def make_all():
    average = infhs.fit(X, Y, CODATA, covariates=COVARIATES)
    many = infhs.fit_many(X, {"a": Y, "b": -Y}, CODATA, share_codata=True, n_jobs=1)
    return {
        "average": average,
        "tall": infhs.fit(X[: N - 1].iloc[:, :5], Y[: N - 1]),
        "sparse": infhs.fit_ep(sparse.csc_array(X), Y, {"set": ["0", "1", "2"] * (P // 3)}),
        "bed": _fit_on_a_bed_file(),
        "probit": infhs.fit(X, Y > 0, CODATA, family="probit"),
        "logit": infhs.fit_ep(X, Y > 0, family="logit"),
        "student": infhs.fit_ep(X, Y, family="student"),
        "poisson": infhs.fit_ep(X, np.exp(Y / 2).round(), family="poisson"),
        "cox": infhs.fit(X, SURVIVAL, family="cox"),
        "classes": infhs.fit(X, LABELS, CODATA, family="multinomial"),
        "vb": infhs.fit_vb(X, Y, CODATA, prior=infhs.LocationPrior()),
        "gibbs": infhs.fit_gibbs(X, Y, CODATA, **SAMPLING),
        "gibbs-scale": infhs.fit_gibbs(X, Y, CODATA, prior=infhs.ScalePrior(), **SAMPLING),
        "signals": average.signals,
        "locus": infhs.fine_map(9 * X.corr()["g0"], CODATA, n=5000, reference=X),
        "dss": infhs.select_dss(average, X, covariates=COVARIATES),
        "validation": infhs.cross_validate(X, Y, CODATA, folds=2, panel_sizes=[1, 3]),
        "many": many,
        "prior": many.prior,
        "regressor": infhs.InfHSRegressor(CODATA, prior=many.prior, selection="fdr").fit(X, Y),
        "classifier": infhs.InfHSClassifier(CODATA, "vb").fit(X, Y > 0),
        "survival": infhs.InfHSSurvival(CODATA, "ep").fit(X, SURVIVAL),
    }


def _predictions(model):
    fitted = getattr(model, "result_", model)
    family, new = fitted.family, X[:3].iloc[:, : fitted.coef.shape[-1]]
    given = {"covariates": {"age": [0, 1, -1]}} if getattr(fitted, "covariate_names", ()) else {}
    if family == "cox":
        return model.predict_survival(new, [0.5, 2], **given)
    if fitted.classes:
        return model.predict_proba(new, **given)
    predict = getattr(model, "predict_interval", model.predict)
    return np.column_stack([model.predict(new, **given), predict(new, **given)])


def numbers_of(model):
    if isinstance(model, infhs.Fits):
        return numbers_of(model.results["b"])
    if isinstance(model, infhs.Signals):
        return model.select().coef + model.probability
    if isinstance(model, infhs.CrossValidation):
        return model.table()["value"]
    if isinstance(model, infhs.SharedPrior):
        return model.codata_table()["gamma"]
    return _predictions(model)


def write_all(folder):
    folder.mkdir()
    with warnings.catch_warnings(action="ignore"):
        models = make_all()
    for name, model in models.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model))
        if hasattr(model, "save"):
            model.save(folder / f"{name}.npz")
    numbers = {name: np.asarray(numbers_of(model)).tolist() for name, model in models.items()}
    (folder / "expected.json").write_text(json.dumps(numbers) + "\n")


if __name__ == "__main__":
    write_all(Path(sys.argv[1]))
