"""Simulated studies whose truth is known, for each family with each of its options.

Every option matters: a fit that ignored it would find an effect of the decoy, or miss the truth.
"""

import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtr, softmax

OPTIONS = {
    "gaussian": ("covariates", "impute"),
    "student": ("covariates", "impute"),
    "probit": ("covariates", "impute"),
    "logit": ("covariates", "impute"),
    "multinomial": ("covariates", "impute"),
    "poisson": ("covariates", "impute", "offset"),
    "cox": ("covariates", "impute", "strata", "entry"),
}
ENGINES = {
    "gaussian": ("auto", "ep", "vb", "gibbs", "gibbs-scale"),
    "student": ("auto", "ep", "gibbs", "gibbs-scale"),
    "probit": ("auto", "ep", "vb", "gibbs", "gibbs-scale"),
    "logit": ("auto", "ep", "gibbs", "gibbs-scale"),
    "multinomial": ("auto",),
    "poisson": ("auto", "ep"),
    "cox": ("auto", "ep"),
}
SHAPES = {"tall": (300, 10), "wide": (200, 220)}
NEW_SAMPLES, TIMES = 300, np.array([0.3, 0.7, 1.5])
SUSPECTS = ["g0", "g1", "g2"]  # two causes, and a decoy that goes with each option
# Of one sd of a cause, on the link's scale. Each then has a z score of 6 or more.
EFFECT = {"gaussian": 0.8, "student": 0.8, "probit": 1.0, "logit": 1.7, "multinomial": 1.7}
EFFECT |= {"poisson": 0.45, "cox": 0.8}
NOISE = {"gaussian": stats.norm(), "student": stats.t(6)}
NUMBERS, TWO_CLASSES = ("gaussian", "student", "poisson"), ("probit", "logit")
CLASSES = np.array(["a", "b", "c"])


class Row(NamedTuple):
    """Of the table."""

    family: str
    shape: str
    options: tuple[str, ...]

    def __str__(self):
        return "-".join([self.family, self.shape, "+".join(self.options) or "plain"])


COMBINED = [Row(family, shape, OPTIONS[family]) for family in OPTIONS for shape in SHAPES]
ROWS = [
    row._replace(options=options)
    for row in COMBINED
    for options in [(), *((x,) for x in row.options), row.options]
]


@dataclass(frozen=True)
class Samples:
    row: Row
    X: pd.DataFrame
    clinical: pd.DataFrame  # the outcome, and a column for each option
    truth: np.ndarray  # the mean outcome, the classes' probabilities or the log hazard ratio

    def take(self, rows):
        return Samples(self.row, self.X.iloc[rows], self.clinical.iloc[rows], self.truth[rows])

    @property
    def y(self):
        return self.clinical[["y", "event"] if self.row.family == "cox" else "y"]

    def given(self, *options):
        """The arguments for those of these options that the row has."""
        columns = {"covariates": ["age", "sex"]}
        return {
            name: "mean" if name == "impute" else self.clinical[columns.get(name, name)]
            for name in options
            if name in self.row.options
        }

    def with_covariates(self):
        return pd.concat([self.X, *self.given("covariates").values()], axis=1)

    def distribution(self):
        """Of a number."""
        if self.row.family == "poisson":
            return stats.poisson(self.truth)
        noise = NOISE[self.row.family]
        return noise.dist(*noise.args, loc=self.truth)


def codata_for(features):
    """The candidates are the suspects and one more."""
    kind = np.where(np.arange(len(features)) < 4, "candidate", "other")
    return pd.DataFrame({"kind": kind}, features).rename_axis("gene")


def _times(rng, predictor, shape, entry):
    """With the cumulative hazard exp(predictor) t^shape, given survival until entry."""
    time = (entry**shape + rng.exponential(size=len(entry)) * np.exp(-predictor)) ** (1 / shape)
    limit = entry + rng.exponential(5, len(entry))
    with_ties = np.ceil(100 * np.minimum(time, limit)) / 100
    return {"y": with_ties, "event": (time <= limit) * 1}


def simulate(row):
    """The training samples, and new ones."""
    rng, (n, p) = np.random.default_rng(zlib.crc32(str(row).encode())), SHAPES[row.shape]
    total, effect, has = n + NEW_SAMPLES, EFFECT[row.family], row.options.__contains__
    Z = rng.normal(size=(total, p))
    is_missing = (rng.random(Z.shape) < 0.05) & has("impute")
    Z[is_missing] = 0  # so that filling in the mean is the true model
    predictor = effect * (Z[:, 0] - Z[:, 1])
    decoy, clinical = Z[:, 2].copy(), {"shape": np.ones(total), "entry": np.zeros(total)}
    if has("covariates"):
        age, is_male = 0.7 * decoy + 0.7 * rng.normal(size=total), rng.random(total) < 0.4
        clinical |= {"age": 50 + 10 * age, "sex": np.where(is_male, "male", "female")}
        predictor += effect * (0.7 * age - 0.7 * is_male)
    if has("offset"):
        clinical["offset"] = 1 + 0.5 * decoy
        predictor += clinical["offset"]
    if has("strata"):  # which differ in their hazards' level and shape, and in every feature
        stratum, batch = np.arange(total) % 3, rng.normal(0, 0.5, (3, p))
        batch[:, 2] = [-1, 0, 1]
        clinical |= {"strata": np.array(["west", "north", "south"])[stratum]}
        clinical["shape"] = np.array([0.7, 1.0, 1.5])[stratum]
        Z += batch[stratum]
        predictor += 0.7 * (stratum - 1)
    if has("entry"):
        clinical["entry"] = rng.uniform(size=total) * (decoy > 0)
    match row.family:
        case "gaussian" | "student":
            truth = 10 + predictor
            clinical["y"] = truth + NOISE[row.family].rvs(total, random_state=rng)
        case "probit" | "logit":
            truth = (ndtr if row.family == "probit" else expit)(predictor - effect / 3)
            clinical["y"] = CLASSES[(rng.random(total) < truth) * 1]
        case "multinomial":
            truth = softmax(np.column_stack([0 * predictor, predictor, effect * Z[:, 0]]), axis=1)
            clinical["y"] = CLASSES[rng.multinomial(1, truth).argmax(axis=1)]
        case "poisson":
            truth = np.exp(1 + predictor)
            clinical["y"] = rng.poisson(truth)
        case "cox":
            truth = predictor
            clinical |= _times(rng, predictor, clinical["shape"], clinical["entry"])
    X = np.where(is_missing, np.nan, rng.uniform(3, 9, p) + Z * rng.uniform(0.5, 3, p))
    names = pd.Index([f"s{i}" for i in range(total)], name="id")
    X, clinical = pd.DataFrame(X, names).add_prefix("g"), pd.DataFrame(clinical, names)
    whole = Samples(row, X, clinical, truth)
    return whole.take(slice(n)), whole.take(slice(n, None))
