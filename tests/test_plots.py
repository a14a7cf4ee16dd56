import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

from engines import ENGINES, every_engine, short_chains_may_warn
from infhs import fit_ep, plots, select_dss, select_top
from infhs.datasets import simulate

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
