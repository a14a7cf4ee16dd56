"""Two columns can hold the same identifiers in different orders, and only one is the rows' own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import infhs

FIT = "fit features outcome --target level --codata codata --method ep --out out"


def with_proxies(codata, name):
    return (
        codata.rename_axis(name)
        .reset_index()
        .assign(proxy=np.roll(codata.index, 1))[["proxy", name, *codata]]
    )


@pytest.fixture
def gamma(run, quick_report):
    def fitted(line=FIT):
        code, _, err = run(line)
        assert code == 0, err
        return infhs.load("out/model.npz").gamma, err

    return fitted


def test_the_column_that_is_named_as_identifiers_is_taken(gamma, frames):
    expected = gamma()[0]
    with_proxies(frames["codata"], "probe_id").to_csv("codata", index=False)
    found, err = gamma()
    assert_allclose(found, expected)
    assert "different orders" not in err


def test_a_note_says_which_was_taken_if_no_name_does(gamma, frames):
    expected = gamma()[0]
    with_proxies(frames["codata"], "gene").to_csv("codata", index=False)
    assert "matched by 'proxy'; if that is wrong, use --id-column" in gamma()[1]
    assert_allclose(gamma(f"{FIT} --id-column gene")[0], expected)


@pytest.mark.parametrize(("name", "is_noted"), [("id", False), ("gene", True)])
def test_ranks_are_not_taken_for_numbered_features_in_silence(gamma, frames, name, is_noted):
    numbers = dict(zip(frames["features"], range(1, 13), strict=True))
    frames["features"].rename(columns=numbers).to_csv("features")
    codata = frames["codata"].rename(numbers).rename_axis(name).reset_index()
    codata.to_csv("codata", index=False)
    expected = gamma(f"{FIT} --codata-columns region,p")[0]
    codata.insert(0, "rank", range(1, 13))
    codata.to_csv("codata", index=False)
    found, err = gamma(f"{FIT} --codata-columns region,p")
    assert ("different orders" in err) == is_noted
    assert np.allclose(found, expected) != is_noted


@pytest.mark.filterwarnings("ignore:.*annotation")
def test_the_same_holds_for_a_data_frame(frames):
    X, y, codata = frames["features"], frames["outcome"]["level"], frames["codata"]
    expected = infhs.fit_ep(X, y, codata).gamma
    assert_allclose(infhs.fit_ep(X, y, with_proxies(codata, "id")).gamma, expected)
    with pytest.warns(infhs.InputWarning, match="make the right one the index"):
        infhs.fit_ep(X, y, with_proxies(codata, "gene"))


def test_bcftools_numbers_the_names_in_its_header(gamma, frames):
    expected = gamma()[0]
    codata = frames["codata"].reset_index()
    codata.columns = ["# [1]ID", "[2]region", "[3]p"]
    codata.to_csv("codata", sep="\t", index=False)
    assert_allclose(gamma()[0], expected)
    assert {"p", "region=île"} <= set(infhs.load("out/model.npz").codata_names)
