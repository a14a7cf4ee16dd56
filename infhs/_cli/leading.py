"""The features that lead a fit, and how far a reader can trust them."""

from typing import Any

import numpy as np

from infhs._results.base import Result
from infhs._results.linear import family_of
from infhs._results.signals import Signals


def leading_features(result: Result, signals: Signals | None, count: int) -> dict[str, Any]:
    """By their probabilities, where there are any. Effects are ratios where that is the custom."""
    size = result._z_scores()
    order = np.lexsort((-size, -(signals.probability if signals else size)))
    features = order[result.coef_sd[order] > 0][:count]
    found, ratio = result.table(features=features), family_of(result).ratio_name
    effects = np.array([found[name] for name in ("coef", "lower", "upper")])
    with np.errstate(over="ignore"):
        effect, lower, upper = np.exp(effects) if ratio else effects + 0.0
    table = {"feature": found["feature"]}
    if signals:
        table["probability"] = np.array([_probability(x) for x in signals.probability[features]])
    return table | {
        (ratio or "effect").replace("_", " "): effect,
        "95% interval": np.array(list(map("{:.3g} to {:.3g}".format, lower, upper))),
    }


def _probability(value: float) -> str:
    return f"{value:.2f}" if value >= 0.01 else "<0.01"


def trust_in_leaders(signals: Signals | None, count: int, predicts: bool) -> str:
    """`predicts` says that the model does so on held-out samples."""
    if signals is None:
        return (
            "This engine gives no probabilities, so take the list as a ranking. --method auto "
            "gives them, and credible sets."
        )
    expected = np.sort(signals.probability)[::-1][:count].sum()
    tally = f"about {expected:.0f}" if expected >= 1 else "less than one"
    said = f"In this list, the fit expects {tally} with a real effect. "
    if signals.sets:
        return said + "Report the credible sets as findings, and the others as leads at most."
    if predicts:
        return said + (
            "The model predicts from many features together, and no single one is established: "
            "they are leads to test on new samples, and not findings."
        )
    return said + "As the model does not clearly predict, the whole list may be chance."
