"""`fine_map` against the same model on genotypes, dense algebra, and a known truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import infhs
from association import correlations, genotypes, holds_just, trait, z_scores
from infhs._core.runtime.team import Team
from infhs._data.summary import pivots
from infhs._data.summary.locus import LocusArguments, read_locus
from infhs._engines.fine_mapping.regression import regression_of
from infhs._linalg.spectrum import spectrum_of_factor

N, EFFECTS = 5000, {20: 14, 57: -9}
X, PANEL = genotypes(N), genotypes(450, seed=1)
Z, R = z_scores(X, trait(X, EFFECTS)), correlations(X)
NAMES = [f"rs{j}" for j in range(len(Z))]
either_ld = pytest.mark.parametrize("ld", [{"ld": R}, {"reference": PANEL}], ids=["own", "panel"])


@pytest.mark.parametrize(("n", "p"), [(1500, 60), (150, 200)])
def test_the_studys_own_ld_gives_what_its_genotypes_give(n, p):
    X = genotypes(n, p)
    y = trait(X, {11: 7, 40: -6})
    # One run of `fit` alone has a Monte Carlo error of 0.02.
    runs = [infhs.fit(X, y, seed=k).signals for k in range(6)]
    expected, probability = runs[0], np.mean([x.probability for x in runs], axis=0)
    for ld in ({"ld": correlations(X)}, {"reference": X}):
        found = infhs.fine_map(z_scores(X, y), n=n, **ld)
        assert (found.mismatch, found.inflation, len(found.flagged)) == (0, 1, 0)
        assert_allclose(found.probability, probability, atol=0.05)
        lead = expected.probability.argmax()
        in_sds = expected.effect[lead] * X[:, lead].std() / y.std()
        assert_allclose(found.effect[lead], in_sds, rtol=0.05)


def rows_of(z, **ld):
    regression = regression_of(read_locus(LocusArguments(z, N, **ld), Team()), Team())
    return (
        regression,
        regression.data.design.block(slice(None), slice(None)),
        regression.data.observed.y,
    )


def test_own_ld_has_the_sufficient_statistics_of_the_genotypes():
    y = trait(X, EFFECTS)
    _, rows, outcome = rows_of(Z, ld=R)
    assert_allclose(rows.T @ rows, R, atol=1e-10)
    assert_allclose(outcome @ rows, np.sqrt(N - 1) * np.corrcoef(X.T, y)[-1, :-1], atol=1e-8)
    assert_allclose(outcome @ outcome, N - 1)


def test_a_flagged_z_is_integrated_out():
    z = np.where(np.arange(len(Z)) == 21, -Z, Z)
    regression, rows, outcome = rows_of(z, ld=R)
    assert regression.flagged.tolist() == [21]
    used = np.delete(np.arange(len(z)), 21)
    weights = np.linalg.solve(R[np.ix_(used, used)], R[used])
    assert_allclose(rows.T @ rows, R[used].T @ weights, atol=1e-8)
    assert_allclose(
        outcome @ rows, (z * np.sqrt((N - 1) / (N - 2 + z * z)))[used] @ weights, atol=1e-8
    )


def test_a_panels_axes_have_the_variance_that_is_expected_in_other_people():
    truth, panel = correlations(genotypes(20_000, 300)), genotypes(400, 300, seed=1)
    spectrum = spectrum_of_factor((panel - panel.mean(axis=0)) / panel.std(axis=0) / 20, Team())
    actual = np.einsum("ij,jk,ik->i", spectrum.axes, truth, spectrum.axes)
    thirds = np.array_split(np.argsort(spectrum.values), 3)
    assert actual[thirds[0]].sum() > 3 * spectrum.values[thirds[0]].sum()
    for part in thirds:
        assert_allclose(spectrum.in_other_people(400)[part].sum(), actual[part].sum(), rtol=0.15)


@pytest.mark.parametrize(
    "ld",
    [
        {"ld": R},
        {"ld": R.round(2)},
        {"ld": R.astype(np.float32)},
        {"ld": sparse.csr_array(R)},
        {"reference": PANEL},
        {"reference": PANEL.astype(np.int8)},
        {"reference": sparse.csc_array(PANEL)},
        {"reference": np.where(np.random.default_rng(0).random(PANEL.shape) < 0.01, np.nan, PANEL)},
        {"ld": correlations(PANEL), "reference_size": 450},
        {"reference": np.where(np.eye(*PANEL.shape), -9, PANEL)},
    ],
)
def test_every_form_of_ld_finds_the_causes(ld):
    found = infhs.fine_map(Z, n=N, **ld)
    assert holds_just(found.sets, EFFECTS)
    assert found.reason is None


@pytest.mark.filterwarnings("ignore:flagged")
def test_a_panel_that_is_passed_as_the_studys_own_is_seen_through():
    """A 95% set may be false once in twenty, so this takes twenty loci."""
    X, false = genotypes(N, 600), 0
    for seed in range(20):
        z, panel = z_scores(X, trait(X, {99: 25}, seed)), genotypes(450, 600, seed=seed + 1)
        with pytest.warns(UserWarning, match="fits the z-scores poorly"):
            first, *others = infhs.fine_map(z, n=N, ld=correlations(panel)).sets
        assert first.tolist() == [99]
        false += len(others)
    assert false <= 1


def test_a_rounded_matrix_that_is_indefinite_just_works():
    X = genotypes(300, 400)
    rounded = correlations(X).round(2)
    assert np.linalg.eigvalsh(rounded)[0] < -0.01
    assert holds_just(infhs.fine_map(z_scores(X, trait(X, {99: 10})), n=300, ld=rounded).sets, [99])


@pytest.mark.filterwarnings("ignore:flagged")
def test_a_panels_errors_make_no_false_sets_beside_strong_effects():
    X, true, sets = genotypes(N, 200), 0, 0
    for seed in range(12):
        causes = np.random.default_rng(seed).choice(200, 2, replace=False)
        z = z_scores(X, trait(X, dict(zip(causes, (30, -15), strict=True)), seed))
        found = infhs.fine_map(z, n=N, reference=genotypes(400, 200, seed=seed + 1)).sets
        true, sets = true + sum(np.isin(x, causes).any() for x in found), sets + len(found)
    assert true >= max(sets - 1, 21)


@either_ld
@pytest.mark.parametrize("wrong", [19, 21, 24, 58])
def test_a_wrong_flip_is_flagged_and_makes_no_set(ld, wrong):
    z = pd.Series(np.where(np.arange(len(Z)) == wrong, -Z, Z), NAMES)
    with pytest.warns(infhs.InputWarning, match=f"flagged 1 variant .'rs{wrong}'.*contradicts"):
        found = infhs.fine_map(z, n=N, **ld)
    assert found.flagged.tolist() == [wrong]
    assert holds_just(found.sets, EFFECTS)


@either_ld
@pytest.mark.filterwarnings("ignore:flagged", "ignore:the LD fits")
def test_variants_with_half_the_people_make_no_set(ld):
    y, some = trait(X, {20: 25}), np.arange(1, len(Z), 10)
    z, n = z_scores(X, y), np.full(len(Z), N)
    z[some], n[some] = z_scores(X[: N // 2, some], y[: N // 2]), N // 2
    assert holds_just(infhs.fine_map(z, n=N, **ld).sets, [20])
    told = infhs.fine_map(z, n=n, **ld)
    assert_array_equal(told.flagged, some)
    assert holds_just(told.sets, [20])


def test_near_copies_with_half_the_people_are_not_taken_for_a_wrong_matrix():
    """Nearly all their noise is then their own, as it is for a matrix in another order."""
    changed = np.random.default_rng(0).random((N, 300)) < 0.01
    X, some = np.where(changed, 1, np.repeat(genotypes(N, 6), 50, axis=1)), slice(1, None, 10)
    z = z_scores(X, y := trait(X, {20: 30}, seed=1))
    z[some] = z_scores(X[: N // 2, some], y[: N // 2])
    with pytest.warns(UserWarning, match="fits the z-scores poorly"):
        found = infhs.fine_map(z, n=N, ld=correlations(X))
    assert found.mismatch > 0.75
    assert holds_just(found.sets, [20])


@either_ld
def test_a_cause_without_neighbours_is_not_flagged(ld):
    study, panel = (
        np.column_stack([x, np.random.default_rng(0).binomial(2, 0.3, len(x))]) for x in (X, PANEL)
    )
    ld = {"ld": correlations(study)} if "ld" in ld else {"reference": panel}
    found = infhs.fine_map(z_scores(study, trait(study, {80: 25})), n=N, **ld)
    assert [x.tolist() for x in found.sets] == [[80]]


def test_a_z_from_fewer_people_has_its_own_noise():
    n = np.where(np.arange(len(Z)) % 7 == 0, 0.7 * N, N)
    regression = regression_of(read_locus(LocusArguments(Z, n, ld=R), Team()), Team())
    rows = regression.data.design.block(slice(None), slice(None))
    extra = np.diag(N / n - 1)
    assert regression.inflation == 1
    assert_allclose(rows.T @ rows, R @ np.linalg.solve(R + extra, R), atol=1e-6)


def test_a_variant_that_the_panel_mostly_lacks_is_flagged():
    panel = np.where((np.arange(450) < 300)[:, None] & (np.arange(80) == 21), np.nan, PANEL)
    with pytest.warns(infhs.InputWarning, match="of the panel's calls"):
        assert infhs.fine_map(Z, n=N, reference=panel).flagged.tolist() == [21]


@pytest.mark.parametrize("size", [1, 2, 3, 5, 8])
@pytest.mark.parametrize("seed", range(4))
def test_a_tiny_locus_gets_its_set(size, seed):
    near, Z = slice(20, 20 + size), z_scores(X, trait(X, {20: 9 + 7 * seed}, seed))
    for ld in ({"ld": R[near, near]}, {"reference": PANEL[:, near]}):
        assert holds_just(infhs.fine_map(Z[near], n=N, **ld).sets, [0])


@either_ld
def test_noise_gives_nothing(ld):
    found = infhs.fine_map(z_scores(X, trait(X, {0: 0})), n=N, **ld)
    assert (found.sets, found.reason) == ([], None)
    assert found.probability.max() < 0.3


def test_a_polygenic_locus_keeps_a_clear_signal_and_says_why_it_has_no_other():
    X, panel, reasons = genotypes(20_000, 600), genotypes(450, 600, seed=1)[:, ::3], 0
    for seed in range(4):
        small = dict(enumerate(np.random.default_rng(seed).normal(0, 0.6, 600)))
        z = z_scores(X[:, ::3], trait(X, small, seed))
        found = infhs.fine_map(z, n=len(X), reference=panel)
        assert (found.reason is not None) == (np.abs(z).max() > 5.4513 and not found.sets)
        reasons += "Many small effects" in found.summary()
        z = z_scores(X[:, ::3], trait(X, small | {300: 18}, seed))
        assert any(100 in x for x in infhs.fine_map(z, n=len(X), reference=panel).sets)
    assert reasons


def test_the_pivots_of_a_large_matrix_give_what_all_of_it_does(monkeypatch):
    base = genotypes(N, 60)
    changed = np.random.default_rng(0).random((N, 600)) < 0.002
    X = np.where(changed, 1, np.repeat(base, 10, axis=1))
    z, R = z_scores(X, trait(X, {123: 12, 400: 8})), correlations(X)
    whole = infhs.fine_map(z, n=N, ld=R)
    monkeypatch.setattr(pivots, "_FEWEST_PIVOTS", 200)
    factor = pivots.pivoted_factor(R, z)
    assert 200 <= len(factor.pivots) < 400
    assert_allclose(factor.rows[:, factor.pivots].T @ factor.rows, R[factor.pivots], atol=1e-9)
    assert_allclose(infhs.fine_map(z, n=N, ld=R).probability, whole.probability, atol=0.05)


def test_names_find_the_variants_in_a_larger_table():
    expected = infhs.fine_map(Z[10:70], n=N, reference=PANEL[:, 10:70])
    z = pd.Series(Z, NAMES)[10:70]
    found = infhs.fine_map(z, n=N, reference=pd.DataFrame(PANEL, columns=NAMES).iloc[:, ::-1])
    assert_allclose(found.probability, expected.probability, atol=0.03)
    assert found.select().selected_names[0] == "rs20"
    shuffled = pd.DataFrame(R, NAMES, NAMES).iloc[::-1, ::-1]
    assert holds_just(infhs.fine_map(z, n=N, ld=shuffled).sets, [10, 47])


def test_the_result_is_the_same_on_any_threads_and_is_kept_whole(tmp_path):
    codata = {"marked": np.isin(np.arange(len(Z)), [3, 20, 57])}
    found, other = (infhs.fine_map(Z, codata, n=N, reference=PANEL, n_threads=k) for k in (1, 3))
    found.save(tmp_path / "locus.npz")
    for copy in (
        other,
        infhs.load(tmp_path / "locus.npz", infhs.Signals),
        pickle.loads(pickle.dumps(found)),
    ):
        assert_array_equal(copy.probability, found.probability)
        assert copy.summary() == found.summary()
        assert_array_equal(copy.prior.gamma, found.prior.gamma)
    assert found.prior.gamma[0] > 0
