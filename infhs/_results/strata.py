"""Baseline hazards for a selection, where the strata differ in the features that it drops."""

from collections.abc import Mapping

import numpy as np

from infhs._core.runtime.team import Team
from infhs._data.problem import Problem
from infhs._results.linear import LinearModel
from infhs._support.types import Floats

# A selection holds no training data, and the means of a matched pair would nearly be that. Below
# this size a stratum's log hazard has a standard error of over 0.3 anyway.
_FEWEST_FOR_MEANS = 10


def stratum_means(problem: Problem, team: Team) -> dict[str, Floats]:
    """Of the features and then the covariates, in the caller's units."""
    stratum = problem.response.stratum_codes()
    sizes = np.bincount(stratum)
    large = np.flatnonzero(sizes >= _FEWEST_FOR_MEANS)
    if not (len(large) and problem.p):
        return {}
    weights = (stratum == large[:, None]) / sizes[large, None]
    means = problem.X.raw_design().project(team, weights), weights @ problem.covariates
    return {"large_strata": large, "stratum_means": np.hstack(means)}


def baselines_for(selection: LinearModel, model: LinearModel) -> Mapping[str, Floats] | None:
    """Its parameters, changed so that each stratum's average sample keeps the model's curve."""
    known = selection.family_parameters
    if known is None or "stratum_means" not in known:
        return known
    before, after = (
        x.intercept + known["stratum_means"] @ np.append(x.coef, x.covariate_coef)
        for x in (model, selection)
    )
    factor = np.ones(len(model.strata or ()))
    factor[known["large_strata"].astype(np.int64)] = np.exp(before - after)
    hazard = known["cumulative_hazard"] * factor[known["stratum"].astype(np.int64)]
    return {**known, "cumulative_hazard": hazard}
