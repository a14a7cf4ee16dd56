"""The data of a fit, when they are passed again."""

from typing import Any

import numpy as np

from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._data.digest import design_digest, digests_agree
from infhs._data.outcome import read_outcome, split_outcome
from infhs._linalg.gaussian_step import Observations
from infhs._results.averaged import AveragedResult
from infhs._results.ep import EPResult
from infhs._results.linear import Rows, family_of, read_rows
from infhs._support.types import Floats


def _require(agrees: Any, what: str) -> None:
    if not agrees:
        raise ValueError(
            f"find_signals needs the data of the fit, but this {what} differs; pass the same, in "
            "the same order, or use infhs.fit, whose result holds its signals"
        )


def _observations(result: EPResult, rows: Rows, y: Any) -> Observations:
    """What the fit took for y, as normal observations in its own units."""
    family, scaling = family_of(result), result.covariance.scaling
    # The fit's offset is in its sites. Without any, equal counts would be refused as constant.
    offset = np.zeros(result.n_samples) if family.takes_offset else None
    response = family.read(read_outcome(family, y, result.n_samples, rows.samples), offset)
    digest = result.outcome_digest
    _require(digest is None or np.isclose(response.digest(), digest), "y")
    inputs = result.sampler_inputs if isinstance(result, AveragedResult) else None
    if inputs is not None and inputs.observations is not None:
        return Observations(**inputs.observations)
    if result.sample_sites is not None:
        return Observations(**result.sample_sites)
    if not family.is_normal:
        raise ValueError("this result was saved without what find_signals needs; fit it again")
    values = (response.values - scaling.baseline(rows.covariates)) / scaling.y_scale
    return Observations(values, np.full(len(values), (result.sigma / scaling.y_scale) ** 2))


def read_training(
    result: EPResult, X: Any, y: Any, covariates: Any, team: Team
) -> tuple[Design, Floats, Observations]:
    """The design, its features' variances and the outcome. Other data are refused."""
    y = split_outcome(family_of(result), y)
    rows, scaling = read_rows(result, X, covariates, y=y), result.covariance.scaling
    _require(rows.X.shape[0] == result.n_samples, "X")
    design = scaling.design(rows.X, rows.covariates)
    mean, sd = (x[scaling.kept] for x in rows.X.raw_design().statistics(team))
    if result.design_digest is not None:
        features, fixed_effects = digests_agree(result.design_digest, design_digest(design, team))
        _require(features, "X")
        _require(fixed_effects, "table of covariates")
    else:  # a file of format 1 or 2
        gap = np.abs(mean - result.feature_mean[scaling.kept])
        _require((gap <= 1e-5 * (sd + np.abs(mean))).all(), "X")
        result.covariance.with_data(rows.X, rows.covariates)
    return design, (sd * scaling.factor) ** 2, _observations(result, rows, y)
