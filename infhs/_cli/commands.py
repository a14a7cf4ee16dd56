"""What `fit`, `predict` and `cv` do."""

import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from infhs._cli.new_samples import read_new_samples
from infhs._cli.report import report_html
from infhs._cli.study import Study, read_study
from infhs._cli.writing import csv_bytes, csv_text
from infhs._core.runtime.threads import core_threads
from infhs._results.archive import dump_archive
from infhs._results.linear import LinearModel, family_of, predictor_of
from infhs._results.loading import load
from infhs._results.text import format_table
from infhs._selection.recipe import Recipe
from infhs._support.files import replacing, replacing_all
from infhs._validation.folds import cross_predict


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
    print(study.target.description, flush=True)
    options |= {} if study.offset is None else {"offset": study.offset}
    return study, _recipe(args, family=study.target.family, impute=args.impute, **options)


def fit(args: Namespace, cautions: list[str]) -> None:
    study, recipe = _prepare(args, progress=sys.stderr.isatty())
    result, selection = recipe.run(
        study.X, study.target.columns, study.codata, study.covariates, args.seed
    )
    names: dict[str, Any] = {"classes": study.target.classes, "alleles": study.alleles}
    result = replace(result, **names)
    table: dict[str, Any] = result.table() | (
        {"allele": np.array(study.alleles)} if study.alleles else {}
    )
    saved: dict[str, LinearModel] = {"model.npz": result}
    if selection is not None:
        saved["selection.npz"] = selection = replace(selection, **names)
        table |= {"selected": (selection.coef != 0) * 1, "selected_coef": selection.coef}
    texts = {
        "coefficients.csv": csv_bytes(table),
        "report.html": report_html(result, selection, study.target.description, cautions),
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


def _imputing(model: Any, path: Path) -> Any:
    if model.fill_values is not None:
        return model
    if not hasattr(model, "feature_mean"):
        raise ValueError(f"{path} does not hold the features' means; fit it again with --impute")
    return replace(model, fill_values=model.feature_mean)


def predict(args: Namespace, cautions: list[str]) -> None:
    model = load(args.model / "model.npz" if args.model.is_dir() else args.model)
    model = _imputing(model, args.model) if args.impute else model
    samples, rows = read_new_samples(model, args)
    columns: dict[str, Any] = {"sample": samples}
    with core_threads(args.threads):
        predictor = predictor_of(model, rows)
        columns |= family_of(model).prediction_table(predictor)
        if args.times:
            curves = family_of(model).survival(predictor, np.array(args.times))
            columns |= {f"survival at {x:g}": curves[:, k] for k, x in enumerate(args.times)}
    if args.out is None:
        sys.stdout.write(csv_text(columns))
        return
    path = args.out / "predictions.csv" if args.out.is_dir() else args.out
    with replacing(path) as file:
        file.write(csv_bytes(columns))
    positive = f", with the probability of {model.classes[1]!r}," if model.classes else ""
    print(f"Wrote {len(samples)} predictions{positive} to {path}")


def cv(args: Namespace, cautions: list[str]) -> None:
    study, recipe = _prepare(args)
    data = study.X, study.target.columns, study.codata, study.covariates
    fold, predicted = cross_predict(recipe, *data, args.folds, args.seed, sys.stderr.isatty())
    found = recipe.family.scores(
        recipe.family.read(study.target.columns, study.offset), predicted, fold
    )
    print(
        f"{args.folds}-fold cross-validation of {recipe.engine}, on all {len(fold)} predictions\n"
    )
    print(format_table({"measure": list(found), "value": list(found.values())}, len(found)))
    if args.out is not None:
        columns: dict[str, Any] = {"sample": study.samples, "fold": fold + 1}
        name = "probability" if recipe.family.has_classes else "prediction"
        columns |= study.target.observed() | {name: predicted}
        args.out.mkdir(parents=True, exist_ok=True)
        with replacing(args.out / "cv_predictions.csv") as file:
            file.write(csv_bytes(columns))
        print(f"\nWrote cv_predictions.csv to {args.out}")
