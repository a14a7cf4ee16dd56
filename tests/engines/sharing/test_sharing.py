import itertools
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.base import clone

import infhs
import outcomes
from clusters import local_cluster
from infhs import fit_many
from infhs._core.runtime.threads import core_threads
from infhs._data.codata.curves import curve_columns
from infhs._data.codata.reading import read_sources
from infhs._data.codata.shared import SharedEffects, blank_codata, survey
from infhs._data.features import read_features
from infhs._data.problem import Arguments
from infhs._engines.ep.settings import Settings
from infhs._engines.sharing import evidence
from infhs._engines.spike_slab import given_count, symmetric_sums
from infhs._engines.spike_slab import prior as effects_prior
from infhs._models.families import FAMILIES

SMALL = {"n": 60, "features": (20, 50)}
SHARING = {"share_codata": True, "n_jobs": 1}


@pytest.fixture(scope="module")
def few():
    return outcomes.problems(outcomes.genes(0, 6, **SMALL))


@pytest.fixture(scope="module")
def few_fits(few):
    return fit_many(few, method="ep", **SHARING)


@pytest.fixture(scope="module")
def learned():
    linear = infhs.ScalePrior(curves=False)
    return fit_many(outcomes.problems(outcomes.genes(1, 60)), method="ep", prior=linear, **SHARING)


def codes_of(*tables, curves=True):
    lengths = (len(next(iter(x.values()))) for x in tables)
    given = [read_sources(x, None, p, np.arange(p)) for x, p in zip(tables, lengths, strict=True)]
    return survey(given, curves), given


def effects_of(codes, gamma):
    return SharedEffects(codes, blank_codata(codes).names, gamma, 0 * gamma, {}, 1, True)


def coded(codes, given, p):
    effects = effects_of(codes, np.zeros(len(blank_codata(codes).names)))
    return effects.applied_to(given, p).codata.matrix.toarray()


def exact_log_evidence(X, y, log_odds):
    """By enumeration of every support and slab class, without a ridge component."""
    X, y = (X - X.mean(axis=0)) / X.std(axis=0), y - y.mean()
    (n, p), sizes = X.shape, effects_prior.SLAB_MULTIPLES / len(X)
    states = np.array(list(itertools.product(range(-1, len(sizes)), repeat=p)))
    present, counts = states >= 0, np.sum(states[..., None] == range(len(sizes)), axis=1)
    alpha = effects_prior.SLAB_CONCENTRATION
    log_sizes = special.gammaln(alpha + counts).sum(axis=1)
    log_sizes -= special.gammaln(alpha.sum() + present.sum(axis=1))
    root = np.sqrt(np.append(sizes, 0)[states])
    inner = np.eye(p) + root[:, :, None] * (X.T @ X) * root[:, None]
    score = root * (y @ X)
    quadratic = y @ y - np.sum(score * np.linalg.solve(inner, score[..., None])[..., 0], axis=1)
    log_likelihood = -(np.linalg.slogdet(inner)[1] + (n - 1) * np.log(quadratic)) / 2

    def at(shift):
        odds, k = np.geomspace(0.2, p, 80)[:, None] / p, np.arange(p + 1)
        of_count = stats.binom.pmf(k, p, odds / (1 + odds)).mean(axis=0)
        subsets = np.array(list(itertools.product([0, 1], repeat=p)))
        sums = np.bincount(subsets.sum(axis=1), np.exp(subsets @ log_odds(shift)))
        places = present @ log_odds(shift) + np.log(of_count / sums)[present.sum(axis=1)]
        return special.logsumexp(places + log_sizes + log_likelihood)

    return at


@pytest.mark.parametrize("seed", range(3))
def test_the_gradient_is_that_of_the_exact_evidence(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(30, 4)) + rng.normal(size=(30, 1))
    y, z = 0.6 * X[:, 0] + rng.normal(size=30), np.array([1.0, 0.3, -0.5, 0.1])
    codes, (given,) = codes_of({"z": z}, curves=False)
    shared = infhs.SharedPrior(effects=effects_of(codes, np.array([0.4])), dense=False)
    settings = Settings("gaussian", shared, False, 0.01, 100, True, 0.5)
    with core_threads(1) as team:
        given_data = Arguments(read_features(X), y, {"z": z})
        found, _ = evidence.weigh_outcomes([given_data], settings, [], rng, team)
    # Among so few features, near copies share one feature's weight.
    dilution = -np.log(np.sum(np.corrcoef(X.T) ** 2 > 0.5, axis=1))
    exact = exact_log_evidence(X, y, lambda gamma: gamma * coded(codes, given, 4)[:, 0] + dilution)
    assert found.gradient[0] == pytest.approx((exact(0.401) - exact(0.399)) / 0.002, abs=0.03)


@pytest.mark.parametrize("spread", [0, 2, 15])
def test_the_prior_given_the_count_is_that_of_enumeration(spread):
    log_weights = np.random.default_rng(0).normal(0, spread, 7)
    subsets = np.array(list(itertools.product([0, 1], repeat=7)))
    for k, found in enumerate(symmetric_sums.inclusion_given(np.exp(log_weights), np.arange(8))):
        own = subsets[subsets.sum(axis=1) == k]
        assert_allclose(found, special.softmax(own @ log_weights) @ own, rtol=1e-9)
    joint = given_count.log_joint_counts(log_weights, np.arange(3), 7, others=1.0)
    inclusion_prior = given_count.inclusion_prior_given_count(log_weights, np.arange(3), joint)
    at = subsets[::16, :3]
    log_prior = inclusion_prior.log_count[0, at.sum(axis=1)] + at @ inclusion_prior.log_weights[0]
    assert np.exp(log_prior).sum() == pytest.approx(1)


def test_a_curve_is_in_the_ranks_over_all_problems():
    rng = np.random.default_rng(0)
    near, far = rng.lognormal(0, 2, 700), np.append(rng.lognormal(3, 2, 500), np.full(200, 1e9))
    codes, given = codes_of({"d": near}, {"d": far})
    found = np.vstack([coded(codes, x, 700) for x in given])
    assert_allclose(found, curve_columns(np.append(near, far))[0].T, atol=0.1)


def test_labels_and_sets_mean_the_same_whichever_a_problem_has():
    first = {"kind": list("abca"), "flag": [True, False, True, False], "set": {"s": {0}, "t": {1}}}
    second = {"kind": list("cddc"), "flag": [True] * 4, "set": {"t": {0, 2}, "u": {3}}}
    codes, given = codes_of(first, second)
    names = ["kind=a", "kind=b", "kind=c", "kind=d", "flag=True", "set=s", "set=t", "set=u"]
    assert list(blank_codata(codes).names) == names
    expected = ["00101010", "00011000", "00011010", "00101001"]
    assert_array_equal(coded(codes, given[1], 4), [list(map(int, x)) for x in expected])


def test_the_effects_are_found_and_every_fit_has_them(learned):
    table = learned.codata_table()
    assert list(table["codata"]) == ["flag=True", "score"]
    assert (np.abs(table["gamma"] - [2, 0.7]) < 3 * table["sd"]).all()
    assert (table["lower"] > 0).all()
    for result in learned.results.values():
        assert_array_equal(result.gamma, learned.gamma)
        assert result.codata_names == learned.codata_names
    assert len({result.tau for result in learned.results.values()}) == 60


def test_the_prior_helps_a_new_outcome_and_survives_saving(learned, tmp_path):
    rng = np.random.default_rng(0)
    X, codata = rng.normal(size=(80, 40)), {"flag": np.arange(40) == 1, "score": np.zeros(40)}
    X[:, 1] = X[:, 0]
    y = X[:, 0] + rng.normal(size=80)
    learned.prior.save(tmp_path / "prior.npz")
    priors = learned.prior, infhs.load(tmp_path / "prior.npz")
    result, again = (infhs.fit(X, y, codata, prior=x) for x in priors)
    assert result.signals.probability[1] > 3 * result.signals.probability[0]
    assert_array_equal(again.coef, result.coef)
    result.save(tmp_path / "result.npz")
    for other in (infhs.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result))):
        assert other.summary() == result.summary()
        assert_array_equal(other.prior.gamma, learned.gamma)
    estimator = clone(infhs.InfHSRegressor(codata, prior=learned.prior)).fit(X, y)
    assert_allclose(estimator.coef_, result.coef)
    found = infhs.cross_validate(X, y, codata, prior=learned.prior, method="ep", folds=2)
    assert "without co-data" in found.scores


def test_a_fit_with_the_prior_learns_a_further_source_itself(learned):
    data = outcomes.genes(2, 1)["gene0"]
    codata = data.codata | {"odd": np.arange(data.X.shape[1]) % 2 == 1}
    result = infhs.fit_ep(data.X, data.y, codata, prior=learned.prior)
    assert result.codata_names == ("flag=True", "score", "odd=True")
    assert_array_equal(result.gamma[:2], learned.gamma)


def test_the_prior_steers_a_working_set(learned):
    rng = np.random.default_rng(0)
    X, flag = rng.normal(size=(70, 8000)), np.arange(8000) < 40
    y, codata = X[:, :4].sum(axis=1) + rng.normal(size=70), {"flag": flag, "score": flag * 5.0}
    result = infhs.fit_ep(X, y, codata, prior=learned.prior)
    assert result.converged
    assert set(result.ranking()[:4]) == {0, 1, 2, 3}


@pytest.mark.parametrize(
    ("codata", "message"),
    [
        (None, "need the co-data 'flag', 'score', but this has none"),
        ({"flag": [True, False]}, "need the co-data 'score'"),
        ({"flag": [True, False], "score": ["a", "b"]}, "'score' holds labels here"),
    ],
)
def test_the_prior_refuses_other_codata(learned, codata, message):
    X = np.random.default_rng(0).normal(size=(20, 2))
    with pytest.raises(ValueError, match=message):
        infhs.fit(X, X[:, 0], codata, prior=learned.prior)


def test_what_cannot_share_says_so(few, few_fits):
    X, y, codata = few["gene0"]
    for method in ("vb", "gibbs"):
        with pytest.raises(ValueError, match="share_codata needs a ScalePrior"):
            fit_many(few, method=method, **SHARING)
    with pytest.raises(ValueError, match="needs fit or fit_ep"):
        infhs.fit_gibbs(X, y, codata, prior=few_fits.prior)
    with pytest.raises(ValueError, match="no problem has any"):
        fit_many([(X, y)], **SHARING)
    with pytest.raises(ValueError, match="pass share_codata=True"):
        fit_many([(X, y, codata)], method="ep", n_jobs=1).codata_table()


def test_the_effects_are_drawn(few_fits):
    import matplotlib.pyplot as plt

    ax = infhs.plots.plot_codata(few_fits)
    assert [x.get_xlabel() for x in ax.figure.axes[1:]] == ["score (spaced by rank)"]
    plt.close(ax.figure)


def test_neither_order_nor_workers_matter(few, few_fits):
    again = fit_many(dict(reversed(few.items())), method="ep", share_codata=True, n_jobs=2)
    assert_array_equal(again.gamma, few_fits.gamma)
    assert_array_equal(again.results["gene2"].coef, few_fits.results["gene2"].coef)


def test_a_generator_is_read_once_and_not_kept_in_memory(few):
    alive, tall = [], [(X[:, :9], y, pd.DataFrame(z)[:9]) for X, y, z in few.values()]

    def problems():
        for X, y, codata in tall:
            assert sum(x() is not None for x in alive) <= 1
            alive.append(weakref.ref(X := X.copy()))
            yield X, y, codata

    streamed, listed = (fit_many(x, method="ep", **SHARING) for x in (problems(), tall))
    assert_array_equal(streamed.gamma, listed.gamma)
    assert len(streamed.results) == len(alive) == 6


def test_failing_problems_are_reported_and_change_nothing(few, few_fits):
    X, y, codata = few["gene0"]
    bad = {"constant": (X, 0 * y, codata), "short": (X, y, {"flag": [1]}), "bare": (X, y)}
    with pytest.warns(RuntimeWarning, match="3 of 9 fits failed"):
        fits = fit_many(few | bad, method="ep", **SHARING)
    assert list(fits.errors) == list(bad)
    assert fits.prior.effects.n_outcomes == 6
    assert_allclose(fits.gamma, few_fits.gamma, atol=0.1)


def test_a_run_resumes_with_its_prior_unless_a_problem_changed(
    few, few_fits, tmp_path, monkeypatch
):
    fit_many(few, method="ep", out=tmp_path, **SHARING)
    (tmp_path / "gene4.npz").unlink()
    with monkeypatch.context() as patch:
        patch.delattr("infhs._workflows.many.batch.learn_shared_prior")
        again = fit_many(few, method="ep", out=tmp_path, **SHARING)
    assert set(few) - set(again.resumed) == {"gene4"}
    assert_array_equal(again.results["gene4"].coef, few_fits.results["gene4"].coef)
    fewer = dict(list(few.items())[1:])
    assert fit_many(fewer, method="ep", out=tmp_path, **SHARING).resumed == ()


def test_progress_shows_the_steps_and_the_fits(few, capsys):
    fit_many(few, method="ep", progress=True, **SHARING)
    shown = capsys.readouterr().err
    assert "co-data, step 1" in shown
    assert "fits: 100%" in shown


def test_outcomes_on_one_matrix_share_gene_sets():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(60, 200))).add_prefix("g")
    sets = {f"s{k}": list(X.columns[5 * k : 5 * k + 5]) for k in range(40)}
    Y = X.to_numpy()[:, np.arange(15) % 5] + rng.normal(size=(60, 15))
    fits = fit_many(X, Y, sets, method="ep", **SHARING)
    assert [fits.codata_names[k] for k in fits.clear_codata()] == ["set=s0"]


@pytest.mark.slow
@pytest.mark.parametrize("family", [x for x in FAMILIES if x != "gaussian"])
def test_every_family_shares(family):
    problems = outcomes.problems(outcomes.genes(3, 50, family=family, n=150, features=(40, 80)))
    with infhs._support.reporting.collecting_warnings():
        fits = fit_many(problems, method="ep", family=family, **SHARING)
    assert not fits.errors
    assert fits.gamma[0] > 2 * fits.gamma_sd[0]
    assert abs(fits.gamma[0] - 2) < 3 * fits.gamma_sd[0]


@pytest.mark.slow
def test_a_cluster_gives_the_same(few, few_fits):
    with local_cluster() as client:
        fits = fit_many(few, method="ep", share_codata=True, client=client)
    assert_array_equal(fits.gamma, few_fits.gamma)
