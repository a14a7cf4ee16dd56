"""A result in a reader's words."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from infhs._families.base import Predictor
from infhs._inputs.codata import INTERCEPT
from infhs._results.held_out import LEAST_GAIN
from infhs._results.linear import family_of, ratio_column
from infhs._results.text import Text, format_answers, format_table
from infhs._support.checks import preview

if TYPE_CHECKING:
    from infhs._results.base import Result


def verdicts(result: "Result", score: str) -> tuple[str, str]:
    gain, rival = (
        result.held_out_gain,
        "the covariates alone" if result.covariate_names else "no features",
    )
    if gain is None:
        predicts = "Not recorded in this file; use cross_validate."
    elif gain < LEAST_GAIN:
        predicts = f"No. It predicts left-out samples no better than {rival}."
    else:
        answer = "Yes" if gain > 3 * LEAST_GAIN else "Probably"
        predicts = f"{answer}. It predicts left-out samples better than {rival}."
    if set(result.codata_names) <= {INTERCEPT}:
        helped = "There was none."
    elif clear := [result.codata_names[k] for k in result.clear_codata()]:
        helped = f"Probably. The sizes of effects depend on {preview(clear)}."
    else:
        helped = "Not clearly. No co-data effect has a 95% interval that excludes 0."
    return predicts + score, helped


def summary(result: "Result", findings: str, outcome: Predictor, diagnostics: list[str]) -> str:
    status = "converged" if result.converged else "NOT converged"
    answers = format_answers(*result.verdicts(), result.verdict_on_features())
    answers += f"\nThe fit has {status}, so do not rely on these." * (not result.converged)
    run = (
        f"{result.method}, {result.family} outcome, {type(result.prior).__name__}\n"
        f"{result.n_samples} samples, {len(result.coef)} features, {status} after {result.n_iter} "
        f"sweeps\ntau {result.tau:.4g}, {family_of(result).describe(outcome)}"
    )
    if shares := result.variance_shares:
        run += "\nvariance: " + ", ".join(f"{x:.0%} {name}" for name, x in shares.items())
    unshrunk: dict[str, Any] = {
        "term": ["intercept", *result.covariate_names],
        "coef": [result.intercept, *result.covariate_coef],
        "sd": [result.intercept_sd, *result.covariate_sd],
    } | ratio_column(result, np.append(result.intercept, result.covariate_coef))
    tables = [
        findings,
        *(format_table(x, 20) for x in (codata_for_readers(result), unshrunk)),
    ]
    return Text("\n\n".join(filter(None, [answers, *tables, run, *diagnostics])))


def codata_for_readers(result: "Result") -> dict[str, NDArray[Any]]:
    """The clear effects first, and in words that cannot be taken for a change in expression."""
    table, clear = result.codata_table(), result.clear_codata()
    rest = np.setdiff1d(np.arange(len(result.gamma)), clear)
    order = np.append(clear, rest[np.argsort(-np.abs(result.gamma[rest]), kind="stable")])
    shown = {"co-data": "codata", "shift in scale": "gamma", "lower": "lower", "upper": "upper"}
    if result.prior.multiplies_scale:
        shown = {"co-data": "codata", "factor on effect size": "fold_change"}
        shown |= {"lower": "fold_lower", "upper": "fold_upper"}
    return {name: table[column][order] for name, column in shown.items()}
