"""Pictures of predictions for samples that the fit did not see."""

from typing import Any

import numpy as np

from infhs._data.outcome import Response
from infhs._results.validation import COVARIATES_ALONE, MODEL, CrossValidation
from infhs._support.types import Floats
from infhs.plots._axes import new_axes, shorten
from infhs.plots._survival import draw_survival

_DIAGONAL = {"color": "0.7", "linewidth": 0.8, "zorder": 0}  # a light line behind the data


def _groups(predicted: Floats, count: int) -> list[Any]:
    return np.array_split(np.argsort(predicted, kind="stable"), min(count, len(predicted)))


def _classes(ax: Any, y: Floats, probability: Floats) -> None:
    from sklearn.metrics import roc_curve

    beside = ax.inset_axes([1.3, 0, 1, 1])
    if ax.get_subplotspec() is not None:
        beside.remove()
        place = ax.get_subplotspec().subgridspec(1, 2)
        ax.set_subplotspec(place[0])
        beside = ax.figure.add_subplot(place[1])
    false_positive, true_positive, _ = roc_curve(y, probability)
    ax.plot(false_positive, true_positive)
    ax.set(xlabel="false positive rate", ylabel="true positive rate", title="ROC curve")
    groups = _groups(probability, int(np.clip(len(y) // 15, 2, 10)))
    predicted, observed = (np.array([x[rows].mean() for rows in groups]) for x in (probability, y))
    error = np.sqrt(predicted * (1 - predicted) / list(map(len, groups)))
    beside.errorbar(predicted, observed, 2 * error, fmt="o", markersize=4, linewidth=1)
    beside.set(xlabel="predicted probability", ylabel="observed fraction", title="Calibration")
    for panel in (ax, beside):
        panel.axline((0, 0), slope=1, **_DIAGONAL)
        panel.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))


def _confusion(ax: Any, response: Response, probabilities: Floats) -> None:
    labels = [shorten(str(label)) for label in response.classes or ()]
    counts = np.zeros((len(labels), len(labels)), np.int64)
    np.add.at(counts, (response.values.astype(np.int64), probabilities.argmax(axis=1)), 1)
    shares = counts / counts.sum(axis=1, keepdims=True)
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for row, column in np.argwhere(counts):
        colour = "white" if shares[row, column] > 0.6 else "black"
        ax.text(column, row, counts[row, column], ha="center", va="center", color=colour)
    ax.set_xticks(range(len(labels)), labels, rotation=30, ha="right", parse_math=False)
    ax.set_yticks(range(len(labels)), labels, parse_math=False)
    ax.set(xlabel="predicted", ylabel="observed", title="Samples by class")


def draw_held_out(response: Response, predicted: Floats, ax: Any = None) -> Any:
    ax = new_axes(ax)
    if predicted.ndim == 2:
        _confusion(ax, response, predicted)
    elif response.classes is not None:
        _classes(ax, response.values, predicted)
    elif response.event is not None:
        draw_survival(ax, response, predicted)
    else:
        ax.plot(predicted, response.values, "o", markersize=3, alpha=0.7)
        middle = float(np.median(predicted))
        ax.axline((middle, middle), slope=1, **_DIAGONAL)
        ax.set(xlabel="predicted", ylabel="observed", title="Observed against predicted")
    return ax


def plot_held_out(validation: CrossValidation, ax: Any = None) -> Any:
    """Draws the first repeat's held-out predictions: ROC and calibration for two classes, counts
    for several, survival by risk group for "cox", and otherwise the observed against the predicted.

    Args:
        validation: of `cross_validate`.
        ax: the axes to draw on. Default None, which makes a figure.

    Returns:
        The axes.
    """
    response = Response(
        validation.observed,
        validation.classes,
        validation.event,
        entry=validation.entry,
        stratum=validation.stratum,
    )
    return draw_held_out(response, validation.predictions[MODEL][0], ax)


def plot_panel_sizes(validation: CrossValidation, ax: Any = None) -> Any:
    """Draws the held-out score of each size of panel, beside those of the model and of no features.

    Args:
        validation: of `cross_validate` with `panel_sizes`.
        ax: the axes to draw on. Default None, which makes a figure.

    Returns:
        The axes.
    """
    if not validation.panels:
        raise ValueError("no panel was scored; give cross_validate panel_sizes=(3, 10, 25), say")
    ax, panels = new_axes(ax), validation.panel_table()
    (measure, whole), *_ = validation.scores[MODEL].items()
    sizes, plain = panels["max_features"], validation.scores[COVARIATES_ALONE][measure]
    simpler = "covariates alone" if validation.has_covariates else "no features"
    ax.axhline(whole.value, color="C1", linestyle="--", linewidth=1, label="the model")
    ax.axhline(plain.value, color="0.5", linestyle=":", linewidth=1, label=simpler)
    ax.vlines(sizes, panels["lower"], panels["upper"], color="C0", linewidth=0.8)
    ax.plot(
        sizes, panels["value"], "o-", color="C0", markersize=4, label="panel, with 95% interval"
    )
    ax.set(xscale="log", xlabel="features, at most", ylabel=f"held-out {measure}")
    ticks = [sizes[0]]
    for size in sizes:  # but not so close that their labels would touch
        ticks += [size] * bool(size > ticks[-1] * (sizes[-1] / sizes[0]) ** (1 / 15))
    ax.set_xticks(ticks, list(map(str, ticks)))
    ax.set_xticks([], minor=True)
    ax.set_title("What a smaller panel costs")
    low, high = ax.get_ylim()
    ax.set_ylim(low - 0.15 * (high - low), high)  # which leaves the legend a strip of its own
    ax.legend(loc="lower center", fontsize="small", ncols=3, frameon=False)
    return ax
