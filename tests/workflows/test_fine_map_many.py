"""Many loci, and the annotations that they share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.special import softmax

import infhs
from association import correlations, genotypes

P, FOLD = 40, 12
LD = correlations(np.repeat(genotypes(3000, P // 4), 4, axis=1))  # in groups of four copies
COMMON = {"n": 50_000, "ld": LD, "n_jobs": 1}


def locus(seed):
    rng = np.random.default_rng(seed)
    marked = rng.random(P) < 0.15
    cause = rng.choice(P, p=FOLD**marked / np.sum(FOLD**marked))
    z = rng.multivariate_normal(15 * LD[cause], LD, method="eigh")
    return cause, {"z": z, "codata": {"marked": marked, "useless": rng.random(P) < 0.5}}


CAUSES, LOCI = zip(*map(locus, range(60)), strict=True)


@pytest.fixture(scope="module")
def study():
    return infhs.fine_map_many((x for x in LOCI), **COMMON)


def test_the_enrichments_are_learned_and_tell_copies_apart(study):
    """A z of 15 shows the cause's group for certain, so the likelihood has a closed form."""
    Z = np.array([np.column_stack(list(x["codata"].values())) for x in LOCI])
    in_group = np.arange(P) // 4 == np.array(CAUSES)[:, None] // 4
    best = minimize(
        lambda x: -np.log(np.sum(softmax(Z @ x, axis=1) * in_group, axis=1)).sum(), [0, 0]
    )
    sd, table = np.sqrt(best.hess_inv.diagonal()), study.codata_table()
    assert (np.abs(study.gamma - best.x) < sd).all()
    assert_allclose(study.gamma_sd, sd, rtol=0.35)
    assert 3 < table["fold_lower"][0] < FOLD < table["fold_upper"][0]
    at_causes = [x.probability[j] for x, j in zip(study.results.values(), CAUSES, strict=True)]
    assert np.mean(at_causes) > 0.45  # where four copies would have a quarter each


def test_a_saved_prior_serves_another_locus_and_study(study, tmp_path):
    study.prior.save(tmp_path / "prior.npz")
    prior = infhs.load(tmp_path / "prior.npz", infhs.SharedPrior)
    alone = infhs.fine_map(**LOCI[0], n=50_000, ld=LD, prior=prior)
    assert_array_equal(alone.probability, study.results[0].probability)
    again = infhs.fine_map_many([("first", LOCI[0])], prior=prior, **COMMON)
    assert_array_equal(again.results["first"].probability, alone.probability)
    assert again.prior is prior
    with pytest.raises(ValueError, match="need the co-data 'marked', 'useless'"):
        infhs.fine_map(LOCI[0]["z"], n=50_000, ld=LD, prior=prior)


def test_a_failing_locus_costs_only_itself_and_a_run_resumes(tmp_path):
    loci = dict(zip("abc", LOCI, strict=False)) | {"bad": LOCI[3] | {"ld": LD[1:]}}
    runs = []
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="1 of 4 fits failed.*'bad'.*square"):
            runs.append(infhs.fine_map_many(loci, out=tmp_path, **COMMON))
    assert [x.resumed for x in runs] == [(), ("a", "b", "c")]
    assert_array_equal(*(x.results["b"].probability for x in runs))
    assert_array_equal(*(x.gamma for x in runs))


def test_loci_without_annotations_have_nothing_to_share():
    found = infhs.fine_map_many({"a": {"z": LOCI[0]["z"], "seed": 3, "level": 0.5}}, **COMMON)
    expected = infhs.fine_map(LOCI[0]["z"], n=50_000, ld=LD, seed=3)
    assert_array_equal(found.results["a"].probability, expected.probability)
    assert (found.prior, found.results["a"].level) == (None, 0.5)


def test_a_locus_can_bring_its_own_form_of_ld():
    panel = np.repeat(genotypes(400, P // 4, seed=1), 4, axis=1)
    assert infhs.fine_map_many([{"z": LOCI[0]["z"], "reference": panel}], **COMMON).results[0].sets


@pytest.mark.slow
def test_workers_give_what_one_process_does():
    alone, shared = (infhs.fine_map_many(LOCI[:6], **COMMON | {"n_jobs": k}) for k in (1, 2))
    assert_allclose(alone.gamma, shared.gamma, rtol=1e-12)
    assert_array_equal(alone.results[5].probability, shared.results[5].probability)


@pytest.mark.parametrize(
    ("loci", "said"), [([LD[0]], "must be a dict"), ([{"z": LD[0], "R": LD}], "'R', which is no")]
)
def test_a_locus_in_another_form_is_refused(loci, said):
    with pytest.raises(TypeError, match=said):
        infhs.fine_map_many(loci, **COMMON)
