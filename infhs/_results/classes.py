"""The result of `infhs.fit` for several classes."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from infhs._models.families import MULTINOMIAL
from infhs._models.families.base import Predictor
from infhs._models.families.multinomial import class_probabilities
from infhs._models.priors import Prior
from infhs._results.archive import write_archive
from infhs._results.averaged import AveragedResult
from infhs._results.base import Result
from infhs._results.codata_effects import CodataEffects
from infhs._results.codata_verdicts import format_codata, verdict_on_codata
from infhs._results.held_out import verdict_on_prediction
from infhs._results.linear import Rows, family_of, predictor_of, read_rows
from infhs._results.shared_prior import SharedPrior
from infhs._results.signals import Signals
from infhs._results.text import Text, format_answers, format_table
from infhs._support.checks import check_count, counted
from infhs._support.terminal import printable
from infhs._support.types import Floats, Names


def by_class(classes: tuple[Any, ...], tables: list[Any]) -> dict[str, NDArray[Any]]:
    """One below the other."""
    sizes = [len(next(iter(table.values()))) for table in tables]
    stacked = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    return {"class": np.repeat(np.array(classes, dtype=object), sizes)} | stacked


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MultinomialResult(CodataEffects):
    """A probit fit of each class against the rest. They share their co-data effects.

    Attributes:
        classes: the labels, in the order of every array's classes.
        against_rest: the `AveragedResult` of each. `per_class` has them by label.
        temperature: the probabilities are those fits', to the power of 1 over this, normalised.
        loo, loo_scores: each training sample's probabilities, from the others, and their scores.
    """

    method: ClassVar = AveragedResult.method
    family: ClassVar = MULTINOMIAL.name

    classes: tuple[Any, ...]
    against_rest: tuple[AveragedResult, ...]
    temperature: float
    loo: Floats
    loo_scores: Mapping[str, float]

    def _stacked(self, name: str) -> Floats:
        return np.array([getattr(result, name) for result in self.against_rest])

    @property
    def per_class(self) -> dict[Any, AveragedResult]:
        """Each class's fit against the rest."""
        return dict(zip(self.classes, self.against_rest, strict=True))

    @property
    def signals(self) -> dict[Any, Signals]:
        """For each class, the features that set it apart."""
        return {label: result.signals for label, result in self.per_class.items()}

    @property
    def coef(self) -> Floats:
        """A row for each class."""
        return self._stacked("coef")

    @property
    def coef_sd(self) -> Floats:
        """The coefficients' posterior sds, with a row for each class."""
        return self._stacked("coef_sd")

    @property
    def inclusion(self) -> Floats:
        """The features' ranking scores, with a row for each class."""
        return self._stacked("inclusion")

    @property
    def intercept(self) -> Floats:
        """One for each class."""
        return self._stacked("intercept")

    @property
    def n_iter(self) -> int:
        """The most sweeps that any class took."""
        return int(self._stacked("n_iter").max())

    @property
    def converged(self) -> bool:
        """Whether the fits of all the classes did."""
        return bool(self._stacked("converged").all())

    @property
    def n_samples(self) -> int:
        """The number of training samples."""
        return len(self.loo)

    @property
    def feature_names(self) -> Names | None:
        """Those of X's columns, if it had any."""
        return self.against_rest[0].feature_names

    @property
    def prior(self) -> Prior:
        """With co-data, a `SharedPrior`."""
        return self.against_rest[0].prior

    def _codata(self) -> tuple[Names, Floats, Floats]:
        """The shared effects, then those of any large collection of sets, class by class."""
        first = self.against_rest[0]
        count = len(self.prior.gamma) if isinstance(self.prior, SharedPrior) else 0
        own = (f"{x} ({label})" for label in self.classes for x in first.codata_names[count:])
        gamma, sd = (
            np.append(x[0, :count], x[:, count:]) for x in map(self._stacked, ("gamma", "gamma_sd"))
        )
        return (*first.codata_names[:count], *own), gamma, sd

    @property
    def codata_names(self) -> Names:
        """The name of each of `gamma`."""
        return self._codata()[0]

    @property
    def _is_shared(self) -> bool:
        return True

    @property
    def gamma(self) -> Floats:
        """Each co-data effect, as the log of how much likelier a feature is to matter."""
        return self._codata()[1]

    @property
    def gamma_sd(self) -> Floats:
        """The posterior sds of `gamma`."""
        return self._codata()[2]

    @property
    def codata_curves(self) -> Mapping[str, Mapping[str, Floats]]:
        """Each numeric source's curve, by its name."""
        return self.prior.codata_curves if isinstance(self.prior, SharedPrior) else {}

    def _predictors(self, rows: Rows) -> list[Predictor]:
        return [predictor_of(result, rows) for result in self.against_rest]

    def _probabilities(self, predictors: list[Predictor]) -> Floats:
        against_rest = map(family_of(self.against_rest[0]).probability, predictors)
        return class_probabilities(np.column_stack(list(against_rest)), self.temperature)

    def predict_proba(self, X: Any, covariates: Any = None) -> Floats:
        """Predicts the classes' probabilities.

        Args:
            X: new samples, of shape (m, p). A table's features are matched by name.
            covariates: theirs, of shape (m, q), if the fit had any. Default None.

        Returns:
            A row per sample, and a column for each of `classes`.
        """
        return self._probabilities(self._predictors(read_rows(self.against_rest[0], X, covariates)))

    def predict(self, X: Any, covariates: Any = None) -> NDArray[Any]:
        """Predicts the class of new samples.

        Args:
            X: new samples, of shape (m, p). A table's features are matched by name.
            covariates: theirs, of shape (m, q), if the fit had any. Default None.

        Returns:
            The likeliest label of each row.
        """
        return np.array(self.classes)[self.predict_proba(X, covariates).argmax(axis=1)]

    def table(self, level: float = 0.95, *, features: Any = None) -> dict[str, NDArray[Any]]:
        """Tabulates the features, class by class.

        Args:
            level: the probability within each interval. Default 0.95.
            features: the indices of those to describe. Default None, which is all.

        Returns:
            A dict of columns: "class", and then those of each class's `AveragedResult.table`.
        """
        tables = [result.table(level, features=features) for result in self.against_rest]
        return by_class(self.classes, tables)

    def set_table(self) -> dict[str, NDArray[Any]]:
        """Tabulates the credible sets, class by class.

        Returns:
            The columns of `Signals.set_table`, after "class".
        """
        return by_class(self.classes, [x.set_table() for x in self.signals.values()])

    def verdicts(self) -> tuple[str, str]:
        """Answers two questions from this fit alone. `cross_validate` answers them more surely.

        Returns:
            Whether the model predicts, and whether the co-data helped.
        """
        # The best of K classes owes about log K of its gain to chance.
        gain = self._stacked("held_out_gain").max() - np.log(len(self.classes))
        predicts = verdict_on_prediction(gain, bool(self.against_rest[0].covariate_names))
        measure, value = next(iter(self.loo_scores.items()))
        return f"{predicts} Its leave-one-out {measure} is {value:.2f}.", verdict_on_codata(self)

    def verdict_on_features(self) -> str:
        """Says which findings hold, by the credible sets.

        Returns:
            A sentence for each class that has any.
        """
        found = [
            f"For {printable(str(label))}, {signals.verdict_on_features()}"
            for label, signals in self.signals.items()
            if signals.sets
        ]
        return " ".join(found) or self.against_rest[0].verdict_on_features()

    def summary(self, top: int = 10) -> str:
        """Describes the fit for a reader who wants to know what it found.

        Args:
            top: the most credible sets to list. Default 10.

        Returns:
            Three answers, then the credible sets, the co-data effects and the run, as text.
        """
        check_count("top", top, 0)
        answers = format_answers(*self.verdicts(), self.verdict_on_features())
        answers += "\nThe fit has NOT converged, so do not rely on these." * (not self.converged)
        findings = self._findings(top) if top else ""
        return Text("\n\n".join(filter(None, [answers, findings, *self._details(verbose=True)])))

    def _findings(self, top: int) -> str:
        return format_table(self.set_table(), top)

    def _details(self, verbose: bool) -> list[str]:
        """What follows the findings in a summary. Some of it may be empty."""
        run = (
            f"{self.method}, each of {len(self.classes)} classes against the rest\n"
            f"{self.n_samples} samples, {counted(self.coef.shape[1], 'feature')}, "
            f"{self.n_iter} sweeps\nThe classes' probabilities are raised to the power "
            f"{1 / self.temperature:.2f}, and then made to sum to 1."
        )
        return [format_codata(self)] + [run] * verbose

    def _each(self, method: str, *arguments: Any) -> Self:
        changed = tuple(getattr(result, method)(*arguments) for result in self.against_rest)
        return replace(self, against_rest=changed)

    def _with_matrix(self, X: Any) -> Self:
        return self._each("_with_matrix", X)

    def _to_save(self, training_data: bool) -> Self:
        return self._each("_to_save", training_data)

    def with_training_data(self, X: Any, covariates: Any = None) -> Self:
        """Gives a result that was saved without its training data its predictive uncertainty back.

        Args:
            X: that of the fit, of shape (n, p), in any storage. Another is refused.
            covariates: those of the fit, of shape (n, q), if it had any. Default None.

        Returns:
            A copy that refers to them.
        """
        return self._each("_with_rows", read_rows(self.against_rest[0], X, covariates))

    def save(self, path: str | os.PathLike[str], *, training_data: bool = True) -> None:
        """Writes one .npz file, which `infhs.load` reads.

        Args:
            path: the file. One that is there is replaced only once the new one is whole.
            training_data: False leaves out X, the covariates and the outcomes. Probabilities then
                need `with_training_data`, if there are more features than samples. Default True.
        """
        write_archive(path, self._to_save(training_data))

    def __repr__(self) -> str:
        return (
            f"MultinomialResult(n_classes={len(self.classes)}, n_features={self.coef.shape[1]}, "
            f"converged={self.converged})"
        )


def refuse_several_classes(given: object, function: str) -> None:
    """For a function that takes the result of one outcome, or its signals."""
    if isinstance(given, MultinomialResult | dict):
        own = "signals" if isinstance(given, dict) else "per_class"
        raise TypeError(f"{function} takes one class at a time: pass result.{own}[label]")


def require_one_result(given: object, function: str) -> None:
    refuse_several_classes(given, function)
    if not isinstance(given, Result):
        remedy = "pass its result_" if hasattr(given, "get_params") else "pass that of the fit"
        raise TypeError(f"{function} takes a result, but got a {type(given).__name__}; {remedy}")
