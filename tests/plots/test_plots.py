from dataclasses import replace
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from engines import ENGINES, every_engine, short_chains_may_warn
from infhs import fit_ep, plots, select_dss, select_top
from infhs._data.outcome import Response
from infhs.datasets import simulate
from infhs.plots._held_out import draw_held_out

pytestmark = short_chains_may_warn
DATA = simulate(30, 50, n_signals=4, seed=0)


@pytest.fixture(autouse=True)
def render_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


@every_engine
def test_pictures_show_the_results_numbers(fit):
    result = fit(DATA.X, DATA.y, DATA.codata)
    top, ax = result.ranking()[:5], plots.plot_coefficients(result, top=5)
    assert [label.get_text() for label in ax.get_yticklabels()] == [f"x{j}" for j in top]
    assert_allclose(
        [line[:, 0] for line in ax.collections[0].get_segments()], result.interval()[top]
    )
    table = result.codata_table()
    shown = plots.plot_codata(result).lines[1].get_xdata()
    assert_allclose(shown, table.get("fold_change", table["gamma"]))
    assert result.method in plots.plot_convergence(result).get_title()
    selection = select_dss(result, DATA.X)
    assert_allclose(plots.plot_dss_path(selection).lines[0].get_ydata(), selection.path.explained)


def test_traces_have_a_panel_per_parameter():
    result = ENGINES["gibbs"](DATA.X, DATA.y, DATA.codata)
    axes = plots.plot_traces(result, top=1)
    assert [ax.get_ylabel() for ax in axes[:3]] == ["tau", "sigma", "γ intercept"]
    assert_allclose(axes[1].lines[0].get_ydata(), result.draws["sigma"][0])


def test_a_picture_that_does_not_apply_says_why():
    result = fit_ep(DATA.X, DATA.y)
    with pytest.raises(ValueError, match="no co-data"):
        plots.plot_codata(result)
    with pytest.raises(ValueError, match="select_dss"):
        plots.plot_dss_path(select_top(result, 2))
    with pytest.raises(TypeError, match="fit_gibbs"):
        plots.plot_traces(result)


@pytest.mark.parametrize("reach", [0.05, 0.6, 2, 6, 30])
def test_no_tick_of_a_curve_overprints_another(reach):
    rng = np.random.default_rng(0)
    codata = {"p": 10 ** -rng.uniform(0, 99, 40), "near one": 1 + rng.random(40) / 1e3}
    result = fit_ep(rng.normal(size=(20, 40)), rng.normal(size=20), codata)
    curves = {
        name: x
        | {"gamma": reach * np.linspace(-1, 0.5, len(x["sd"])), "sd": 0 * x["sd"] + reach / 9}
        for name, x in result.codata_curves.items()
    }
    figure = plots.plot_codata(replace(result, codata_curves=curves)).figure
    figure.draw_without_rendering()
    assert {ax.get_xlabel() for ax in figure.axes} == {f"{x} (spaced by rank)" for x in codata}
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        labels = axis.get_ticklabels()
        assert len({x.get_text() for x in labels}) == len(labels) >= 2
        boxes = [x.get_window_extent() for x in labels]
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_survival_curves_are_kaplan_and_meiers_with_marks_and_numbers_at_risk():
    rng, risk = np.random.default_rng(0), np.arange(60.0)
    time, event = rng.exponential(size=60).round(1) + 0.1, (rng.random(60) < 0.7) * 1.0
    ax = draw_held_out(Response(time, event=event), risk)
    time, event, (curve, marks) = time[:20], event[:20], ax.lines[:2]
    exact = stats.ecdf(stats.CensoredData.right_censored(time, event == 0)).sf
    for line in (curve, marks):
        assert_allclose(line.get_ydata(), exact.evaluate(line.get_xdata()))
    assert_allclose(marks.get_xdata(), time[event == 0])
    numbers = [x for x in ax.texts if x.get_color() == curve.get_color()][1:]
    assert [int(x.get_text()) for x in numbers] == [np.sum(time >= x.xy[0]) for x in numbers]
    assert len(numbers) > 2
    assert ax.get_legend() is None
