"""The entry point of cross-validation."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from infhs._core.runtime.team import Team
from infhs._core.runtime.threads import core_threads
from infhs._data.covariates import CovariateCoding, read_covariates
from infhs._data.features import Features, read_features
from infhs._data.names import Labels
from infhs._data.outcome import read_offset, read_outcome
from infhs._data.problem import Arguments, prepare
from infhs._data.samples import note_other_orders
from infhs._data.tables import NamedMatrix
from infhs._models.families import MULTINOMIAL
from infhs._models.priors import Prior, ScalePrior
from infhs._results.validation import COVARIATES_ALONE, CrossValidation, Panel
from infhs._support.checks import check_count, seeded
from infhs._support.reporting import collecting_warnings, repeat_once
from infhs._support.types import Indices, Seed
from infhs._workflows.selection.recipe import Recipe
from infhs._workflows.validation.fits import Fit, predict_folds, simpler_fits
from infhs._workflows.validation.folds import assign_folds, read_labels
from infhs._workflows.validation.scoring import score_predictions


def _checked_sizes(panel_sizes: Any, recipe: Recipe) -> tuple[int, ...]:
    sizes = (
        list(panel_sizes) if np.iterable(panel_sizes) else [panel_sizes] * (panel_sizes is not None)
    )
    for size in sizes:
        check_count("each of panel_sizes", size)
    if sizes and recipe.family is MULTINOMIAL:
        raise ValueError("with several classes there is no one panel; leave out panel_sizes")
    return tuple(sorted(set(map(int, sizes))))


def _read(recipe: Recipe, X: Features, y: Any, codata: Any, covariates: Any) -> Fit:
    # These travel with y from here on.
    options = dict(recipe.options)
    strata, entry = options.pop("strata", None), options.pop("entry", None)
    outcome = read_outcome(recipe.family, y, n := X.shape[0], X.index, strata, entry)
    recipe, samples = replace(recipe, options=options), outcome.sample_labels(X.index)
    note_other_orders(
        samples, covariates=covariates, offset=options.get("offset"), strata=strata, entry=entry
    )
    # Coded once, as a rare level may be absent from a training fold.
    columns = read_covariates(covariates, n, samples)
    coding = CovariateCoding.learn(columns)
    # Under their own names, a fit knows them if they stand among the features too.
    names = Labels(coding.names) if len(set(coding.names)) == len(coding.names) else None
    fixed_effects = NamedMatrix(coding.encode(columns, n), names)
    offset = read_offset(recipe.options.get("offset"), n, samples)
    X = replace(X.for_many_fits(recipe.options.get("client")), index=None, memo=None)
    return Fit(recipe, X, outcome, codata, fixed_effects, offset)


def _audit(model: Fit, samples: Labels | None, has_groups: bool, team: Team) -> None:
    """On all the samples, where an artefact shows best."""
    options, X = model.recipe.options, replace(model.X, index=samples, is_audited=False)
    settings = {k: options[k] for k in ("impute", "log_cpm", "client") if k in options}
    given = Arguments(X, model.y, model.codata, model.covariates, offset=model.offset, **settings)
    prior = options["prior"] if isinstance(options.get("prior"), Prior) else ScalePrior()
    prepare(
        given._replace(sparse_sets=True, has_groups=has_groups), model.recipe.family, prior, team
    )


def cross_validate(
    X: Any,
    y: Any,
    codata: Any = None,
    *,
    folds: Any = 5,
    repeats: int = 1,
    groups: Any = None,
    covariates: Any = None,
    method: str = "auto",
    selection: str | None = None,
    max_features: int | None = None,
    threshold: float = 0.5,
    fdr: float = 0.1,
    panel_sizes: Sequence[int] | None = None,
    seed: Seed = 0,
    progress: bool = False,
    **options: Any,
) -> CrossValidation:
    """Judges a fit on samples that it has not seen, beside two simpler ones.

    Those are the same fit without co-data, and the covariates alone. Imputation, scaling, the
    hyperparameters and any selection are all learned inside each fold.

    Args:
        X: the features, of shape (n, p), with no column of ones: an array, a table, a sparse
            matrix, an AnnData, a Dask array, or the path of a .bed, VCF, .pgen or .traw file.
        y: the outcome, of shape (n,): numbers, counts or labels. For "cox", two columns (time,
            event), or scikit-survival's structured array.
        codata: what is known of the features: a table or dict with p rows and a column for each
            source; gene sets, as a dict of lists or a GMT file; or a list of (p, k) matrices to use
            as given. Default None.
        folds: how many, each with its part of the classes or events. Or each sample's own fold, of
            shape (n,). Default 5.
        repeats: how many times to deal the folds anew. Default 1.
        groups: a label for each sample, such as its patient, of shape (n,). A group stays within
            one fold. Default None.
        covariates: fixed effects that are not shrunk, such as age or sex, of shape (n, q). Text
            becomes indicators. Default None.
        method: "auto" for `infhs.fit`, which may improve in a later release, or "ep", "vb" or
            "gibbs" for that engine. Default "auto".
        selection: select features within each fit, and predict from those alone: "fdr" by their
            PIPs, "dss" by a lasso on the fitted values, "threshold" or "top" by `inclusion`, or
            "interval" if their intervals exclude 0. "dss-1se" is DSS with `rule="1se"`, and
            "dss-refit" with `refit=True`. Default None.
        max_features: the size for "top", or for DSS in place of its own choice. Default None.
        threshold: for "threshold", the `inclusion` to exceed. Default 0.5.
        fdr: for "fdr", the false discovery rate. Default 0.1.
        panel_sizes: also score the panel that `select_dss` gives with each of these as
            `max_features`, such as (3, 10, 25). That takes no further fit. Default None.
        seed: for the folds, any sampler and the intervals. Default 0.
        progress: show a progress bar. Default False.
        options: further arguments of the engine, such as `family`, `strata`, `entry`, `impute` or
            `n_threads`.

    Returns:
        A `CrossValidation`, with each fit's held-out predictions and scores, and the model's gain
        over the other two. Its `panel_table()` has what each size of panel costs.

    Raises:
        ValueError: the engine refuses the data, or a class or the events are too few for the folds.

    Warns:
        ConvergenceWarning: a fold's fit did not converge.
        InputWarning: an input was not read just as it stands.
        UserWarning: the data show an artefact, such as repeated samples or co-data from this very
            outcome, or do not look like the family.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(60, 100, n_signals=3, seed=0)
        >>> found = infhs.cross_validate(data.X, data.y, data.codata, folds=3)
        >>> found.gains["covariates alone"].lower > 0
        True
    """
    check_count("repeats", repeats)
    recipe = Recipe(method, selection, max_features, threshold, options, fdr)
    sizes, rng = _checked_sizes(panel_sizes, recipe), seeded(seed)
    with core_threads(options.get("n_threads")) as team, collecting_warnings() as warnings:
        X = read_features(X, options.get("client"))
        model = _read(recipe, X, y, codata, covariates)
        samples = model.y.sample_labels(X.index)
        response = recipe.family.read(model.y, model.offset)
        n, classes = len(response.values), recipe.family.fold_classes(response)
        if recipe.family.has_classes and np.unique(classes, return_counts=True)[1].min() < 2:
            raise ValueError("cross-validation needs at least 2 samples of each class")
        groups = None if groups is None else read_labels(groups, "groups", n, samples)
        if isinstance(folds, Integral) or np.ndim(folds) == 0:
            fold = np.array([assign_folds(classes, groups, folds, rng) for _ in range(repeats)])
        else:
            fold = _given_folds(read_labels(folds, "folds", n, samples), groups, repeats)
        if not X.is_audited:
            _audit(model, samples, groups is not None, team)
        fits = simpler_fits(replace(model, panel_sizes=sizes))
        found = predict_folds(fits, fold, rng, seed, progress, team)
        guesses = None if model.covariates.shape[1] else COVARIATES_ALONE
        every = found.predictions | {str(k): x for k, x in found.of_panels.items()}
        scores, gains, z_score = score_predictions(
            recipe.family, response, every, fold, groups, guesses, rng
        )
    repeat_once(warnings)
    panels = tuple(
        Panel(k, size, next(iter(scores.pop(str(k)).values())), gains.pop(str(k)))
        for k, size in found.mean_panel_size.items()
    )
    return CrossValidation(
        scores=scores,
        gains=gains,
        clarity={name: z_score[name] for name in gains},
        predictions=found.predictions,
        fold=fold,
        observed=response.values,
        event=response.event,
        entry=response.entry,
        stratum=response.stratum,
        family=recipe.family.name,
        method=recipe.name,
        classes=response.classes,
        has_covariates=model.covariates.shape[1] > 0,
        converged=found.converged,
        panels=panels,
    )


def _given_folds(fold: Indices, groups: Indices | None, repeats: int) -> Indices:
    if repeats > 1 or fold.max() == 0:
        raise ValueError("folds that are given must be at least two, and cannot be repeated")
    if groups is not None and len(set(zip(groups, fold, strict=True))) > groups.max() + 1:
        raise ValueError("the given folds split a group; give their number instead")
    return fold[None]
