"""Every way to fit and to predict, each as a function from data to all that it says."""

import html
import io
import pickle
import shlex
import warnings
from contextlib import redirect_stderr
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import infhs
from cohorts import write_bed, write_vcf
from infhs._cli.main import main
from infhs._models.families import OUTCOMES

SHORT_CHAINS = {"draws": 20, "warmup": 20, "chains": 1}


@dataclass(frozen=True)
class Data:
    X: Any
    y: Any  # a series, or a table of times and events
    codata: Any = None
    covariates: Any = None
    options: dict = field(default_factory=dict)  # of the engine
    alleles: tuple = ("A", "G")

    def but(self, **changes):
        return replace(self, **changes)

    def using(self, **options):
        return replace(self, options=self.options | options)

    @property
    def family(self):
        return OUTCOMES[self.options.get("family", "gaussian")]

    def write_genotypes(self, path, dosages=True):
        positions = 1000 * np.arange(1, self.X.shape[1] + 1)
        sites = {"chr": "1", "position": positions, "a1": self.alleles[0], "a2": self.alleles[1]}
        write = write_bed if path.endswith(".bed") else partial(write_vcf, dosages=dosages)
        write(path, self.X, pd.DataFrame(sites, self.X.columns))
        return path


def said_by(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return "\n".join(str(x.message) for x in caught)


def command(line):
    with redirect_stderr(io.StringIO()) as errors:
        assert main(shlex.split(line)) == 0, errors.getvalue()
    return errors.getvalue()


def reported(line):
    """What is both printed and in the report."""
    lines = command(f"{line} --out out").splitlines()
    report = html.unescape(Path("out/report.html").read_text(encoding="utf-8"))
    return "\n".join(x for x in lines if x.split(": ", 2)[-1] in report)


def _call(function, data, **options):
    given = {"covariates": data.covariates} | data.options | options
    return function(data.X, data.y, data.codata, **given)


def _library(function, **options):
    return lambda data: said_by(_call, function, data, **options)


def _problems(X, y, codata, covariates, **options):
    problems = dict.fromkeys("ab", (X, y, codata, covariates))
    return infhs.fit_many(problems, **{"n_jobs": 1} | options)


def _outcomes(X, y, codata, **options):
    return infhs.fit_many(X, {"a": y}, codata, n_jobs=1, **options)


def _sharing(data):
    plain = pd.DataFrame(
        {"odd": np.arange(data.X.shape[1]) % 2}, data.X.columns if _named(data) else None
    )
    data = data.but(codata=plain) if data.codata is None else data
    return said_by(_call, _problems, data, share_codata=True)


def _named(data):
    return hasattr(data.X, "columns")


def _resumed(data):
    def again():
        assert _call(_problems, data, out="fits").resumed == ("a", "b")

    said_by(_call, _problems, data, out="fits")
    return said_by(again)


def fitted_estimator(data):
    X, options = data.X, dict(data.options)
    kind = infhs.InfHSClassifier if data.family.has_classes else infhs.InfHSRegressor
    if data.family.name == "cox":
        kind, _ = infhs.InfHSSurvival, options.pop("family")
    per_sample = {k: options.pop(k) for k in ("strata", "offset") if k in options}
    engine = {k: options.pop(k) for k in ("max_iter", *SHORT_CHAINS) if k in options}
    if data.covariates is not None:
        X, options["covariates"] = X.join(data.covariates), list(data.covariates)
    return kind(data.codata, engine_options=engine, **options).fit(X, data.y, **per_sample)


def write_study(data):
    """Returns the arguments of `fit` and `cv`."""
    outcome, options, flags = pd.DataFrame(data.y), dict(data.options), ""
    if data.family.name == "cox":
        flags += f" --event {outcome.columns[1]}"
    if "strata" in options:
        outcome, options["strata"] = outcome.assign(site=options["strata"]), "site"
    if data.covariates is not None:
        outcome, options["covariates"] = outcome.join(data.covariates), ",".join(data.covariates)
    if data.codata is not None:
        data.codata.to_csv("codata.csv")
        options["codata"] = "codata.csv"
    data.X.to_csv("X.csv")
    outcome.to_csv("y.csv")
    flags += "".join(f" --{name.replace('_', '-')} {x}" for name, x in options.items())
    return f"X.csv y.csv --target {outcome.columns[0]}{flags}"


def write_qtl_study(data, genotypes="g.bed"):
    """Returns the command, for each column of y as a gene with all the variants."""
    (expression := pd.DataFrame(data.y)).to_csv("expression.csv")
    pd.DataFrame({"chr": 1, "tss": 9000}, expression.columns).to_csv("places.csv")
    line = f"qtl {data.write_genotypes(genotypes)} expression.csv --genes places.csv --threads 1"
    for name in ("codata", "covariates"):
        if (table := getattr(data, name)) is not None:
            table.to_csv(f"given-{name}.csv")
            line += f" --{name} given-{name}.csv"
    return line


LIBRARY_FITS = {
    "fit": _library(infhs.fit),
    "fit_ep": _library(infhs.fit_ep),
    "fit_vb": _library(infhs.fit_vb),
    "fit_gibbs": _library(infhs.fit_gibbs, seed=0, **SHORT_CHAINS),
    "cross_validate": _library(infhs.cross_validate, folds=2),
    "fit_many of problems": _library(_problems),
    "fit_many of outcomes": _library(_outcomes),
    "fit_many on workers": _library(_problems, n_jobs=2),
    "fit_many sharing": _sharing,
    "fit_many resumed": _resumed,
    "estimator": partial(said_by, fitted_estimator),
}
COMMAND_FITS = {
    "infhs fit": lambda data: reported(f"fit {write_study(data)} --folds 0"),
    "infhs cv": lambda data: command(f"cv {write_study(data)} --folds 2"),
    "infhs qtl": lambda data: reported(write_qtl_study(data)),
    "infhs qtl of a VCF": lambda data: reported(write_qtl_study(data, "g.vcf")),
}
FITS = LIBRARY_FITS | COMMAND_FITS


def _saved(model, **options):
    model.save("model.npz", **options)
    return infhs.load("model.npz")


def _predicting(train, method="predict"):
    def predict(data, new):
        model = train(data.but(X=data.write_genotypes("g.vcf")))
        return said_by(getattr(model, method), new.write_genotypes("new.vcf"))

    return predict


def _predict_command(train, model="out"):
    def predict(data, new):
        command(f"{train(data)} --out out")
        return command(f"predict {model} {new.write_genotypes('new.vcf')} --out new.csv")

    return predict


def _fit_command(flags):
    def line(data):
        data.y.to_csv("y.csv")
        return f"fit {data.write_genotypes('g.vcf')} y.csv --folds 0 --impute {flags}"

    return line


_fit = partial(_call, infhs.fit)
PREDICTIONS = {
    "fit": _predicting(_fit),
    "fit's intervals": _predicting(_fit, "predict_interval"),
    "fit_ep": _predicting(partial(_call, infhs.fit_ep)),
    "fit_vb": _predicting(partial(_call, infhs.fit_vb)),
    "fit_gibbs": _predicting(partial(_call, infhs.fit_gibbs, seed=0, **SHORT_CHAINS)),
    "selection": _predicting(lambda data: infhs.select_top(_fit(data), 3)),
    "saved": _predicting(lambda data: _saved(_fit(data))),
    "saved without data": _predicting(lambda data: _saved(_fit(data), training_data=False)),
    "fit_many": _predicting(lambda data: _call(_outcomes, data).results["a"]),
    "estimator": _predicting(fitted_estimator),
    "pickled estimator": _predicting(lambda x: pickle.loads(pickle.dumps(fitted_estimator(x)))),
    "infhs predict": _predict_command(_fit_command("")),
    "infhs predict without data": _predict_command(_fit_command("--without-training-data")),
    "infhs predict of a selection": _predict_command(
        _fit_command("--select top --max-features 3"), "out/selection.npz"
    ),
    "infhs predict of qtl": _predict_command(partial(write_qtl_study, genotypes="g.vcf")),
}
