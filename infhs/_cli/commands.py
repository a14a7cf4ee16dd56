"""What `fit`, `predict` and `cv` do."""

import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from infhs._cli.new_samples import read_new_samples
from infhs._cli.report import Findings, report_html
from infhs._cli.study import Study, read_study
from infhs._cli.writing import csv_bytes, csv_text
from infhs._core.runtime.threads import core_threads
from infhs._families.base import Predictor
from infhs._results.archive import dump_archive
from infhs._results.averaged import AveragedResult
from infhs._results.covariance import NoTrainingDataError
from infhs._results.ep import EPResult
from infhs._results.linear import LinearModel, family_of, predictor_of
from infhs._results.loading import load
from infhs._results.text import format_answers, format_table
from infhs._results.validation import MODEL, CrossValidation
from infhs._selection.recipe import Recipe, signals_of
from infhs._support.files import replacing, replacing_all
from infhs._support.reporting import collecting_warnings, note
from infhs._support.terminal import printable
from infhs._validation.validate import cross_validate

# Operations in a pass over X, as at 100 x 50,000.
_QUICK_TO_VALIDATE = 5e8


def _recipe(args: Namespace, **options: Any) -> Recipe:
    selection = args.select or ("dss" if args.max_features is not None else None)
    selection = selection or ("fdr" if args.fdr is not None else None)
    if args.fdr is not None and selection != "fdr":
        raise ValueError(f"--fdr does not apply to the selection {selection}; drop one of them")
    fdr = 0.1 if args.fdr is None else args.fdr
    recipe = Recipe(args.method, selection, args.max_features, args.threshold, fdr=fdr)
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


def _validate(study: Study, recipe: Recipe, args: Namespace, **design: Any) -> CrossValidation:
    found = cross_validate(
        study.X,
        study.target.columns,
        study.codata,
        covariates=study.covariates,
        method=recipe.method,
        selection=recipe.selection,
        max_features=recipe.max_features,
        threshold=recipe.threshold,
        fdr=recipe.fdr,
        seed=args.seed,
        groups=study.groups,
        progress=sys.stderr.isatty(),
        **design,
        **recipe.options,
    )
    return replace(found, classes=study.target.classes)


def _validate_for_report(study: Study, recipe: Recipe, args: Namespace) -> CrossValidation | None:
    """Unless it is asked for, only where it is quick and possible."""
    short, long = sorted(study.X.shape)
    quick = recipe.engine != "gibbs" and short * short * long <= _QUICK_TO_VALIDATE
    if args.folds == 0 or (args.folds is None and not quick and study.groups is None):
        return None
    try:
        with collecting_warnings():  # the fit has given its own
            found = _validate(study, recipe.without_selection(), args, folds=args.folds or 5)
    except ValueError as error:
        if args.folds is not None:
            raise
        note(f"the fit could not be cross-validated: {error}")
        return None
    if not found.converged:
        note("some fits of the cross-validation did not converge")
    return found


def _analyse(study: Study, recipe: Recipe, args: Namespace) -> Findings:
    y, unshrunk = study.target.columns, study.covariates
    plain = recipe.without_selection(progress=sys.stderr.isatty())
    result, _ = plain.run(study.X, y, study.codata, unshrunk, args.seed)
    labels: dict[str, Any] = {"classes": study.target.classes, "alleles": study.alleles}
    result, signals = replace(result, **labels), None
    if isinstance(result, AveragedResult):
        baseline = replace(result.signals.baseline, **labels)
        result = replace(result, signals=replace(result.signals, baseline=baseline))
    with core_threads(args.threads):
        if isinstance(result, EPResult) and result.coef_sd.any():
            signals = signals_of(result, study.X, y, unshrunk, args.seed)
        selection = recipe.select(result, study.X, y, unshrunk, args.seed, signals)
    response = recipe.family.read(y, study.offset)
    return Findings(result, response, selection, signals, _validate_for_report(study, recipe, args))


def _coefficients(findings: Findings) -> dict[str, Any]:
    result, selection, signals = findings.result, findings.selection, findings.signals
    table: dict[str, Any] = dict(result.table())
    if selection is not None:
        table |= {"selected": (selection.coef != 0) * 1, "selected_coef": selection.coef}
    if signals is not None:
        table |= {
            "probability": signals.probability,
            "credible_set": np.full(len(result.coef), "", object),
        }
        for number, members in enumerate(signals.sets, 1):
            table["credible_set"][members] = number
    return table | ({"allele": result.alleles} if result.alleles else {})


def _write(folder: Path, texts: dict[str, bytes], saved: dict[str, Any]) -> str:
    """Says what it wrote. What is None is removed, as it would belong to another fit."""
    present = {name: content for name, content in saved.items() if content is not None}
    folder.mkdir(parents=True, exist_ok=True)
    with replacing_all(folder, [*present, *texts]) as files:
        for name, content in present.items():
            dump_archive(files[name], content)
        for name, text in texts.items():
            files[name].write(text)
    for name in saved.keys() - present:
        (folder / name).unlink(missing_ok=True)
    return f"\n\nWrote {', '.join([*texts, *present])} to {printable(str(folder))}"


def fit(args: Namespace, cautions: list[str]) -> None:
    study, recipe = _prepare(args)
    findings = _analyse(study, recipe, args)
    result, selection, signals = findings.result, findings.selection, findings.signals
    named = {"features": args.features, "outcome": args.outcome, "co-data": args.codata}
    files = {role: path for role, path in named.items() if path}
    files |= {f"gene sets {k}": path for k, path in enumerate(args.gene_sets, 1)}
    report = report_html(findings, study.target.description, args.command, files, cautions)
    answers = format_answers(*findings.answers())
    details = result.summary(0 if signals else 10).partition("\n\n")[2]
    sets = format_table(signals.set_table(), 10) if signals else ""
    texts = {"coefficients.csv": csv_bytes(_coefficients(findings)), "report.html": report}
    model = result._to_save(training_data=not args.without_training_data)
    saved = {"model.npz": model, "selection.npz": selection, "signals.npz": signals}
    written = _write(args.out, texts, saved)
    shown = [answers, sets, details, selection.summary(10) if selection else ""]
    print("\n\n".join(filter(None, shown)) + written)


def _imputing(model: Any, path: Path) -> Any:
    if model.fill_values is not None:
        return model
    if not hasattr(model, "feature_mean"):
        raise ValueError(f"{path} does not hold the features' means; fit it again with --impute")
    return replace(model, fill_values=model.feature_mean)


def _predictions(
    model: LinearModel, predictor: Predictor, times: list[float] | None
) -> dict[str, Any]:
    columns = family_of(model).prediction_table(predictor)
    if times:
        curves = family_of(model).survival(predictor, np.array(times))
        columns |= {f"survival at {x:g}": curves[:, k] for k, x in enumerate(times)}
    return columns


def predict(args: Namespace, cautions: list[str]) -> None:
    model = load(args.model / "model.npz" if args.model.is_dir() else args.model)
    if not isinstance(model, LinearModel):
        raise ValueError(f"{args.model} holds no model; give model.npz or selection.npz")
    model = _imputing(model, args.model) if args.impute else model
    samples, rows = read_new_samples(model, args)
    columns: dict[str, Any] = {"sample": samples}
    with core_threads(args.threads):
        predictor = predictor_of(model, rows)
        try:
            columns |= _predictions(model, predictor, args.times)
        except NoTrainingDataError:
            note(
                f"{args.model} was saved without its training data, so these predictions leave out "
                "the uncertainty of the coefficients"
            )
            columns |= _predictions(model, replace(predictor, variance=None), args.times)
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
    found = _validate(study, recipe, args, folds=args.folds, repeats=args.repeats)
    if args.out is not None:
        name = "probability" if recipe.family.has_classes else "prediction"
        samples = {"sample": np.array(study.samples, dtype=object)}
        columns = {
            k: np.tile(x, args.repeats) for k, x in (samples | study.target.observed()).items()
        }
        columns = {"sample": columns.pop("sample"), "fold": found.fold.ravel() + 1} | columns
        columns |= {
            name if fit == MODEL else fit: x.ravel() for fit, x in found.predictions.items()
        }
        if args.repeats > 1:
            columns["repeat"] = np.repeat(np.arange(args.repeats) + 1, len(study.samples))
        texts = {
            "cv_predictions.csv": csv_bytes(columns),
            "cv_scores.csv": csv_bytes(found.table()),
        }
        written = _write(args.out, texts, {"cv.npz": found})
    print(found.summary() + (written if args.out else ""))
