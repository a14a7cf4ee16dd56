"""The fits that cross-validation compares, and their held-out predictions."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from infhs._core.runtime.side_by_side import side_by_side
from infhs._core.runtime.team import Team
from infhs._data.features import Features
from infhs._data.outcome import OutcomeColumns
from infhs._data.storage.arrays import Dense
from infhs._data.tables import NamedMatrix
from infhs._models.priors import Prior
from infhs._results.classes import MultinomialResult
from infhs._results.linear import LinearModel, family_of, predictor_of, read_rows
from infhs._results.validation import COVARIATES_ALONE, MODEL, WITHOUT_CODATA
from infhs._support.memo import Memo
from infhs._support.reporting import collecting_warnings, progress_bar
from infhs._support.types import Floats, Indices, Seed
from infhs._workflows.selection.dss import dss_panels
from infhs._workflows.selection.recipe import Recipe


class _OfFold(NamedTuple):
    """One fit's predictions, and for each panel size those of its panel and that panel's size."""

    predictions: Floats
    converged: bool
    panels: tuple[tuple[Floats, int], ...] = ()


class HeldOut(NamedTuple):
    """Arrays (repeat, sample): by the fit's name, and by the limit on a panel's size."""

    predictions: dict[str, Floats]
    converged: bool
    of_panels: dict[int, Floats]
    mean_panel_size: dict[int, float]


@dataclass(frozen=True)
class Fit:
    """One of the models that are compared."""

    recipe: Recipe
    X: Features
    y: OutcomeColumns
    codata: Any
    covariates: NamedMatrix
    offset: Floats | None
    panel_sizes: tuple[int, ...] = ()

    def predict(self, training: Features, rest: Indices, held: Indices, seed: Seed) -> _OfFold:
        """From the `rest`, whose features are `training`."""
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
            return _OfFold(model.predict_proba(*new) @ np.array(place), model.converged)
        rows = read_rows(model, *new, None if offset is None else offset[held])

        def expected(own: LinearModel) -> Floats:
            return family_of(own).expected(predictor_of(own, rows))

        found = _OfFold(expected(model), result.converged)
        if not self.panel_sizes:
            return found
        with collecting_warnings():  # the fit has given its own
            seen = read_rows(result, training, self.covariates[rest, :])
            panels = dss_panels(result, seen, self.panel_sizes)
            return found._replace(panels=tuple((expected(x), len(x.support)) for x in panels))


def simpler_fits(model: Fit) -> dict[str, Fit]:
    options = model.recipe.options
    fits, model = {MODEL: model}, replace(model, panel_sizes=())
    if model.codata is not None:
        prior = options.get("prior")
        plain = prior._without_sources() if isinstance(prior, Prior) else prior
        fits[WITHOUT_CODATA] = replace(
            model, codata=None, recipe=replace(model.recipe, options={**options, "prior": plain})
        )
    alone = Recipe(options={"family": model.recipe.family.name, "calibrate": False})
    nothing = Features(Dense(np.empty((model.X.shape[0], 0))))
    return fits | {COVARIATES_ALONE: replace(model, recipe=alone, X=nothing, codata=None)}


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


def predict_folds(
    fits: dict[str, Fit],
    fold: Indices,
    rng: np.random.Generator,
    seed: Seed,
    progress: bool,
    team: Team,
) -> HeldOut:
    def predict(task: tuple[_Fold, str], _: Team) -> tuple[str, Any, _OfFold]:
        own, name = task
        fit = fits[name]
        # So that `infhs.fit` with the same seed gives a fold's predictions again.
        repeats_fit = fit.recipe.name == "auto" and (seed is None or isinstance(seed, Integral))
        try:
            # What a simpler fit finds amiss is none of the user's model's doing.
            with nullcontext() if name == MODEL else collecting_warnings():
                found = fit.predict(
                    own.training(fit.X), own.rest, own.held, seed if repeats_fit else own.seed
                )
        except ValueError as error:
            raise ValueError(f"without fold {own.number + 1}: {error}") from error
        if name == COVARIATES_ALONE:
            advance()
        return name, (own.repeat, own.held), found

    count, at_once = len(fold) * (int(fold.max()) + 1), fits[MODEL].X.fits_at_once(team)
    tasks = ((own, name) for own in _folds_of(fold, rng) for name in fits)
    with progress_bar(progress, count, "cross-validation", "fold") as advance:
        done = side_by_side(predict, tasks, at_once, team)
    predictions, sizes = dict[str, Floats](), fits[MODEL].panel_sizes
    of_panels, kept = {k: np.empty(fold.shape) for k in sizes}, dict.fromkeys(sizes, 0.0)
    for name, samples, (found, _, panels) in done:
        predictions.setdefault(name, np.empty(fold.shape + found.shape[1:]))[samples] = found
        for limit, (own, size) in zip(sizes, panels, strict=False):
            of_panels[limit][samples] = own
            kept[limit] += size
    converged = all(found.converged for *_, found in done)
    return HeldOut(predictions, converged, of_panels, {k: x / count for k, x in kept.items()})
