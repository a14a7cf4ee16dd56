"""Each way of fitting a study. All give their outputs under the same names."""

import pickle
import shlex
from functools import cache, partial

import numpy as np
import pandas as pd

import infhs
from infhs._cli.main import main
from studies import CLASSES, NUMBERS, TIMES, TWO_CLASSES

FITS = {"auto": infhs.fit, "ep": infhs.fit_ep, "vb": infhs.fit_vb, "gibbs": infhs.fit_gibbs}
FITS["gibbs-scale"] = partial(infhs.fit_gibbs, prior=infhs.ScalePrior())
SAMPLING = {"draws": 500, "warmup": 300, "chains": 2}


def _settings(engine):
    return SAMPLING if "gibbs" in engine else {}


@cache
def fitted(study, engine):
    training, seed = study.training, {} if engine in ("ep", "vb") else {"seed": 0}
    options = training.given(*study.row.options) | _settings(engine) | seed
    return FITS[engine](training.X, training.y, study.codata, family=study.row.family, **options)


def predictions(model, new):
    """Of a result or a selection."""
    family, given = new.row.family, new.given("covariates", "offset")
    found = {"prediction": model.predict(new.X, **given)}
    if family in NUMBERS and hasattr(model, "predict_interval"):
        found["limits"] = model.predict_interval(new.X, **given)
    elif family == "cox":
        found["curves"] = model.predict_survival(new.X, TIMES, **given, **new.given("strata"))
    elif family not in NUMBERS:
        found["probability"] = model.predict_proba(new.X, **given)
    return found


def _outputs(result, new):
    table = result.table()
    return predictions(result, new) | {x: table[x] for x in ("coef", "sd", "lower", "upper")}


def library(study, engine):
    return _outputs(fitted(study, engine), study.new)


def saved(study, engine, folder):
    fitted(study, engine).save(folder / "model.npz")
    return _outputs(infhs.load(folder / "model.npz"), study.new)


def saved_without_data(study, engine, folder):
    fitted(study, engine).save(folder / "model.npz", training_data=False)
    training, model = study.training, infhs.load(folder / "model.npz")
    return _outputs(model.with_training_data(training.X, **training.given("covariates")), study.new)


def _fitted_estimator(study, engine):
    training, family = study.training, study.row.family
    options = {"engine_options": _settings(engine), "random_state": 0} | training.given("impute")
    options |= {name: list(x) for name, x in training.given("covariates").items()}
    if family == "cox":
        model = infhs.InfHSSurvival(study.codata, engine, **options)
    else:
        kind = infhs.InfHSRegressor if family in NUMBERS else infhs.InfHSClassifier
        model = kind(study.codata, engine, family=family, **options)
    given = training.given("offset", "strata", "entry")
    return model.fit(training.with_covariates(), training.y, **given)


def estimator(study, engine, folder):
    model = pickle.loads(pickle.dumps(_fitted_estimator(study, engine)))
    new, family, X = study.new, study.row.family, study.new.with_covariates()
    found = {"prediction": model.predict(X, **new.given("offset"))}
    if family in NUMBERS:
        found["limits"] = model.predict_interval(X, **new.given("offset"))
    elif family == "cox":
        found["curves"] = model.predict_survival(X, TIMES, **new.given("strata"))
    else:
        found["probability"] = model.predict_proba(X)[:, 1 if family in TWO_CLASSES else slice(3)]
    return found | {"coef": model.coef_[..., : new.X.shape[1]].ravel()}


def _run(line):
    assert main(shlex.split(line)) == 0


def _flags(row, *options):
    flags = {x: f" --{x} {x}" for x in ("offset", "strata", "entry")}
    flags |= {"covariates": " --covariates age,sex", "impute": " --impute"}
    return "".join(flags[x] for x in options if x in row.options)


def _write(samples, folder, name):
    """The clinical table has its rows in another order."""
    samples.X.to_csv(folder / f"{name}.csv")
    samples.clinical[::-1].to_csv(folder / f"{name}-clinical.csv")


def run_on_files(verb, study, engine, folder):
    row = study.row
    _write(study.training, folder, "training")
    study.codata.to_csv(folder / "codata.csv")
    _run(
        f"{verb} {folder}/training.csv {folder}/training-clinical.csv --codata {folder}/codata.csv"
        f" --target y --family {row.family} --method {engine} --out {folder}/out"
        + " --event event" * (row.family == "cox")
        + "".join(f" --{name} {x}" for name, x in _settings(engine).items())
        + _flags(row, *row.options)
    )


def command(study, engine, folder):
    family = study.row.family
    run_on_files("fit --folds 0", study, engine, folder)
    _write(study.new, folder, "new")
    _run(
        f"predict {folder}/out/model.npz {folder}/new.csv --out {folder}/predictions.csv"
        f" --covariates {folder}/new-clinical.csv{_flags(study.row, 'offset', 'strata')}"
        + f" --times {','.join(map(str, TIMES))}"
        * (family == "cox")
    )
    table = pd.read_csv(folder / "predictions.csv", index_col="sample").loc[study.new.X.index]
    columns = {"prediction": "prediction"}
    if family in NUMBERS:
        columns["limits"] = ["lower", "upper"]
    elif family == "cox":
        columns["curves"] = [f"survival at {x:g}" for x in TIMES]
    else:
        several = [f"probability of {x}" for x in CLASSES]
        columns["probability"] = "probability" if family in TWO_CLASSES else several
    effects = pd.read_csv(folder / "out/coefficients.csv")
    found = {name: table[x] for name, x in columns.items()}
    found |= {x: effects[x] for x in ("coef", "sd", "lower", "upper")}
    return {name: np.asarray(x) for name, x in found.items()}
