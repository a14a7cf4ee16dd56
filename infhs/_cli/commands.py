"""What `fit`, `predict` and `cv` do."""

import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from infhs._archive import dump_archive
from infhs._cli.matching import locate, require, samples_in_rows
from infhs._cli.report import report_html
from infhs._cli.study import Study, format_of, read_study, refuse_missing
from infhs._cli.tables import MixedTable, read_numeric
from infhs._cli.writing import csv_bytes, csv_text
from infhs._cross_validation import cross_predict, scores
from infhs._support.files import replacing, replacing_all
from infhs._loading import load
from infhs._recipe import Recipe
from infhs._results.linear import LinearModel
from infhs._results.text import format_table
from infhs._support.threads import core_threads


def _recipe(args: Namespace, **options: Any) -> Recipe:
    selection = args.select or ("dss" if args.max_features is not None else None)
    recipe = Recipe(args.method, selection, args.max_features, args.threshold)
    wanted = ("draws", "warmup", "chains", "thin") if recipe.engine == "gibbs" else ("max_iter",)
    for name in ("draws", "warmup", "chains", "thin", "max_iter"):
        if getattr(args, name) is not None:
            if name not in wanted:
                raise ValueError(f"--{name.replace('_', '-')} does not apply to {recipe.engine}")
            options[name] = getattr(args, name)
    return replace(recipe, options=options | {"n_threads": args.threads})


def _check_folder(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise ValueError(f"--out needs a folder, but {existing} is a file")


def _prepare(args: Namespace, **options: Any) -> tuple[Study, Recipe]:
    """Whatever can fail quickly fails before the files are read."""
    _recipe(args)
    if args.out is not None:
        _check_folder(args.out)
    study = read_study(args)
    print(study.describe(), flush=True)
    return study, _recipe(args, family=study.family, **options)


def fit(args: Namespace, cautions: list[str]) -> None:
    study, recipe = _prepare(args, progress=sys.stderr.isatty())
    result, selection = recipe.run(study.X, study.y, study.codata, study.covariates, args.seed)
    result = replace(result, classes=study.classes)
    table = result.table()
    saved: dict[str, LinearModel] = {"model.npz": result}
    if selection is not None:
        saved["selection.npz"] = selection = replace(selection, classes=study.classes)
        table |= {"selected": (selection.coef != 0) * 1, "selected_coef": selection.coef}
    texts = {
        "coefficients.csv": csv_bytes(table),
        "report.html": report_html(result, selection, study.describe(), cautions),
    }
    args.out.mkdir(parents=True, exist_ok=True)
    with replacing_all(args.out, [*saved, *texts]) as files:
        for name, model in saved.items():
            dump_archive(files[name], model)
        for name, text in texts.items():
            files[name].write(text)
    if selection is None:
        # It would belong to another fit.
        (args.out / "selection.npz").unlink(missing_ok=True)
    print(result.summary(), *([selection.summary(10)] if selection else []), sep="\n\n")
    print(f"\nWrote {', '.join([*texts, *saved])} to {args.out}")


def _new_covariates(model: LinearModel, samples: list[str], args: Namespace) -> Any:
    coding = model.covariate_coding
    if not coding.sources:
        return None
    if args.covariates is None:
        raise ValueError(f"the model needs {', '.join(coding.sources)}: pass --covariates TABLE")
    table, columns = MixedTable(args.covariates, format_of(args)), {}
    rows = require(samples, table.rows, table.path, "a row for")
    places = require(coding.sources, table.columns, table.path, "the column")
    for name, levels, k in zip(coding.sources, coding.levels, places, strict=True):
        values = table.column(k, categorical=levels is not None)
        refuse_missing(table, rows, k, values, "complete the table")
        if levels is not None:
            seen = list(set(values[rows]))
            spelling = {
                x: levels[at] for x, at in zip(seen, locate(seen, levels), strict=True) if at >= 0
            }
            values = np.array([spelling.get(x, x) for x in values], dtype=object)
        columns[name] = values[rows]
    return columns


def predict(args: Namespace, cautions: list[str]) -> None:
    model = load(args.model / "model.npz" if args.model.is_dir() else args.model)
    table = read_numeric(args.features, format_of(args))
    table = samples_in_rows(table, args.features_in, [], model.labels, args.model)
    X = table.values[:, require(model.labels, table.columns, table.path, "the features")]
    covariates = _new_covariates(model, table.rows, args)
    columns = {"sample": table.rows}
    with core_threads(args.threads):
        columns["prediction"] = model.predict(X, covariates)
        if model.classes is not None:
            columns["probability"] = model.predict_proba(X, covariates)
        elif hasattr(model, "predict_interval"):
            columns["lower"], columns["upper"] = model.predict_interval(X, covariates).T
    if args.out is None:
        sys.stdout.write(csv_text(columns))
        return
    path = args.out / "predictions.csv" if args.out.is_dir() else args.out
    with replacing(path) as file:
        file.write(csv_bytes(columns))
    positive = f", with the probability of {model.classes[1]!r}," if model.classes else ""
    print(f"Wrote {len(table.rows)} predictions{positive} to {path}")


def cv(args: Namespace, cautions: list[str]) -> None:
    study, recipe = _prepare(args)
    data = study.X, study.y, study.codata, study.covariates
    fold, predicted = cross_predict(recipe, *data, args.folds, args.seed, sys.stderr.isatty())
    found = scores(study.y, predicted, binary=study.classes is not None)
    print(
        f"{args.folds}-fold cross-validation of {recipe.engine}, on all {len(fold)} predictions\n"
    )
    print(format_table({"measure": list(found), "value": list(found.values())}, len(found)))
    if args.out is not None:
        columns: dict[str, Any] = {"sample": study.samples, "fold": fold + 1}
        if study.classes is None:
            columns |= {"observed": study.y, "prediction": predicted}
        else:
            columns |= {
                "observed": [study.classes[int(x)] for x in study.y],
                "probability": predicted,
            }
        args.out.mkdir(parents=True, exist_ok=True)
        with replacing(args.out / "cv_predictions.csv") as file:
            file.write(csv_bytes(columns))
        print(f"\nWrote cv_predictions.csv to {args.out}")
