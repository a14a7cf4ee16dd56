"""The entry point of cross-validation."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from infhs._core.runtime.side_by_side import side_by_side
from infhs._core.runtime.team import Team
from infhs._core.runtime.threads import core_threads
from infhs._data.covariates import CovariateCoding, read_covariates
from infhs._data.features import Features, read_features
from infhs._data.names import Labels
from infhs._data.outcome import OutcomeColumns, read_offset, read_outcome
from infhs._data.problem import Arguments, prepare
from infhs._data.storage.arrays import Dense
from infhs._data.tables import NamedMatrix
from infhs._models.priors import Prior, ScalePrior
from infhs._results.classes import MultinomialResult
from infhs._results.linear import family_of, predictor_of, read_rows
from infhs._results.validation import COVARIATES_ALONE, MODEL, WITHOUT_CODATA, CrossValidation
from infhs._support.checks import check_count
from infhs._support.memo import Memo
from infhs._support.reporting import collecting_warnings, progress_bar, repeat_once
from infhs._support.types import Floats, Indices, Seed
from infhs._workflows.selection.recipe import Recipe
from infhs._workflows.validation.folds import assign_folds, read_labels
from infhs._workflows.validation.scoring import score_predictions


@dataclass(frozen=True)
class _Fit:
    """One of the models that are compared."""

    recipe: Recipe
    X: Features
    y: OutcomeColumns
    codata: Any
    covariates: NamedMatrix
    offset: Floats | None

    def predict(
        self, training: Features, rest: Indices, held: Indices, seed: Seed
    ) -> tuple[Floats, bool]:
        """From the `rest`, whose features are `training`. And whether that fit converged."""
        offset = self.offset
        own = {} if offset is None else {"offset": offset[rest]}
        recipe = replace(self.recipe, options={**self.recipe.options, **own})
        result, selection = recipe.run(
            training, self.y.take(rest), self.codata, self.covariates[rest, :], seed
        )
        model, new = selection or result, (self.X[held, :], self.covariates[held, :])
        if isinstance(model, MultinomialResult):
            # A class that the rest lack gets no probability.
            classes = recipe.family.read(self.y, None).classes or ()
            place = [[own == label for label in classes] for own in model.classes]
            return model.predict_proba(*new) @ np.array(place), model.converged
        rows = read_rows(model, *new, None if offset is None else offset[held])
        return family_of(model).expected(predictor_of(model, rows)), result.converged


def _simpler_fits(model: _Fit) -> dict[str, _Fit]:
    options = model.recipe.options
    fits = {MODEL: model}
    if model.codata is not None:
        prior = options.get("prior")
        plain = prior._without_sources() if isinstance(prior, Prior) else prior
        fits[WITHOUT_CODATA] = replace(
            model, codata=None, recipe=replace(model.recipe, options={**options, "prior": plain})
        )
    alone = Recipe(options={"family": model.recipe.family.name, "calibrate": False})
    nothing = Features(Dense(np.empty((model.X.shape[0], 0))))
    return fits | {COVARIATES_ALONE: replace(model, recipe=alone, X=nothing, codata=None)}


def _read(recipe: Recipe, X: Features, y: Any, codata: Any, covariates: Any) -> _Fit:
    n, samples = X.shape[0], X.index
    # These travel with y from here on.
    options = dict(recipe.options)
    risk_sets = options.pop("strata", None), options.pop("entry", None)
    outcome = read_outcome(recipe.family, y, n, samples, *risk_sets)
    recipe = replace(recipe, options=options)
    # Coded once, as a rare level may be absent from a training fold.
    columns = read_covariates(covariates, n, samples or outcome[0].row_labels)
    coding = CovariateCoding.learn(columns)
    # Under their own names, a fit knows them if they stand among the features too.
    names = Labels(coding.names) if len(set(coding.names)) == len(coding.names) else None
    fixed_effects = NamedMatrix(coding.encode(columns, n), names)
    offset = read_offset(recipe.options.get("offset"), n, samples)
    X = replace(X.for_many_fits(recipe.options.get("client")), index=None, memo=None)
    return _Fit(recipe, X, outcome, codata, fixed_effects, offset)


def _audit(model: _Fit, samples: Labels | None, has_groups: bool, team: Team) -> None:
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
            "interval" if their intervals exclude 0. Default None.
        max_features: the size for "top", or the largest size for "dss". Default None.
        threshold: for "threshold", the `inclusion` to exceed. Default 0.5.
        fdr: for "fdr", the false discovery rate. Default 0.1.
        seed: for the folds, any sampler and the intervals. Default 0.
        progress: show a progress bar. Default False.
        options: further arguments of the engine, such as `family`, `strata`, `entry`, `impute` or
            `n_threads`.

    Returns:
        A `CrossValidation`, with each fit's held-out predictions and scores, and the model's gain
        over the other two.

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
    rng = np.random.default_rng(seed)
    with core_threads(options.get("n_threads")) as team, collecting_warnings() as warnings:
        X = read_features(X, options.get("client"))
        model, samples = _read(recipe, X, y, codata, covariates), X.index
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
        predictions, converged = _predict(_simpler_fits(model), fold, rng, seed, progress, team)
        guesses = None if model.covariates.shape[1] else COVARIATES_ALONE
        scores, gains, z_score = score_predictions(
            recipe.family, response, predictions, fold, groups, guesses, rng
        )
    repeat_once(warnings)
    return CrossValidation(
        scores=scores,
        gains=gains,
        clarity=z_score,
        predictions=predictions,
        fold=fold,
        observed=response.values,
        event=response.event,
        entry=response.entry,
        stratum=response.stratum,
        family=recipe.family.name,
        method=recipe.name,
        classes=response.classes,
        has_covariates=model.covariates.shape[1] > 0,
        converged=converged,
    )


def _given_folds(fold: Indices, groups: Indices | None, repeats: int) -> Indices:
    if repeats > 1 or fold.max() == 0:
        raise ValueError("folds that are given must be at least two, and cannot be repeated")
    if groups is not None and len(set(zip(groups, fold, strict=True))) > groups.max() + 1:
        raise ValueError("the given folds split a group; give their number instead")
    return fold[None]


@dataclass
class _Fold:
    repeat: int
    number: int
    held: Indices
    rest: Indices
    seed: int
    memo: Memo = field(default_factory=Memo)

    def training(self, X: Features) -> Features:
        """One copy for the fits of this fold, which also share what it alone decides."""
        return self.memo.once(f"{X.shape}", lambda: replace(X[self.rest, :], memo=Memo()))


def _folds_of(fold: Indices, rng: np.random.Generator) -> Iterator[_Fold]:
    for repeat, k in np.ndindex(len(fold), int(fold.max()) + 1):
        held, rest = np.flatnonzero(fold[repeat] == k), np.flatnonzero(fold[repeat] != k)
        yield _Fold(repeat, k, held, rest, int(rng.integers(2**63)))


def _predict(
    fits: dict[str, _Fit],
    fold: Indices,
    rng: np.random.Generator,
    seed: Seed,
    progress: bool,
    team: Team,
) -> tuple[dict[str, Floats], bool]:
    def predict(task: tuple[_Fold, str], _: Team) -> tuple[str, Any, Floats, bool]:
        own, name = task
        fit = fits[name]
        # So that `infhs.fit` with the same seed gives a fold's predictions again.
        repeats_fit = fit.recipe.name == "auto" and (seed is None or isinstance(seed, Integral))
        try:
            # What a simpler fit finds amiss is none of the user's model's doing.
            with nullcontext() if name == MODEL else collecting_warnings():
                found, settled = fit.predict(
                    own.training(fit.X), own.rest, own.held, seed if repeats_fit else own.seed
                )
        except ValueError as error:
            raise ValueError(f"without fold {own.number + 1}: {error}") from error
        if name == COVARIATES_ALONE:
            advance()
        return name, (own.repeat, own.held), found, settled

    count, at_once = len(fold) * (int(fold.max()) + 1), fits[MODEL].X.fits_at_once(team)
    tasks = ((own, name) for own in _folds_of(fold, rng) for name in fits)
    with progress_bar(progress, count, "cross-validation", "fold") as advance:
        done = side_by_side(predict, tasks, at_once, team)
    predictions = dict[str, Floats]()
    for name, samples, found, _ in done:
        predictions.setdefault(name, np.empty(fold.shape + found.shape[1:]))[samples] = found
    return predictions, all(settled for *_, settled in done)
