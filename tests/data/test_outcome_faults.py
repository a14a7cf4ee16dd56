"""Outcomes that are easily misread."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV

import infhs
from infhs._models.families import FAMILIES
from infhs._support.reporting import collecting_warnings

EVENT, TIME = np.arange(24) % 3 > 0, np.random.default_rng(0).integers(20, 900, 24)


def events(name, labels):
    cox, y = FAMILIES["cox"], pd.DataFrame({"time": TIME, name: np.array(labels)[EVENT * 1]})
    with collecting_warnings() as warnings:
        return cox.read(cox.columns(y), None).event, " ".join(map(str, warnings))


@pytest.mark.parametrize(
    "labels",
    [
        ("Not Progressed", "Progressed"),
        ("non-relapse", "relapse"),
        ("NonRelapse", "Relapse"),
        ("without recurrence", "with recurrence"),
        ("never relapsed", "relapsed"),
        ("metastasis negative", "metastasis positive"),
        ("event-free", "event"),
        ("censored", "uncensored"),
        ("alive", "not alive"),
        ("alive, no relapse", "dead"),
        ("no", "yes"),
    ],
)
def test_a_negated_label_means_the_opposite(labels):
    assert_array_equal(events("status", labels)[0], EVENT)


@pytest.mark.parametrize(
    "labels", [("relapse unlikely", "relapse"), ("alive", "dead without relapse"), ("not", "dead")]
)
def test_a_doubtful_label_is_refused(labels):
    with pytest.raises(ValueError, match="code it as 1 for an event"):
        events("status", labels)


@pytest.mark.parametrize(
    ("name", "labels"),
    [("CNSR", (1, 0)), ("CNSR", (2, 0)), ("is_censored", (True, False)), ("Alive", ("yes", "no"))],
)
def test_a_name_can_say_that_one_is_censored(name, labels):
    found, said = events(name, labels)
    assert_array_equal(found, EVENT)
    assert "is read as censored" in said


@pytest.mark.parametrize(
    ("name", "labels", "is_noted"),
    [("cens", (0, 1), True), ("censored", ("alive", "dead"), False), ("dead", (0, 1), False)],
)
def test_other_names_do_not(name, labels, is_noted):
    found, said = events(name, labels)
    assert_array_equal(found, EVENT)
    assert bool(said) == is_noted


@pytest.fixture
def clinical(run, frames, quick_report):
    def fit(flags, **columns):
        pd.DataFrame(columns, frames["features"].index).to_csv("clinical")
        return run(f"fit features clinical --method ep --out out {flags}")

    return fit


@pytest.mark.parametrize(
    "flags", ["--event vital_status", "--drop-incomplete", "--event vital_status --drop-incomplete"]
)
def test_those_who_lived_are_never_dropped(clinical, frames, flags):
    columns = {
        "vital_status": np.where(EVENT, "Dead", "Alive"),
        "days_to_birth": -TIME,
        "days_to_death": np.where(EVENT, TIME, np.nan),
        "days_to_last_follow_up": np.where(EVENT, np.nan, TIME),
    }
    code, _, err = clinical(f"--target days_to_death {flags}", **columns)
    assert code == 1
    assert "drop" not in err
    advice = err.split("; pass ")[1].split(",")[0]
    assert clinical(f"--target days_to_death {flags} {advice}", **columns)[0] == 0
    expected = infhs.fit_ep(frames["features"], (TIME, EVENT), family="cox")
    assert_allclose(infhs.load("out/model.npz").coef, expected.coef, atol=1e-9)
    with pytest.raises(ValueError, match="missing for 8 of the 8 samples that are censored"):
        infhs.fit_ep(frames["features"], (columns["days_to_death"], EVENT), family="cox")


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d%b%Y", "%Y%m%d", None])
def test_dates_are_no_times(clinical, frames, form):
    dates = pd.Timestamp("2010-01-01") + pd.to_timedelta(TIME, "D")
    dates = dates.strftime(form) if form else dates
    err = clinical("--target seen --event dead", seen=dates, dead=EVENT, entry_date="2009-01-01")[2]
    assert "holds dates" in err
    assert "days since entry_date" in err
    with pytest.raises(ValueError, match="holds dates"):
        infhs.fit_ep(frames["features"], {"time": dates, "event": EVENT}, family="cox")


def test_a_few_whole_numbers_are_noted_unless_the_family_is_named(clinical, frames):
    X, y = frames["features"], np.arange(24) % 3 + 1
    assert "3 whole values" in clinical("", grade=y)[2]
    assert clinical("--family gaussian", grade=y)[::2] == (0, "")
    with pytest.warns(infhs.InputWarning, match="'multinomial'"):
        assert type(infhs.fit_ep(X, y).family) is str
    infhs.fit_ep(X, y, family="gaussian")


def test_a_stray_code_is_noted(clinical, frames):
    age, level = np.append(np.linspace(40, 80, 23).round(), 999), np.sin(np.arange(24))
    err = clinical("--target level --covariates age", level=level, age=age)[2]
    assert "('s23')" in err
    assert "--missing 999" in err
    with pytest.warns(infhs.InputWarning, match="has 999 in 1 row"):
        infhs.fit_ep(frames["features"], level, covariates=age)
    infhs.fit_ep(frames["features"], level, covariates=age.clip(max=99))


@pytest.mark.parametrize("sign", [1, -1])
def test_heavy_tails_warn_of_a_floor_or_a_ceiling(frames, sign):
    y = sign * np.maximum(frames["features"]["g1"], 0.5)
    with collecting_warnings() as warnings:
        infhs.fit_ep(frames["features"], y, family="student", max_iter=5)
    assert "as at a floor" in str(warnings[0])


def test_a_count_is_scored_with_its_offset_also_in_a_search():
    rng = np.random.default_rng(0)
    X, offset = rng.normal(size=(90, 8)), np.log(rng.uniform(10, 1000, 90))
    y = rng.poisson(np.exp(offset - 3 + X[:, 0] / 2))
    model = infhs.InfHSRegressor(method="ep", family="poisson").fit(X, y, offset=offset)
    assert model.score(X, y, offset=offset) == r2_score(y, model.predict(X, offset=offset)) > 0.9
    with pytest.warns(UserWarning, match="compares counts with rates"):
        model.score(X, y)
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(model, {"standardize": [True]}, cv=2).fit(X, y, offset=offset)
    assert search.best_score_ > 0.85
    infhs.cross_validate(X, y, family="poisson", offset=offset, method="ep", folds=2)
