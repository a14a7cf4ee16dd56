"""The report, as a referee reads it."""

import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import infhs

BROWSER = next(filter(shutil.which, ["chromium", "chromium-browser", "google-chrome"]), None)
MEASURE = """<script>addEventListener("load", () => document.title = JSON.stringify({
  images: [...document.images].map(x => [x.naturalWidth, x.getBoundingClientRect().right]),
  width: document.documentElement.clientWidth, needs: document.documentElement.scrollWidth,
  text: document.body.innerText, injected: document.querySelectorAll("u").length}))</script>"""


def study(family, n_signals):
    """Every feature has a small effect, or three have large ones."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(90, 1)) + rng.normal(size=(90, 150))
    level = X[:, :n_signals].sum(axis=1)
    level = 2 * level / level.std() + rng.normal(size=90) * (1 if n_signals > 3 else 0.3)
    names = [f"<u>gene{j}" for j in range(150)]
    pd.DataFrame(X, columns=names).rename("s{}".format).to_csv("x")
    y = {"y": np.exp(-level) if family == "cox" else level, "age": rng.normal(size=90)}
    pd.DataFrame(y | {"event": (rng.random(90) < 0.7) * 1}).rename("s{}".format).to_csv("y")
    codata = {"p": 10 ** -rng.uniform(0, 30, 150), "kind": rng.choice(list("abc"), 150)}
    pd.DataFrame(codata, names).to_csv("codata")
    flags = "--event event" if family == "cox" else ""
    return f"fit x y --target y --covariates age --codata codata {flags} --out out"


def table_after(heading):
    page = Path("out/report.html").read_text().partition(heading)[2].partition("</table>")[0]
    rows = [re.findall(r"<t[hd]>(.*?)</t[hd]>", row) for row in page.split("<tr>")[1:]]
    return pd.DataFrame(rows[1:], columns=rows[0]).map(html.unescape)


@pytest.mark.usefixtures("quick_report")
def test_a_panel_goes_by_the_verdict_that_knows_of_the_groups(run):
    """Each patient's samples are alike, so the fit's own check takes noise for a signal."""
    rng, patient = np.random.default_rng(0), np.arange(80) // 4
    X = rng.normal(size=(20, 120))[patient] + rng.normal(0, 0.5, (80, 120))
    y = {"y": rng.normal(size=20)[patient] + rng.normal(0, 0.3, 80), "patient": patient}
    for name, values in (("x", X), ("y", y)):
        pd.DataFrame(values).rename("s{}".format).rename(columns="{}_".format).to_csv(name)
    code, out, _ = run("fit x y --target y_ --groups patient_ --select dss --out out")
    assert code == 0
    assert infhs.load("out/model.npz").verdicts()[0].startswith("Yes")
    assert "take the samples as independent" in Path("out/report.html").read_text()
    saved = infhs.load("out/selection.npz").summary()
    for text in (out, Path("out/report.html").read_text(), saved):
        assert "so these features may be chance" in text
    code, out, _ = run("fit x y --target y_ --groups patient_ --select dss --folds 0 --out out")
    for text in (out, Path("out/report.html").read_text()):
        assert "Not judged. Only cross-validation" in text
        assert "nothing shows that these features are not chance" in text
        assert "leave-one-out" not in text.lower()


@pytest.mark.usefixtures("quick_report")
def test_a_model_that_predicts_without_a_credible_set_still_names_its_leaders(run):
    code, out, _ = run(study("gaussian", 150))
    report, result = Path("out/report.html").read_text(), infhs.load("out/model.npz")
    assert (code, result.signals.sets) == (0, [])
    leaders = table_after("Leading features")
    at = [result.labels.index(name) for name in leaders["feature"]]
    assert_allclose(result.signals.probability[at], np.sort(result.signals.probability)[:-11:-1])
    assert_allclose(leaders["effect"].astype(float), result.coef[at], rtol=0.01)
    limits = leaders["95% interval"].str.split(" to ", expand=True).astype(float)
    assert_allclose(limits, result.interval(features=at), rtol=0.01)
    for text in (report, out):
        assert "leads to test on new samples" in text
        assert "(wave)" not in text
    assert "not determined" in report
    assert "not determined" in result.summary()
    assert re.findall(r"<li><b>(\w+)</b>: Not determined", report) in (["p", "kind"], ["kind", "p"])


@pytest.mark.usefixtures("quick_report")
def test_the_shares_of_variance_are_given_when_the_findings_bear_them_out(run):
    assert run(study("gaussian", 3))[0] == 0
    assert re.search(r"roughly 9\d% in larger effects", Path("out/report.html").read_text())


@pytest.mark.usefixtures("quick_report")
def test_survival_has_hazard_ratios_but_none_for_an_intercept(run):
    _, out, _ = run(study("cox", 3))
    result = infhs.load("out/model.npz")
    assert "intercept" not in out + Path("out/report.html").read_text()
    (ratio,) = table_after("Covariates")["hazard ratio"]
    assert float(ratio) == pytest.approx(np.exp(result.covariate_coef[0]), rel=0.01)
    name, _, ratio, _ = table_after("Leading features").iloc[0]
    assert float(ratio) == pytest.approx(result.hazard_ratio[result.labels.index(name)], rel=0.01)


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
@pytest.mark.parametrize("width", [500, 1200])
def test_a_browser_shows_all_of_it(run, tmp_path, width):
    assert run(study("cox", 3))[0] == 0
    (page := tmp_path / "measured.html").write_text(Path("out/report.html").read_text() + MEASURE)
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --dump-dom"
    own = f"--user-data-dir={tmp_path / 'profile'}", f"--window-size={width},900"
    command = [BROWSER, *flags.split(), *own, page.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=200).stdout
    seen = json.loads(html.unescape(re.search(r"<title>(.*?)</title>", shown)[1]))
    assert len(seen["images"]) == 3
    assert all(pixels > 0 and right <= seen["width"] for pixels, right in seen["images"])
    assert seen["needs"] <= seen["width"]
    assert seen["injected"] == 0
    assert "<u>gene0" in seen["text"]
