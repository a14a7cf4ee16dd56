"""What `fit`, `predict` and `cv` do."""

import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from infhs._cli.leading import leading_features, trust_in_leaders
from infhs._cli.new_samples import read_new_samples
from infhs._cli.outputs import check_folder, prediction_file
from infhs._cli.qtl.predict import predict_expression
from infhs._cli.report import Findings, report_html
from infhs._cli.study import Study, read_study
from infhs._cli.writing import csv_text, write_folder, write_tables
from infhs._core.runtime.threads import core_threads
from infhs._data.outcome import Response
from infhs._models.families import MULTINOMIAL
from infhs._results.base import Result
from infhs._results.classes import MultinomialResult, by_class
from infhs._results.covariance import NoTrainingDataError
from infhs._results.ep import EPResult
from infhs._results.linear import LinearModel, Rows, family_of, predictor_of
from infhs._results.loading import load
from infhs._results.qtl import QTLWeights
from infhs._results.selection import MAY_BE_CHANCE, Selection
from infhs._results.signals import Signals
from infhs._results.text import format_answers, format_table
from infhs._results.validation import MODEL, CrossValidation
from infhs._support.files import replacing
from infhs._support.reporting import collecting_warnings, note, warn
from infhs._support.types import Floats
from infhs._workflows.selection.recipe import Recipe, signals_of
from infhs._workflows.validation.folds import read_labels
from infhs._workflows.validation.validate import cross_validate

# Operations in a pass over X, as at 100 x 50,000.
_QUICK_TO_VALIDATE = 5e8
_PANEL_SIZES = 1, 3, 5, 10, 25, 50  # the paper's, and two that an assay can still hold
_NOT_JUDGED = "Without cross-validation by group, nothing shows that these features are not chance."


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


def _prepare(args: Namespace, command: str) -> tuple[Study, Recipe]:
    """Whatever can fail quickly fails before the files are read."""
    unwritten = [] if _recipe(args).selection else ["selection.npz"]
    if args.out is not None:
        check_folder(args, command, unwritten)
    study = read_study(args)
    if args.panel_sizes and study.target.family == MULTINOMIAL.name:
        raise ValueError("with several classes there is no one panel; leave out --panel-sizes")
    print(study.target.description, flush=True)
    options = {} if study.offset is None else {"offset": study.offset}
    return study, _recipe(
        args, family=study.target.family, impute=args.impute, log_cpm=args.log_cpm, **options
    )


def _panel_sizes(study: Study, recipe: Recipe, args: Namespace) -> list[int]:
    if args.panel_sizes is not None or recipe.family is MULTINOMIAL:
        return args.panel_sizes or []
    return [size for size in _PANEL_SIZES if size < study.X.shape[1]]


def _validate(study: Study, recipe: Recipe, args: Namespace, **design: Any) -> CrossValidation:
    return cross_validate(
        study.X,
        study.target.columns,
        study.codata,
        covariates=study.covariates,
        method=recipe.method,
        selection=recipe.selection,
        max_features=recipe.max_features,
        threshold=recipe.threshold,
        fdr=recipe.fdr,
        panel_sizes=_panel_sizes(study, recipe, args),
        seed=args.seed,
        groups=study.groups,
        progress=sys.stderr.isatty(),
        **design,
        **recipe.options,
    )


def _validate_for_report(study: Study, recipe: Recipe, args: Namespace) -> CrossValidation | None:
    """Unless it is asked for, only where it is quick and possible."""
    short, long = sorted(study.X.shape)
    quick = recipe.engine != "gibbs" and short * short * long <= _QUICK_TO_VALIDATE
    is_needed = study.groups is not None or args.panel_sizes
    if args.folds == 0 or (args.folds is None and not (quick or is_needed)):
        return None
    study = replace(study, X=replace(study.X, is_audited=True))
    try:
        with collecting_warnings():  # the fit has given its own
            found = _validate(study, recipe.without_selection(), args, folds=args.folds or 5)
    except ValueError as error:
        if args.folds is not None or args.panel_sizes:
            raise
        note(f"the fit could not be cross-validated: {error}")
        return None
    if not found.converged:
        note("some fits of the cross-validation did not converge")
    return found


def _with_caution(findings: Findings) -> Selection | None:
    """A panel goes by the verdict that is shown, which alone knows of any groups."""
    selection, predicts = findings.selection, findings.predicts
    if selection is None or selection.path is None:
        return selection
    if len(selection.support):
        doubt = MAY_BE_CHANCE if findings.is_judged else _NOT_JUDGED
        return replace(selection, caution=None if predicts else doubt)
    if predicts and selection.caution:
        said = "That is the fit's own rough check, and the verdict above is the better guide."
        return replace(selection, caution=f"{said} {selection.caution}")
    return selection


def _warn_of_dependent_samples(groups: Any, response: Response) -> None:
    """Unless the groups are the strata, as matched sets are."""
    if groups is None:
        return
    group = read_labels(groups, "groups", len(response.values), None)
    first_of_group, first_of_stratum = (
        np.unique(x, return_index=True)[1][x] for x in (group, response.stratum_codes())
    )
    if np.bincount(group).max() == 1 or np.array_equal(first_of_group, first_of_stratum):
        return
    message = (
        "--groups applies to cross-validation alone. The findings, intervals and any selection "
        "take the samples as independent, and can be far too sure if those of a group are alike; "
        "for those, fit one row for each group"
    )
    warn(UserWarning(message))


def _analyse(study: Study, recipe: Recipe, args: Namespace) -> Findings:
    y, fixed_effects = study.target.columns, study.covariates
    plain = recipe.without_selection(progress=sys.stderr.isatty())
    result, _ = plain.run(study.X, y, study.codata, fixed_effects, args.seed)
    signals = None
    with core_threads(args.threads):
        if isinstance(result, EPResult) and result.coef_sd.any():
            signals = signals_of(result, study.X, y, fixed_effects, args.seed)
        selection = recipe.select(result, study.X, y, fixed_effects, args.seed, signals)
    with collecting_warnings():
        response = recipe.family.read(y, study.offset)
    validation = _validate_for_report(study, recipe, args)
    _warn_of_dependent_samples(study.groups, response)
    findings = Findings(result, response, selection, signals, validation, study.groups is not None)
    return replace(findings, selection=_with_caution(findings))


def _coefficients(
    result: Result | MultinomialResult, selection: Selection | None, signals: Signals | None
) -> dict[str, Any]:
    if isinstance(result, MultinomialResult):
        tables = [_coefficients(x, None, x.signals) for x in result.against_rest]
        return by_class(result.classes, tables)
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
    alleles = {"allele": result.alleles, "other_allele": result.other_alleles}
    return table | {name: x for name, x in alleles.items() if x and any(x)}


def fit(args: Namespace, cautions: list[str]) -> None:
    if args.panel_sizes and args.folds == 0:
        raise ValueError("--panel-sizes are scored by cross-validation; drop it, or --folds 0")
    study, recipe = _prepare(args, "fit")
    findings = _analyse(study, recipe, args)
    result, selection, signals = findings.result, findings.selection, findings.signals
    named = {"features": args.features, "outcome": args.outcome, "co-data": args.codata}
    files = {role: path for role, path in named.items() if path}
    files |= {f"gene sets {k}": path for k, path in enumerate(args.gene_sets, 1)}
    report = report_html(findings, study.target.description, args.command, files, cautions)
    answers = format_answers(*findings.answers())
    sets = format_table(signals.set_table(), 10) if signals else result._findings(10)
    if signals and not sets and isinstance(result, Result):
        sets = format_table(leading_features(result, signals, 5), 5)
        sets += "\n" + trust_in_leaders(signals, 5, findings.predicts)
    tables = {"coefficients.csv": [_coefficients(result, selection, signals)]}
    model = result._to_save(training_data=not args.without_training_data)
    saved = {"model.npz": model, "selection.npz": selection, "signals.npz": signals}
    written = write_folder(args.out, "fit", tables, report, saved)
    asked = findings.validation if args.panel_sizes else None
    panels = format_table(asked._panels_in_words(), len(asked.panels)) if asked else ""
    selected = selection.summary(10) if selection else ""
    shown = [answers, sets, panels, *result._details(args.verbose), selected]
    print("\n\n".join(filter(None, shown)) + written)


def _imputing(model: Any, path: Path) -> Any:
    if isinstance(model, MultinomialResult):
        return replace(model, against_rest=tuple(_imputing(x, path) for x in model.against_rest))
    if model.fill_values is not None:
        return model
    if not hasattr(model, "feature_mean"):
        raise ValueError(f"{path} does not hold the features' means; fit it again with --impute")
    return replace(model, fill_values=model.feature_mean)


def _predictions(model: Any, rows: Rows, times: list[float] | None, exact: bool) -> dict[str, Any]:
    """`exact` includes the coefficients' uncertainty."""
    parts = getattr(model, "against_rest", [model])
    predictors = [predictor_of(part, rows) for part in parts]
    predictors = predictors if exact else [replace(x, variance=None) for x in predictors]
    family = family_of(parts[0])
    curves: Any = family.survival(predictors[0], np.array(times)).T if times else []
    if isinstance(model, MultinomialResult):
        chances = model._probabilities(predictors)
        likeliest = {"prediction": np.array(model.classes)[chances.argmax(axis=1)]}
        return likeliest | _per_class("probability", model.classes, chances)
    columns = family.prediction_table(predictors[0])
    return columns | {f"survival at {x:g}": y for x, y in zip(times or [], curves, strict=True)}


def _per_class(name: str, classes: tuple[Any, ...], values: Floats) -> dict[str, Floats]:
    return {f"{name} of {label}": values[..., k].ravel() for k, label in enumerate(classes)}


def _predict_outcome(model: Any, args: Namespace) -> dict[str, Any]:
    if not isinstance(model, LinearModel | MultinomialResult):
        raise ValueError(f"{args.model} holds no model; give model.npz or selection.npz")
    model = _imputing(model, args.model) if args.impute else model
    needed, samples, rows = read_new_samples(getattr(model, "against_rest", [model])[0], args)
    model = needed if isinstance(model, LinearModel) else model
    with core_threads(args.threads):
        try:
            return {"sample": samples} | _predictions(model, rows, args.times, exact=True)
        except NoTrainingDataError:
            note(
                f"{args.model} was saved without its training data, so these predictions leave out "
                "the uncertainty of the coefficients"
            )
            return {"sample": samples} | _predictions(model, rows, args.times, exact=False)


def predict(args: Namespace, cautions: list[str]) -> None:
    path = None if args.out is None else prediction_file(args)
    model = load(args.model / "model.npz" if args.model.is_dir() else args.model)
    if isinstance(model, QTLWeights):
        columns = predict_expression(model, args)
    else:
        columns = _predict_outcome(model, args)
    if path is None:
        sys.stdout.write(csv_text(columns))
        return
    with replacing(path) as file:
        write_tables({file: [columns]}, path.parent)
    classes = model.classes if isinstance(model, LinearModel) else None
    positive = f", with the probability of {classes[1]!r}," if classes else ""
    print(f"Wrote {len(columns['sample'])} predictions{positive} to {path}")


def cv(args: Namespace, cautions: list[str]) -> None:
    study, recipe = _prepare(args, "cv")
    found = _validate(study, recipe, args, folds=args.folds, repeats=args.repeats)
    if args.out is not None:
        name = "probability" if recipe.family.has_classes else "prediction"
        assert study.X.index is not None
        labels = (
            np.array(found.classes, object)[found.observed.astype(int)] if found.classes else None
        )
        known = {
            "sample": np.array(study.X.index.names, object),
            "observed": found.observed if labels is None else labels,
            "event": found.event,
            "entry": found.entry,
        }
        columns = {k: np.tile(x, args.repeats) for k, x in known.items() if x is not None}
        columns = {"sample": columns.pop("sample"), "fold": found.fold.ravel() + 1} | columns
        for fit, values in found.predictions.items():
            title = name if fit == MODEL else fit
            if values.ndim == 2:
                columns[title] = values.ravel()
            elif fit == MODEL:
                columns |= _per_class(title, found.classes or (), values)
        if args.repeats > 1:
            columns["repeat"] = np.repeat(np.arange(args.repeats) + 1, len(found.observed))
        tables = {"cv_predictions.csv": [columns], "cv_scores.csv": [found.table()]}
        tables |= {"cv_panels.csv": [found.panel_table()]} if found.panels else {}
        written = write_folder(args.out, "cv", tables, None, {"cv.npz": found})
    print(found.summary() + (written if args.out else ""))
