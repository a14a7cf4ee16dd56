"""Every warning that the docs list, through every entry point that can meet its cause."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from entry_points import (
    COMMAND_FITS,
    FITS,
    LIBRARY_FITS,
    PREDICTIONS,
    Data,
    command,
    fitted_estimator,
    said_by,
    write_qtl_study,
    write_study,
)
from scipy import stats

import infhs

N, P = 60, 40
QTL = {name for name in FITS if "qtl" in name}
pytestmark = pytest.mark.usefixtures("in_empty_folder")


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch, quick_report):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("infhs._cli.qtl.report.picture", lambda *_: "")


@pytest.fixture(scope="module")
def clean():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.binomial(2, 0.35, (N, P)) * 1.0).add_prefix("rs").add_prefix("s", axis=0)
    return Data(X, (X["rs7"] + rng.normal(size=N)).rename("level"))


def noise(*shape):
    return np.random.default_rng(1).normal(size=shape)


def first_as(values, value):
    return values.mask(np.arange(len(values)) == 0, value)


def with_covariate(data, values):
    return data.but(covariates=pd.DataFrame({"age": values}, data.y.index))


def labels(data, *names):
    return pd.Series(np.resize(names, N), data.y.index, name="group")


def survival(data, event="event"):
    y = pd.DataFrame({"time": np.exp(data.y), event: np.arange(N) % 2})
    return data.but(y=y).using(family="cox")


def own_p_values(data):
    p = stats.pearsonr(data.X, data.y.to_numpy()[:, None]).pvalue
    return data.but(codata=pd.DataFrame({"earlier": p}, data.X.columns))


def adjusted_p_values(data):
    return with_covariate(own_p_values(data), noise(N)).but(y=data.y + 10 * noise(N))


def raw_counts(data):
    depth = np.exp(noise(N, 1) / 2)
    return data.but(X=data.X * 0 + np.random.default_rng(0).poisson(50 * depth, (N, P)))


def with_gaps(data, absent):
    return data.but(X=data.X.assign(rs3=data.X["rs3"].mask(absent))).using(impute="mean")


def numbered_in_another_order(data):
    y = data.y.reset_index(drop=True)
    return data.but(X=data.X.reset_index(drop=True), y=y[::-1])


def overdispersed(data):
    counts = np.exp(3 + noise(N)).round()
    return data.but(y=data.y * 0 + counts).using(family="poisson")


def one_wild_count(data):
    counts = data.y * 0 + 20 + np.arange(N) % 3
    return data.but(y=first_as(counts, 60)).using(family="poisson")


class Fault(NamedTuple):
    documented: tuple[str, ...]  # words of each sentence or row of the docs that promises it
    said: str
    spoil: Callable[[Data], Data]
    beyond: frozenset | set = frozenset()  # the entry points that cannot meet it


FAULTS = {
    "own p-values": Fault(
        ("co-data that follows these samples' own",), "'earlier' follows these very", own_p_values
    ),
    "adjusted p-values": Fault((), "'earlier' follows these very", adjusted_p_values),
    "raw counts": Fault(("raw counts whose totals",), "looks like raw counts", raw_counts, QTL),
    "copy of y": Fault(
        ("a feature that equals the outcome",),
        "'rs3' equals the outcome",
        lambda x: x.but(y=np.exp(x.X["rs3"]).rename("level")),
    ),
    "repeated sample": Fault(
        ("samples with the same features",),
        "'s0' and 's5' have the same features",
        lambda x: x.but(X=x.X.iloc[[5, *range(1, N)]].set_axis(x.X.index)),
    ),
    "telling gaps": Fault(
        ("gaps that follow the outcome",),
        "whether 'rs3' is missing follows the outcome",
        lambda x: with_gaps(x, x.y < x.y.median()),
    ),
    "filled in": Fault(
        ("how much of X was filled in",),
        "filled in 2 missing values",
        lambda x: with_gaps(x, np.arange(N) < 2),
    ),
    "outlier": Fault(
        ("A Gaussian fit warns of outliers",), "1 outlier", lambda x: x.but(y=first_as(x.y, 40))
    ),
    "low code in y": Fault(
        ("a value that lies apart from the rest",),
        "-999.* code for a missing value",
        lambda x: x.but(y=first_as(x.y, -999)),
        {"infhs fit", "infhs cv"},  # it is missing there, and so an error
    ),
    "low code in a covariate": Fault(
        (),
        "-999.* code for a missing value",
        lambda x: with_covariate(x, [-999, *range(1, N)]),
        set(COMMAND_FITS),
    ),
    "high code in y": Fault(
        ("such as an age of 999",),
        "999.* code for a missing",
        lambda x: x.but(y=first_as(x.y, 999)),
    ),
    "high code in a covariate": Fault(
        (), "999.* code for a missing", lambda x: with_covariate(x, [999, *range(1, N)])
    ),
    "few whole numbers": Fault(
        ("a few whole numbers",),
        "just 4 whole values",
        lambda x: x.but(y=x.y.round().clip(-1, 2)),
        {"estimator"},  # whose class names the family
    ),
    "lone covariate": Fault(
        ("label that one sample alone has",),
        r"'male\.' in one sample alone",
        lambda x: with_covariate(x, first_as(labels(x, "male", "female"), "male.")),
    ),
    "lone stratum": Fault(
        (),
        r"'north\.' in one sample alone",
        lambda x: survival(x).using(strata=first_as(labels(x, "north", "south"), "north.")),
    ),
    "lone class of three": Fault(
        (),
        r"'case\.' in one sample alone",
        lambda x: x.but(y=first_as(labels(x, "case", "control"), "case.")).using(
            family="multinomial"
        ),
        {"fit_ep", "cross_validate", *COMMAND_FITS},  # they refuse it
    ),
    "lone class of two": Fault(
        (),
        "'case' in one sample alone",
        lambda x: x.but(y=first_as(labels(x, "control"), "case")).using(family="probit"),
        {"cross_validate", "infhs cv"},  # they refuse it
    ),
    "censoring flag": Fault(
        ("a column named like `CNSR`",), "read as censored", partial(survival, event="CNSR")
    ),
    "numbered rows": Fault(
        ("Integer labels may be mere row numbers",),
        "rows are matched by position",
        numbered_in_another_order,
        set(COMMAND_FITS),  # which join tables by their identifiers
    ),
    "unnamed X": Fault(
        ("named co-data, unnamed X",),
        "matched by position",
        lambda x: x.but(X=x.X.to_numpy(), codata=pd.DataFrame({"z": noise(P)}, x.X.columns)),
        set(COMMAND_FITS),  # whose tables have headers
    ),
    "overdispersion": Fault(
        ("than Poisson noise allows", "can give the same warning"), "overdispersed", overdispersed
    ),
    "wild count": Fault(
        ("warns of an outlier, and names",), "1 outlier: the count 60", one_wild_count
    ),
    "floor": Fault(
        ("If most of y lies at one value",),
        "as at a floor",
        lambda x: x.but(y=x.y.clip(x.y.quantile(0.7))).using(family="student"),
    ),
    "too few sweeps": Fault(
        ("If it does not converge it warns", "A fit that did not converge"),
        "did not converge",
        lambda x: x.using(max_iter=2),
        {"fit_gibbs", *QTL},  # which have no such setting
    ),
}


def can_fit(entry, data):
    engine = {"fit_vb": "vb", "fit_gibbs": "gibbs"}.get(entry, "ep")
    return data.family.name == "gaussian" if entry in QTL else engine in data.family.engines


@pytest.mark.slow
@pytest.mark.parametrize("name", FAULTS)
def test_every_fit_warns(clean, name, tmp_path, monkeypatch):
    fault, silent = FAULTS[name], {}
    data = fault.spoil(clean)
    for entry in (x for x in FITS if x not in fault.beyond and can_fit(x, data)):
        (tmp_path / entry).mkdir()
        monkeypatch.chdir(tmp_path / entry)
        if not re.search(fault.said, said := FITS[entry](data)):
            silent[entry] = said
    assert not silent


@pytest.mark.slow
@pytest.mark.parametrize("entry", [x for x in FITS if x != "fit_gibbs"])
def test_clean_data_get_no_warning(clean, entry):
    codata = pd.DataFrame({"z": noise(P)}, clean.X.columns)
    assert FITS[entry](with_covariate(clean, noise(N)).but(codata=codata)) == ""


NEW_FAULTS = {
    "swapped": Fault(("the two swapped",), "taken from 2", lambda x: x.but(alleles=("G", "A"))),
    "uncalled": Fault(
        ("rests mostly on missing calls",),
        "weight of 1 prediction is on missing calls.* for 's0'",
        lambda x: x.but(X=x.X.assign(rs7=first_as(x.X["rs7"], np.nan))),
    ),
    "strand": Fault(("the other strand",), "other strand", lambda x: x.but(alleles=("T", "C"))),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the chains have not converged")
@pytest.mark.parametrize("entry", PREDICTIONS)
@pytest.mark.parametrize("name", NEW_FAULTS)
def test_every_prediction_warns(clean, name, entry):
    fault = NEW_FAULTS[name]
    assert re.search(fault.said, PREDICTIONS[entry](clean.using(impute="mean"), fault.spoil(clean)))


def far_outside(data):
    return data.X.assign(rs7=first_as(data.X["rs7"], 1e4))


def wild_in_a_command(flags):
    def predict(data):
        command(f"fit {write_study(data)} --folds 0 --out out {flags}")
        far_outside(data).to_csv("new.csv")
        return command("predict out new.csv --out predicted.csv")

    return predict


def wild(train):
    return lambda data: said_by(train(data).predict, far_outside(data))


def saved(data, **options):
    infhs.fit(data.X, data.y).save("model.npz", **options)
    return infhs.load("model.npz")


def unsettled_search(entry, **options):
    def fit(data):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("infhs._engines.spike_slab.sampler.Chains.converged", False, raising=True)
            return FITS[entry](data.using(**options))

    return fit


def short_chains(entry):
    settings = {"draws": 10, "warmup": 0, "chains": 2}
    return lambda data: FITS[entry](data.using(method="gibbs", **settings))


def scored_without(name, spoil):
    def score(data):
        data = spoil(data)
        return said_by(fitted_estimator(data).score, data.X, data.y)

    return score


def on_files(edit, entry):
    """The edit is of the table with the covariates."""

    def run(data):
        data = with_covariate(data, labels(data, "male", "fémale"))
        is_qtl = entry == "qtl"
        line = write_qtl_study(data) if is_qtl else f"{entry} {write_study(data)} --folds 2"
        path = Path("given-covariates.csv" if is_qtl else "y.csv")
        path.write_bytes(edit(path.read_text(encoding="utf-8")))
        return command(f"{line} --out out")

    return run


def with_proxies(entry):
    def run(data):
        names = data.X.columns.to_numpy()
        codata = pd.DataFrame(
            {"proxy": np.roll(names, 1), "kind": np.arange(len(names)) % 2}, names
        )
        data, is_qtl = data.but(codata=codata), entry == "qtl"
        line = write_qtl_study(data) if is_qtl else f"{entry} {write_study(data)} --folds 2"
        return command(f"{line} --out out")

    return run


def by_row_numbers(entry):
    def run(data):
        data = data.but(**{k: getattr(data, k).set_axis(range(1, N + 1)) for k in "Xy"})
        return command(f"{entry} {write_study(data)} --folds 2 --out out")

    return run


def without_event(entry):
    def run(data):
        arguments = write_study(survival(data, "status")).partition(" --event")[0]
        return command(f"{entry} {arguments} --folds 2 --out out")

    return run


def without_training_data(data):
    data = data.but(X=data.X[: P // 2], y=data.y[: P // 2])  # only a wide fit needs them
    command(f"fit {write_study(data)} --folds 0 --without-training-data --out out")
    return command("predict out X.csv --out predicted.csv")


def on_a_vcf(old, new):
    """Through all that reads one, after an edit of its text."""

    def edited(data):
        path = Path(data.write_genotypes("edited.vcf", dosages=False)).resolve()
        path.write_text(re.sub(old, new, path.read_text()))
        return path

    def predict_command(data):
        FITS["infhs qtl"](data)
        return command(f"predict out {edited(data)} --out new.csv")

    def fit_command(data):
        return command(f"fit {write_study(data).replace('X.csv', str(edited(data)))} --out out")

    return {
        **{x: lambda data, x=x: FITS[x](data.but(X=edited(data))) for x in READING_PATHS},
        "predict": lambda data: said_by(infhs.fit(data.X, data.y).predict, edited(data)),
        "infhs fit": fit_command,
        "infhs predict": predict_command,
        "infhs qtl": lambda data: command(
            write_qtl_study(data).replace("g.bed", str(edited(data))) + " --out out"
        ),
    }


def mirrored_indels(data):
    """Without identifiers, and with the alleles of half the SNPs swapped in the new file."""
    line = write_qtl_study(data, "g.vcf")
    text = re.sub(r"\trs\d+", "\t.", Path("g.vcf").read_text())
    text = text.replace("\t7000\t.\tG\tA", "\t8000\t.\tAT\tA")
    text = text.replace("\t8000\t.\tG\tA", "\t8000\t.\tA\tAT")
    Path("g.vcf").write_text(text)
    Path("new.vcf").write_text(text.replace("\tG\tA", "\tA\tG", P // 2))
    command(f"{line} --out out")
    return command("predict out new.vcf --out new.csv")


def other_strata(data):
    y, strata = survival(data).y, labels(data, "north", "south")
    result = infhs.fit(data.X, y, family="cox", strata={"site": strata})
    return said_by(result.predict_survival, data.X, [1], strata={"group": strata})


def other_strata_in_a_command(data):
    strata = labels(data, "north", "south")
    command(f"fit {write_study(survival(data).using(strata=strata))} --folds 0 --out out")
    strata.to_csv("new.csv")
    return command("predict out X.csv --covariates new.csv --strata group --times 1 --out p.csv")


def panel_without(spoil):
    def said(data):
        data = spoil(data)
        result = infhs.fit_ep(data.X, data.y, **data.options)
        return said_by(infhs.select_dss, result, data.X[::-1])

    return said


def late_entry(data):
    return survival(data).using(entry=np.asarray(survival(data).y)[:, 0] / 9)


def in_groups(data):
    data.X.to_csv("X.csv")
    data.y.to_frame("level").assign(patient=np.arange(N) // 2).to_csv("y.csv")
    return command("fit X.csv y.csv --target level --groups patient --folds 0 --out out")


READING_PATHS = [x for x in LIBRARY_FITS if x != "fit_many sharing"]
KEEPING_ALL = {"selection": "threshold", "threshold": 1e-6, "method": "vb"}
SELECTING = ("cross_validate", "fit_many of problems", "estimator", "infhs fit", "infhs cv")
SEARCHING = [x for x in FITS if x not in ("fit_ep", "fit_vb", "fit_gibbs", "fit_many on workers")]
# These belong to some entry points only. Each has what the docs and the warning say, and those.
OTHERS = {
    "wild": (
        "warns of such a prediction",
        "is wild, as its 'rs7'",
        {
            **{
                f.__name__: wild(lambda x, f=f: f(x.X, x.y))
                for f in (infhs.fit, infhs.fit_ep, infhs.fit_vb)
            },
            "saved": wild(saved),
            "saved without data": wild(partial(saved, training_data=False)),
            "estimator": wild(fitted_estimator),
            "fit_many": wild(lambda x: infhs.fit_many([(x.X, x.y)], n_jobs=1).results[0]),
            "infhs predict": wild_in_a_command(""),
            "infhs predict without data": wild_in_a_command("--without-training-data"),
        },
    ),
    "search": (
        "until they agree",
        "did not converge",
        {x: unsettled_search(x) for x in SEARCHING}
        | {f"{x} after EP": unsettled_search(x, method="ep", selection="fdr") for x in SELECTING},
    ),
    "short chains": (
        "Only then does it warn",
        "not converge",
        {"fit_gibbs": LIBRARY_FITS["fit_gibbs"]} | {x: short_chains(x) for x in SELECTING},
    ),
    "threshold": (
        "warns if that is all of them",
        "keeps every feature",
        {
            "select_threshold": lambda x: said_by(
                infhs.select_threshold, infhs.fit_vb(x.X, x.y), 1e-6
            )
        }
        | {x: lambda data, x=x: FITS[x](data.using(**KEEPING_ALL)) for x in SELECTING},
    ),
    "panel": (
        "it warns if they are missing",
        "so pass (strata|offset)=|late entry is unknown",
        {
            "entry": panel_without(late_entry),
            "strata": panel_without(lambda x: survival(x).using(strata=labels(x, 1, 2))),
            "offset": panel_without(
                lambda x: overdispersed(x).using(offset=np.log(overdispersed(x).y + 1))
            ),
        },
    ),
    "groups": (
        "`fit` warns that its findings",
        "take the samples as independent",
        {"infhs fit": in_groups},
    ),
    "score": (
        "A score that lacks what the fit had",
        "this score has none",
        {
            "strata": scored_without("strata", lambda x: survival(x).using(strata=labels(x, 1, 2))),
            "offset": scored_without(
                "offset", lambda x: overdispersed(x).using(offset=np.log(overdispersed(x).y + 1))
            ),
        },
    ),
    "failures": (
        "failures give one warning",
        "fits failed|could not be fitted",
        {
            "fit_many": lambda x: said_by(infhs.fit_many, x.X, {"a": x.y * 0}, n_jobs=1),
            "infhs qtl": lambda x: FITS["infhs qtl"](x.but(y=x.y.to_frame().assign(flat=1))),
        },
    ),
    "censored": (
        "A target that looks censored",
        "look censored",
        {x: without_event(x) for x in ("fit", "cv")},
    ),
    "no training data": (
        "ignores the uncertainty of the coefficients",
        "saved without its training data",
        {"predict": without_training_data},
    ),
    "row numbers": (
        "R's row numbers are used only",
        "only numbers its rows",
        {x: by_row_numbers(x) for x in ("fit", "cv")},
    ),
    "reordered identifiers": (
        "otherwise a note says which was",
        "same identifiers in different orders",
        {x: with_proxies(x) for x in ("fit", "cv", "qtl")},
    ),
    "letter case": (
        "they are merged with a note",
        "differ in letter case",
        {
            x: on_files(lambda text: text.replace(",male", ",Male", 2).encode(), x)
            for x in ("fit", "cv", "qtl")
        },
    ),
    "encoding": (
        "read as Windows-1252",
        "is not UTF-8",
        {x: on_files(lambda text: text.encode("cp1252"), x) for x in ("fit", "cv", "qtl")},
    ),
    "polyploid": ("Polyploid calls", "polyploid calls", on_a_vcf("1/1", "1/1/1/1")),
    "GP": ("`GP` without `DS`", "GP or HDS is not read", on_a_vcf(r"GT(?=\t)", "GT:GP")),
    "no ploidy": (
        "`DS` without `GT` on X",
        "DS without GT",
        on_a_vcf(r"(?m)^1(.*rs3\t.*)GT(.*)", lambda x: f"X{x[1]}DS" + re.sub("[/|].", "", x[2])),
    ),
    "other strata": (
        "other names get a note",
        "the fit's strata came from 'site'",
        {"library": other_strata, "infhs predict": other_strata_in_a_command},
    ),
    "filter": ("failed a filter", "failed a FILTER", on_a_vcf(r"\.(?=\t\.\tGT)", "low")),
    "mirrored indels": (
        "If nothing tells them apart",
        "mistaken for the mirror image",
        {"infhs predict": mirrored_indels},
    ),
    "another run": (
        "files of another command",
        "from an earlier infhs cv",
        {
            "fit": lambda x: (
                command(f"cv {write_study(x)} --folds 2 --out out") + FITS["infhs fit"](x)
            )
        },
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "entry"), [(k, x) for k, row in OTHERS.items() for x in row[2]])
def test_the_others_are_given_wherever_they_apply(clean, name, entry):
    _, said, entries = OTHERS[name]
    assert re.search(said, entries[entry](clean))


# These speak of warnings in general.
GENERAL = (
    "Whatever is not read just as it stands",
    "Every fit looks for these",
    "Notes on the input and warnings go there",
    "keeps its earlier warnings",
    "repeats their warnings",
)


def promises():
    """Each sentence or row that speaks of a warning or a note, and each row of the artefacts."""
    for name in ("inputs", "guide", "results", "command-line"):
        text = (Path(__file__).parents[2] / "docs" / f"{name}.md").read_text(encoding="utf-8")
        artefacts = text.partition("| it sees | remedy |\n|---|---|\n")[2].partition("\n\n")[0]
        yield from artefacts.splitlines()
        for part in re.split(r"\n(?=[|#\n-])", re.sub(r"(?s)```.*?```", "", text)):
            pieces = [part] if part.startswith("|") else re.split(r"(?<=\.)\s+", part)
            yield from (" ".join(x.split()) for x in pieces if re.search(r"(?i)warn|\bnotes?\b", x))


def test_the_tables_cover_what_the_docs_promise():
    phrases = [x for fault in (FAULTS | NEW_FAULTS).values() for x in fault.documented]
    phrases += [*(row[0] for row in OTHERS.values()), *GENERAL]
    promised = list(promises())
    assert [x for x in promised if not any(phrase in x for phrase in phrases)] == []
    assert [x for x in phrases if not any(x in promise for promise in promised)] == []
