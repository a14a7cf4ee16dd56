"""Data that would give a finding for the wrong reason get a warning, and other data do not."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy import stats

import infhs
from infhs._core.runtime.team import Team
from infhs._data.problem import Arguments, prepare
from infhs._models.families import OUTCOMES
from infhs._support.reporting import collecting_warnings


def said(X, y, codata=None, family="gaussian", **options):
    with collecting_warnings() as warnings:
        prepare(Arguments(X, y, codata, **options), OUTCOMES[family], infhs.ScalePrior(), Team())
    return " ".join(map(str, warnings))


def expression(rng, n=60, p=400, factors=3, effect=0.0):
    """With correlated features of uneven spread. The first tenth differ between the classes."""
    fixed, y = np.random.default_rng(p), np.arange(n) % 2
    X = rng.normal(size=(n, factors)) @ fixed.normal(0, 0.6, (factors, p)) + rng.normal(size=(n, p))
    X += effect * y[:, None] * fixed.normal(size=p) * (np.arange(p) < p / 10 + p * (effect > 2))
    return X * fixed.lognormal(0, 0.4, p), y


STATISTICS = {
    "p-value": lambda a, b: stats.ttest_ind(a, b).pvalue,
    "t": lambda a, b: stats.ttest_ind(a, b).statistic,
    "difference": lambda a, b: b.mean(axis=0) - a.mean(axis=0),
    "rank test": lambda a, b: np.log(stats.mannwhitneyu(a, b).pvalue),
    "top 30": lambda a, b: stats.rankdata(stats.ttest_ind(a, b).pvalue) <= 30,
}


@pytest.mark.parametrize("effect", [0, 1])
@pytest.mark.parametrize("name", STATISTICS)
def test_codata_from_the_same_outcome_is_noticed(name, effect):
    X, y = expression(np.random.default_rng(0), factors=1 - effect, effect=effect / 2)
    codata = {"odd": np.arange(400) % 2, name: STATISTICS[name](X[y == 0], X[y == 1])}
    assert f"{name!r} follows these very samples" in said(X, y, codata, "probit")


@pytest.mark.parametrize("factors", [0, 1, 5])
@pytest.mark.parametrize("effect", [0, 1, 3])
def test_a_replication_is_not(factors, effect):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        (X, y), (other, classes) = (expression(rng, n, 400, factors, effect) for n in (60, 400))
        codata = {k: f(other[classes == 0], other[classes == 1]) for k, f in STATISTICS.items()}
        codata |= {"sd": X.std(axis=0), "truth": np.arange(400) < 40}
        assert said(X, y, codata, "probit") == ""


@pytest.mark.parametrize("family", ["gaussian", "poisson", "cox", "multinomial"])
def test_every_family_notices_its_own_statistics(family):
    rng = np.random.default_rng(0)
    X, counts = rng.normal(size=(90, 200)), rng.poisson(8, 90)
    y = {"cox": np.column_stack([counts, np.ones(90)]), "multinomial": counts % 3}.get(
        family, counts
    )
    p = stats.pearsonr(X, stats.rankdata(counts)[:, None]).pvalue
    if family == "multinomial":
        p = stats.f_oneway(*(X[y == k] for k in range(3))).pvalue
    assert "follows these very samples" in said(X, y, {"p": p}, family)


def test_cross_validation_says_so_once():
    X, y = expression(np.random.default_rng(0), n=30, p=100)
    codata = {"p": STATISTICS["p-value"](X[y == 0], X[y == 1])}
    with pytest.warns(UserWarning, match="follows these very samples") as warnings:
        infhs.cross_validate(X, y, codata, family="probit", method="ep", folds=2)
    assert len(warnings) == 1


@pytest.fixture(scope="module")
def counts():
    rng, y = np.random.default_rng(0), np.arange(40) % 2
    rates = rng.lognormal(3, 1.5, 150) * rng.gamma(20, 1 / 20, (40, 150))
    return rng.poisson(rates * (1 + y[:, None])), y, rng.poisson(rates)


def test_uneven_totals_are_noticed(counts):
    X, y, even = counts
    assert "go with the outcome" in said(X, y, family="probit")
    assert "--log-cpm" in said(scipy.sparse.csr_array(X), y, family="probit")
    for harmless in (even, np.log1p(X), X / X.sum(axis=1, keepdims=True), X.clip(max=2)):
        assert said(harmless, y, family="probit") == ""


@pytest.mark.parametrize("entry", ["result", "estimator", "many"])
def test_log_counts_per_million_are_kept_for_predictions(counts, entry, tmp_path):
    X, y, new = counts
    logs = [np.log2(1 + 1e6 * x / x.sum(axis=1, keepdims=True)) for x in (X, new)]
    expected = infhs.fit_ep(logs[0], y, family="probit").predict_proba(logs[1])
    options = {"family": "probit", "log_cpm": True}
    if entry == "estimator":
        found = infhs.InfHSClassifier(method="ep", **options).fit(X, y).predict_proba(5 * new)[:, 1]
    elif entry == "many":
        fits = infhs.fit_many(X, {"y": y}, method="ep", n_jobs=1, **options)
        found = fits.results["y"].predict_proba(5 * new)
    else:
        infhs.fit_ep(X, y, **options).save(tmp_path / "model.npz")
        found = infhs.load(tmp_path / "model.npz").predict_proba(5 * new)
    assert_allclose(found, expected, atol=1e-6)


def test_the_command_line_offers_them(run, counts, quick_report):
    X, y, _ = counts
    pd.DataFrame(X).add_prefix("g").rename("s{}".format).to_csv("counts")
    pd.Series(y, name="y").rename("s{}".format).to_csv("y")
    assert "--log-cpm" in run("fit counts y --method ep --out out")[2]
    code, out, err = run("fit counts y --method ep --log-cpm --out out")
    assert (code, err) == (0, "")
    assert "predict? No." in out


@pytest.mark.parametrize(
    ("edit", "message"), [(np.negative, "has the total -"), (lambda X: X - 1, "negative values")]
)
def test_what_is_no_count_has_no_logarithm(counts, edit, message):
    with pytest.raises(ValueError, match=message):
        infhs.fit_ep(edit(counts[0]), counts[1], family="probit", log_cpm=True)


@pytest.mark.parametrize("family", ["gaussian", "probit", "multinomial", "cox"])
def test_the_outcome_under_another_name_is_noticed(family):
    rng = np.random.default_rng(0)
    X, level = pd.DataFrame(rng.normal(size=(40, 90))).add_prefix("g"), rng.gamma(3, size=40)
    y = {"probit": level > 3, "multinomial": np.arange(40) % 3}.get(family, level)
    X["g7"] = 5 - (np.log(y) if y is level else y * 2.0)
    y = np.column_stack([level, np.arange(40) % 2]) if family == "cox" else y
    assert "the feature 'g7' equals the outcome" in said(X, y, family=family)
    assert said(X.assign(g7=X["g7"] + rng.normal(0, 0.1, 40)), y, family=family) == ""


def test_a_chance_copy_among_few_samples_is_not():
    X = np.random.default_rng(0).integers(2, size=(8, 3000))
    assert (np.arange(8)[:, None] % 2 == X).all(axis=0).any()
    assert said(X, np.arange(8) % 2, family="probit") == ""


@pytest.mark.parametrize("genotypes", [False, True])
def test_repeated_samples_are_noticed_unless_grouped(genotypes):
    rng = np.random.default_rng(0)
    X = rng.binomial(2, 0.3, (30, 60)) if genotypes else rng.normal(size=(30, 60))
    X, y = pd.DataFrame(X[[*range(30), 4]]).rename("s{}".format), rng.normal(size=31)
    assert "'s4' and 's30' have the same features" in said(X, y)
    infhs.cross_validate(X, y, groups=[*range(30), 4], folds=2, method="ep")


def test_linked_variants_repeat_no_sample():
    rng = np.random.default_rng(0)
    haplotypes = rng.integers(2, size=(4, 40))[rng.integers(4, size=(2, 200))]
    X = (haplotypes ^ (rng.random(haplotypes.shape) < 0.01)).sum(axis=0)
    assert said(X, rng.normal(size=200)) == ""


def test_imputation_is_counted_and_gaps_that_follow_the_outcome_are_named():
    rng, y = np.random.default_rng(0), np.arange(40) % 2
    X = pd.DataFrame(rng.normal(size=(40, 50))).add_prefix("g")
    X = X.mask(rng.permutation(2000).reshape(40, 50) < 300)
    message = said(X, y, family="probit", impute="mean")
    assert "filled in 300 missing values with their features' means: 15% of X" in message
    assert "follows" not in message
    X["g3"] = np.where(y, np.nan, rng.normal(size=40))
    assert "whether 'g3' is missing follows the outcome" in said(
        X, y, family="probit", impute="mean"
    )
