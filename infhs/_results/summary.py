"""A result in a reader's words."""

from typing import TYPE_CHECKING, Any

import numpy as np

from infhs._families.base import Predictor
from infhs._results.codata_effects import codata_for_readers, verdict_on_codata
from infhs._results.held_out import verdict_on_prediction
from infhs._results.linear import family_of, ratio_column
from infhs._results.text import Text, format_answers, format_table

if TYPE_CHECKING:
    from infhs._results.base import Result


def verdicts(result: "Result", score: str) -> tuple[str, str]:
    predicts = verdict_on_prediction(result.held_out_gain, bool(result.covariate_names))
    return predicts + score, verdict_on_codata(result)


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
