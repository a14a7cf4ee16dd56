"""A model with few features, chosen from a result."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from infhs._data.genotypes.alleles import Alleles
from infhs._data.names import Labels
from infhs._results.linear import LinearModel, ratio_column
from infhs._results.strata import baselines_for
from infhs._results.text import Text, format_table
from infhs._support.types import Floats, Indices, Names

MAY_BE_CHANCE = "The model does not clearly predict new samples, so these features may be chance."


@dataclass(frozen=True, kw_only=True, eq=False)
class DSSPath:
    """Every step of the adaptive lasso, from no features to many.

    Attributes:
        size, penalty: the number of features at each step, and the weight of the L1 term.
        explained: the share of the fitted values' variation that the step keeps, beyond what the
            covariates and any strata explain.
        cv_explained: the same in cross-validation, for the steps that were tried. It is None if
            `max_features` chose the size.
        features, coef: the features that ever enter, and their coefficients (step, feature).
        chosen: the step of the selection.
        cv_kept: the share that it keeps in cross-validation, or None if it was refitted.
    """

    size: Indices
    penalty: Floats
    explained: Floats
    cv_explained: Floats | None
    features: Indices
    coef: Floats
    chosen: int
    cv_kept: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Selection(LinearModel):
    """`coef` has a value per feature, which is 0 outside `support`. It has a result's `predict`,
    `predict_proba` and `predict_survival`, but no uncertainty and so no intervals. A table of new
    samples needs only the selected features, if it names them.

    Attributes:
        support: the indices of the selected features, ascending.
        rule: how they were chosen.
        path: the whole path of DSS, or None for another rule.
        reason: why nothing was selected, where the rule alone does not show that.
        caution: a sentence on how far to trust that outcome, or None.
    """

    support: Indices
    rule: str
    path: DSSPath | None = None
    reason: str | None = None
    caution: str | None = None

    @property
    def selected_names(self) -> Names:
        """In the order of `support`."""
        labels = self.labels
        return tuple(labels[j] for j in self.support)

    def _needed_of(self, columns: Labels | None) -> Self:
        """Only the selected features, where they can be found by name. Counts per million need all
        the others, and so far as a file has them, they help to tell its strand."""
        at, spread = self.support, self.spread
        is_named = self.feature_names and columns and not columns.count_from_zero
        is_whole = columns and len(columns.names) >= len(self.coef)
        if not (is_named and len(at)) or self.log_cpm or (self.alleles and is_whole):
            return self
        alleles = self.alleles and Alleles(self.alleles, self.other_alleles).take(at)
        return replace(
            self,
            coef=self.coef[at],
            support=np.arange(len(at)),
            feature_names=self.selected_names,
            ignored=tuple(np.flatnonzero(np.isin(at, self.ignored)).tolist()),
            fill_values=None if self.fill_values is None else self.fill_values[at],
            alleles=alleles.counted if alleles else None,
            other_alleles=alleles.other if alleles else None,
            spread=spread and replace(spread, features=spread.features.within(at)),
        )

    def _headline(self) -> str:
        head = f"{len(self.support)} of {len(self.coef)} features selected by {self.rule}"
        if self.path is not None and self.path.cv_kept is not None and len(self.support):
            head += (
                f", which keep {self.path.explained[self.path.chosen]:.1%} of the variance of the "
                f"model's predictions, or {self.path.cv_kept:.1%} in cross-validation"
            )
        return f"{head}, as {self.reason}" if self.reason else head

    def summary(self, top: int = 30) -> str:
        """Describes the selection.

        Args:
            top: how many features to list. Default 30.

        Returns:
            Its rule, and its features and any covariates with their coefficients, as text.
        """
        table = {"feature": self.selected_names, "coef": self.coef[self.support]}
        table |= ratio_column(self, self.coef[self.support])
        head = "\n".join(filter(None, [self._headline(), self.caution]))
        parts = [head, format_table(table, top)]
        if self.covariate_names:
            covariates = {"covariate": self.covariate_names, "coef": self.covariate_coef}
            parts += [format_table(covariates | ratio_column(self, self.covariate_coef), 20)]
        return Text("\n\n".join(filter(None, parts)).strip())

    def __repr__(self) -> str:
        return f"Selection(rule={self.rule!r}, size={len(self.support)})"


def selection_from(model: LinearModel, **changes: Any) -> Selection:
    own = {f.name: getattr(model, f.name) for f in fields(LinearModel)}
    own["spread"] = model._training_spread()
    selection = Selection(**own | changes)
    return replace(selection, family_parameters=baselines_for(selection, model))


def keep_features(
    model: LinearModel, mean: Floats, support: Indices, effects: Floats, rule: str
) -> Selection:
    """With those effects, and the same prediction for a sample whose features are at their mean."""
    coef = np.zeros_like(model.coef)
    coef[support] = effects[support]
    intercept = model.intercept + float((model.coef - coef) @ mean)
    return selection_from(model, coef=coef, intercept=intercept, support=support, rule=rule)
