"""The result of `fit_gibbs`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from infhs._data.storage.base import column_slices
from infhs._models.families.base import Predictor
from infhs._results.base import Result
from infhs._results.intervals import tail_probabilities
from infhs._results.linear import Rows, family_of
from infhs._results.text import format_table
from infhs._support.optional import require_extra
from infhs._support.terminal import printable
from infhs._support.types import Floats, Indices


def _pooled(draws: Floats) -> Floats:
    return draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GibbsResult(Result):
    """Estimates are posterior means, and `n_iter` counts the sweeps of one chain.

    Attributes:
        draws: "coef", "intercept", "covariate_coef", "tau", "sigma" and "gamma", each an array
            (chain, draw, ...). With `keep_draws=False` there is no "coef", and the intervals of
            coefficients and predictions are normal approximations. Probabilities then come from
            a sample of up to about 200 draws.
        diagnostics: the columns "parameter", "rhat", "ess_bulk" and "ess_tail", for everything
            but the coefficients and for the ten largest of those.
    """

    method = "Gibbs sampler"

    draws: dict[str, Floats]
    diagnostics: dict[str, NDArray[Any]]
    coef_sample: Floats | None
    sample_stride: int

    def _predictor_draws(self, samples: Rows) -> Iterator[Floats]:
        """Blocks of rows by draws."""
        coef = _pooled(self.draws["coef"] if self.coef_sample is None else self.coef_sample)
        intercept, effects = (
            _pooled(self.draws[name][:, :: self.sample_stride])
            for name in ("intercept", "covariate_coef")
        )
        design = samples.X.raw_design()
        yield np.empty((0, len(coef)))
        for rows in column_slices(design.rows, len(coef)):
            total = intercept + samples.covariates[rows] @ effects.T
            for columns in column_slices(design.columns, len(total)):
                total += design.block(rows, columns) @ coef[:, columns].T
            yield total

    def _predictor_variance(self, rows: Rows) -> Floats:
        return np.concatenate([x.var(axis=1) for x in self._predictor_draws(rows)])

    def _predictor(self, rows: Rows, mean: Floats) -> Predictor:
        normal = super()._predictor(rows, mean)
        # The predictor of two classes is too skewed for a normal, so the kept sample serves there.
        if "coef" not in self.draws and not self.classes:
            return normal
        draws = partial(self._predictor_draws, rows)
        return replace(normal, draws=draws, sigma=_pooled(self.draws["sigma"]))

    def _may_be_clear(self) -> NDArray[np.bool_]:
        """By the draws' signs. A long tail can make an sd many times its mean."""
        if "coef" not in self.draws:
            return super()._may_be_clear()
        positive = (_pooled(self.draws["coef"]) > 0).mean(axis=0)
        return np.abs(positive - 0.5) > 0.4

    def _interval(self, features: Indices, level: float) -> Floats:
        if "coef" not in self.draws:
            return super()._interval(features, level)
        coef, limits = _pooled(self.draws["coef"]), np.empty((len(features), 2))
        tails = tail_probabilities(level)
        for part in column_slices(len(features), len(coef)):
            limits[part] = np.quantile(coef[:, features[part]], tails, axis=0).T
        return limits

    def gamma_interval(self, level: float = 0.95) -> Floats:
        return np.quantile(_pooled(self.draws["gamma"]), tail_probabilities(level), axis=0).T

    def worst_mixing(self) -> str:
        """Describes the least converged parameters.

        Returns:
            The highest R-hat and the lowest effective sample size, in words.
        """
        names, rhat, ess = (self.diagnostics[key] for key in ("parameter", "rhat", "ess_bulk"))
        return printable(
            f"R-hat is up to {rhat.max():.3f} ({names[rhat.argmax()]}), and the effective "
            f"sample size down to {ess.min():.0f} ({names[ess.argmin()]})"
        )

    def _diagnostics(self) -> list[str]:
        chains, draws = self.draws["tau"].shape
        head = f"{chains} chain{'s' * (chains > 1)} of {draws} draws: {self.worst_mixing()}"
        return [head, format_table(self.diagnostics, 20)]

    def to_arviz(self) -> Any:
        """Converts the draws. It needs the `arviz` extra.

        Returns:
            `InferenceData`, or a `DataTree` from ArviZ 1.0 on, with the features named.
        """
        arviz = require_extra("arviz", "arviz")
        axes = {"coef": "feature", "gamma": "codata", "covariate_coef": "covariate"}
        names = self.labels, self.codata_names, self.covariate_names
        posterior = {name: values for name, values in self.draws.items() if values.size}
        if not family_of(self).has_noise:
            del posterior["sigma"]
        labelling = {
            "coords": {axis: list(x) for axis, x in zip(axes.values(), names, strict=True) if x},
            "dims": {name: [axis] for name, axis in axes.items() if name in posterior},
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior, **labelling)
        return arviz.from_dict({"posterior": posterior}, **labelling)
