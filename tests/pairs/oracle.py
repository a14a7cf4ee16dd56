"""What statsmodels makes of a study, when it is told the few features that may have effects."""

from functools import cache

import numpy as np
import statsmodels.api as sm
from scipy import stats
from statsmodels.miscmodels.tmodel import TLinearModel

from studies import CLASSES, SUSPECTS, TIMES, codata_for, simulate

_RESAMPLES = 30
_LINKS = {
    "probit": sm.families.Binomial(sm.families.links.Probit()),
    "logit": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}


class Oracle:
    def __init__(self, training):
        self.family, self.fill = training.row.family, training.X[SUSPECTS].mean()
        terms = self._terms(training)
        self.centre, self.scale = terms.mean(axis=0), terms.std(axis=0)
        self.fit = self._fit(self._design(training), training)

    def _terms(self, samples):
        terms, clinical = samples.X[SUSPECTS].fillna(self.fill), samples.clinical
        if "age" in clinical:
            terms = terms.assign(age=clinical["age"], sex=1.0 * (clinical["sex"] == "male"))
        return terms.to_numpy()

    def _design(self, samples):
        design = (self._terms(samples) - self.centre) / self.scale
        return design if self.family == "cox" else sm.add_constant(design, prepend=False)

    def _offset(self, samples):
        return {name: x.to_numpy() for name, x in samples.given("offset").items()}

    def _strata(self, samples):
        return np.unique(samples.clinical["shape"], return_inverse=True)[1]

    def _fit(self, design, samples):
        clinical, y = samples.clinical, samples.clinical["y"].to_numpy()
        match self.family:
            case "gaussian":
                return sm.OLS(y, design).fit()
            case "student":
                return TLinearModel(y, design, fix_df=6).fit(method="bfgs", gtol=1e-4, disp=False)
            case "multinomial":
                return sm.MNLogit(CLASSES.searchsorted(y), design).fit(disp=False)
            case "cox":
                event, entry = clinical[["event", "entry"]].to_numpy().T
                return sm.PHReg(y, design, event, entry, self._strata(samples)).fit()
        y = y if self.family == "poisson" else 1.0 * (y == "b")
        return sm.GLM(y, design, _LINKS[self.family], **self._offset(samples)).fit()

    def coef(self):
        """Of the suspects, and then of any covariates."""
        return self.fit.params[: len(self.scale)] / self.scale

    def coef_sd(self):
        return self.fit.bse[: len(self.scale)] / self.scale

    def expected(self, samples):
        """The mean outcome, the classes' probabilities or the risk score."""
        design = self._design(samples)
        if self.family in ("cox", "student"):
            return design @ self.fit.params[: design.shape[1]]
        return self.fit.predict(design, **self._offset(samples))

    def limits(self, samples):
        """Of 95% of new outcomes."""
        mean = self.expected(samples)
        if self.family == "poisson":
            return np.column_stack(stats.poisson(mean).interval(0.95))
        if self.family == "student":
            return np.column_stack(stats.t(6, mean, abs(self.fit.params[-1])).interval(0.95))
        return self.fit.get_prediction(self._design(samples)).conf_int(obs=True)

    def curves(self, samples):
        hazard = [
            # statsmodels gives the hazard up to, but without, each event.
            before[times.searchsorted(TIMES, side="right").clip(max=len(times) - 1)]
            for times, before, _ in self.fit.baseline_cumulative_hazard
        ]
        risk = np.exp(self.expected(samples))
        return np.exp(-risk[:, None] * np.array(hazard)[self._strata(samples)])


class Study:
    """A row's samples and its oracle, with standard errors from the bootstrap."""

    def __init__(self, row):
        self.row, (self.training, self.new) = row, simulate(row)
        self.codata = codata_for(self.training.X.columns)
        self.oracle, n = Oracle(self.training), len(self.training.X)
        resamples = np.random.default_rng(0).integers(n, size=(_RESAMPLES, n))
        self.resampled = [Oracle(self.training.take(rows)) for rows in resamples]

    def standard_error(self, output):
        """`output` is a function of an oracle."""
        return np.std(list(map(output, self.resampled)), axis=0, ddof=1)

    def distance(self, found, output):
        """From the oracle's output, as a root mean square, and in standard errors."""
        squares = (found - output(self.oracle)) ** 2
        return np.sqrt(squares.mean() / np.mean(self.standard_error(output) ** 2))


study_of = cache(Study)
