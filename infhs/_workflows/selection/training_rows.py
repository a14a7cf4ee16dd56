"""DSS is usually given the training X, and the fit then knows the rest about those samples."""

import numpy as np

from infhs._core.runtime.team import Team
from infhs._data.digest import design_digest, digests_agree
from infhs._data.outcome import Response
from infhs._results.base import Result
from infhs._results.ep import EPResult
from infhs._results.linear import Rows
from infhs._support.reporting import warn

_NOT_KNOWN = "X is not the fit's training data in their order, or the result does not hold those"


def _training_outcome(result: Result, rows: Rows, team: Team) -> Response | None:
    """None for other rows, and where the result keeps no outcome."""
    if not isinstance(result, EPResult) or result.design_digest is None:
        return None
    if rows.X.shape[0] != result.n_samples or not (result.training_outcome or rows.covariates.size):
        return None
    design = result.covariance.scaling.design(rows.X, rows.covariates)
    same_features, same_covariates = digests_agree(
        result.design_digest, design_digest(design, team)
    )
    if not same_features:
        return None
    outcome = Response(**result.training_outcome) if result.training_outcome else None
    differing = [] if same_covariates else ["covariates"]
    if outcome:
        pairs = {"offset": (rows.offset, outcome.offset), "strata": (rows.stratum, outcome.stratum)}
        for name, (given, own) in pairs.items():
            if given is not None and own is not None and not np.allclose(given, own):
                differing.append(name)
    if not differing:
        return outcome
    message = (
        f"X is the fit's training data, but its rows had other values of {' and '.join(differing)} "
        "there; check that they are in the order of X"
    )
    warn(UserWarning(message))
    return None


def with_what_the_fit_knows(result: Result, rows: Rows, team: Team) -> Rows:
    """Training rows get their outcome, offset and strata. For others it warns of what they lack."""
    if outcome := _training_outcome(result, rows, team):
        offset = outcome.offset if rows.offset is None else rows.offset
        return rows._replace(offset=offset, stratum=outcome.stratum, outcome=outcome)
    if rows.stratum is None and len(result.strata or ()) > 1:
        message = (
            f"{_NOT_KNOWN}, so pass strata=. Without them a small panel also imitates how the "
            "strata differ, and its effects and curves can be far off"
        )
        warn(UserWarning(message))
    if rows.offset is None and "mean_offset" in (result.family_parameters or {}):
        message = (
            f"{_NOT_KNOWN}, so pass offset=. Without it the panel keeps the mean rate, and its "
            "counts can be far off"
        )
        warn(UserWarning(message))
    if "late_entries" in (result.family_parameters or {}):
        message = (
            f"{_NOT_KNOWN}, so their late entry is unknown. If they are survivors and not a sample "
            "of everyone, a small panel's curves are too high; pass the training rows as they were"
        )
        warn(UserWarning(message))
    return rows
