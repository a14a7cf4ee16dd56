"""The draws of all chains, in the caller's units, and their running summaries."""

from typing import Any

import numpy as np

from infhs._data.problem import Problem
from infhs._engines.gibbs.chain import Chain
from infhs._engines.gibbs.diagnostics import diagnose
from infhs._engines.gibbs.leave_one_out import LeaveOneOut
from infhs._support.types import Floats

# Without all the draws, predictions take their spread from a sample of this size.
_SAMPLE_DRAWS = 200
_SAMPLE_ELEMENTS = 1 << 24  # but it takes at most 128 MB
_FEWEST_SAMPLE_DRAWS = 20  # which give an sd to about a sixth
_COEFFICIENTS_WATCHED = 10  # the largest. Among thousands, some would fail by chance


def sample_stride(chains: int, draws: int, p: int) -> int:
    """The step between the coefficient vectors that are kept when most are not."""
    wanted = min(max(_SAMPLE_ELEMENTS // p, _FEWEST_SAMPLE_DRAWS), _SAMPLE_DRAWS)
    return max(chains * draws // wanted, 1)


class Recorder:
    """Each chain writes only to its own rows."""

    def __init__(self, problem: Problem, chains: int, draws: int, stride: int) -> None:
        self.scaling, self.stride, self.count = problem.scaling, stride, draws
        self.problem, self.origin = problem, self.scaling.origin()
        self.at_zero = self.scaling.intercept(0 * self.origin)
        self.coef = np.empty((chains, -(-draws // stride), self.scaling.n_features))
        self.draws = {name: np.empty((chains, draws)) for name in ("intercept", "tau", "sigma")}
        self.draws["gamma"] = np.empty((chains, draws, len(problem.codata.names)))
        self.draws["covariate_coef"] = np.empty((chains, draws, problem.covariates.shape[1]))
        self.summed = {
            x: np.full((chains, draws), np.nan) for x in ("explained_variance", "dense_fraction")
        }
        self.mean, self.squares = np.zeros((2, chains, problem.design.columns))
        self.held_out = None if problem.response.classes else LeaveOneOut(problem, chains, draws)
        self.inclusion = np.zeros((chains, problem.p))

    def record(self, row: int, draw: int, chain: Chain) -> None:
        scaling, beta, at = self.scaling, chain.beta, (row, draw)
        if draw % self.stride == 0:
            self.coef[row, draw // self.stride] = scaling.feature_effects(beta)
        self.draws["intercept"][at] = self.at_zero + scaling.y_scale * (beta @ self.origin)
        self.draws["covariate_coef"][at] = scaling.covariate_effects(beta)
        for name, value in chain.prior.recorded.items():
            (self.draws if name in self.draws else self.summed)[name][at] = value
        self.summed["explained_variance"][at] = chain.explained_variance() * scaling.y_scale**2
        self.draws["sigma"][at] = chain.likelihood.sigma * scaling.y_scale
        self.inclusion[row] += chain.prior.inclusion(chain.likelihood.noise)
        if self.held_out:
            self.held_out.record(row, draw, chain)
        deviation = beta - self.mean[row]
        self.mean[row] += deviation / (draw + 1)
        self.squares[row] += deviation * deviation * (draw / (draw + 1))

    def diagnostics(self, has_noise: bool, count: int) -> dict[str, Any]:
        """Of the first so many draws: for everything but the coefficients, and for the largest of
        those."""
        problem, names_of_features = self.problem, self.problem.feature_names
        if not np.isfinite(self.squares).all():
            raise FloatingPointError(
                "the Gibbs sampler overflowed: the prior's settings are too extreme"
            )
        scalars = ["tau", "sigma", "intercept"] if has_noise else ["tau", "intercept"]
        names = [*scalars, *(f"gamma[{name}]" for name in problem.codata.names)]
        names += problem.covariate_coding.names
        columns = [self.draws[name] for name in (*scalars, "gamma", "covariate_coef")]
        if self.stride == 1:
            size = np.abs(self.mean.mean(axis=0)[: problem.p]) * np.sqrt(problem.feature_variance)
            largest = self.scaling.kept[np.argsort(-size)[:_COEFFICIENTS_WATCHED]]
            names += [names_of_features[j] if names_of_features else f"x{j}" for j in largest]
            columns.append(self.coef[:, :, largest])
        return {"parameter": np.array(names)} | diagnose(np.dstack([x[:, :count] for x in columns]))

    def summaries(self) -> dict[str, Any]:
        """The means of those that the prior has."""
        return {name: float(x.mean()) for name, x in self.summed.items() if np.isfinite(x).all()}

    def moments(self) -> tuple[Floats, Floats, Floats]:
        """The mean and standard deviation of beta, and the inclusion, in the engines' units."""
        variance = self.squares.mean(axis=0) / self.count + self.mean.var(axis=0)
        return self.mean.mean(axis=0), np.sqrt(variance), self.inclusion.mean(axis=0) / self.count
