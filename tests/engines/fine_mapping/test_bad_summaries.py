"""What `fine_map` refuses, and what it warns of."""

import numpy as np
import pandas as pd
import pytest

import infhs
from association import correlations, genotypes, holds_just, trait, z_scores

N, P = 5000, 200
X, PANEL = genotypes(N, P), genotypes(450, P, seed=1)
Z, R = z_scores(X, trait(X, {20: 14})), correlations(X)
ORDER, NAMES = np.random.default_rng(0).permutation(P), [f"rs{j}" for j in range(P)]


def changed(values, at, value):
    values = values.copy()
    values[at] = value
    return values


FAULTS = {
    "holds r²": {"ld": R**2},
    "so it holds r²": {"ld": (R**2).round(2)},
    "holds r² or .r.": {"ld": np.abs(R)},
    "not symmetric": {"ld": np.tril(R)},
    "not symmetric: row 3, column 9": {"ld": changed(R, (3, 9), 0)},
    "does not follow the LD at all": {"ld": R[np.ix_(ORDER, ORDER)]},
    "in the same order and count": {"reference": PANEL[:, ORDER]},
    "count the same alleles": {"ld": R, "z": Z * np.where(ORDER % 2, 1, -1)},
    "every z has the same sign": {"ld": R, "z": np.abs(Z)},
    "but is a str": {"ld": "locus.ld"},
    "z has 200 variants, but ld has 199": {"ld": R[1:, 1:]},
    "needs a row for each person": {"reference": PANEL.T},
    "must be a square matrix": {"ld": PANEL},
    "on its diagonal": {"ld": np.cov(X.T)},
    "no correlation matrix": {"ld": np.where(np.abs(R) > 0.5, np.sign(R), 0)},
    "missing or infinite value at row 3, column 9": {"ld": changed(R, ([3, 9], [9, 3]), np.nan)},
    "rows in another order": {"ld": pd.DataFrame(R, NAMES, NAMES)[::-1]},
    "ld lacks 1 of the 200": {
        "z": pd.Series(Z, NAMES),
        "ld": pd.DataFrame(R, NAMES, NAMES).iloc[1:, 1:],
    },
    "which is the number of variants": {"ld": R, "n": P},
    "n must be the number of people": {"ld": R, "n": -5},
    "one for each of the 200": {"ld": R, "n": [N, N]},
    "z is missing or infinite for 1 variant": {"ld": R, "z": changed(Z, 5, np.nan)},
    "pass one of ld": {},
    "a panel's genotypes": {"ld": R, "reference": PANEL},
    "missing .NaN. or infinite": {"reference": changed(PANEL, (0, 0), np.inf)},
    "reference_size must be": {"ld": R, "reference_size": 0},
    "level must": {"ld": R, "level": 95},
}


@pytest.mark.parametrize("said", FAULTS)
def test_bad_input_is_refused_with_its_cause(said):
    with pytest.raises(ValueError, match=said):
        infhs.fine_map(**{"z": Z, "n": N} | FAULTS[said])


def test_a_matrix_from_a_formula_needs_no_negative_value():
    ld = 0.9 ** np.abs(np.subtract.outer(np.arange(P), np.arange(P)))
    z = np.random.default_rng(0).multivariate_normal(10 * ld[50], ld)
    for matrix in (ld, ld.round(3)):
        assert holds_just(infhs.fine_map(z, n=N, ld=matrix).sets, [50])


def test_as_many_people_as_variants_can_be_meant():
    assert infhs.fine_map(
        z_scores(X[:P], X[:P, 7] + X[P : 2 * P, 0]), n=[P] * P, ld=correlations(X[:P])
    ).sets


@pytest.mark.filterwarnings("ignore:flagged")
def test_a_panel_of_another_population_warns():
    rng = np.random.default_rng(0)
    other = np.where(rng.random(P) < 0.12, rng.permuted(PANEL, axis=0), PANEL)
    other[:, 1::8] = other[:, ::8]
    with pytest.warns(UserWarning, match="the LD fits the z-scores poorly"):
        assert infhs.fine_map(Z, n=N, reference=other).fits_poorly


@pytest.mark.parametrize("as_matrix", [False, True])
def test_a_variant_that_does_not_vary_is_left_out_and_a_lead_is_named(as_matrix):
    def fine_map(constant):
        with np.errstate(all="ignore"):
            panel = changed(PANEL, (slice(None), constant), 0)
            ld = (
                {"ld": correlations(panel), "reference_size": 450}
                if as_matrix
                else {"reference": panel}
            )
        return infhs.fine_map(pd.Series(Z, NAMES), n=N, **ld)

    with pytest.warns(infhs.InputWarning, match="left out 1 variant without LD.*'rs0'"):
        found = fine_map(0)
    assert found.probability[0] == 0
    assert holds_just(found.sets, [20])
    with pytest.warns(infhs.InputWarning), pytest.warns(UserWarning, match="lead variant 'rs20'"):
        fine_map(20)
