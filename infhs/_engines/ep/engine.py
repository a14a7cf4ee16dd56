"""A problem, set up for sweeps over all its features."""

import numpy as np

from infhs._core.runtime.team import Team
from infhs._core.sites.tilted import Horseshoe
from infhs._data.problem import Problem
from infhs._engines.ep.duplicates import merge_duplicates
from infhs._engines.ep.hyperparameters import HyperUpdate
from infhs._engines.ep.redundancy import chance_correlation, even_gram, redundancy_of
from infhs._engines.ep.sweep import State, Sweep, Terms
from infhs._engines.ep.tuning import EPTuning
from infhs._linalg.gaussian_step import (
    Condition,
    Observations,
    Posterior,
    WideSolver,
    condition_given_gram,
)
from infhs._linalg.solvers import solver_for
from infhs._models.families.base import Family
from infhs._models.priors import ScalePrior
from infhs._models.priors.base import noise_prior
from infhs._models.priors.scale_model import ScaleModel
from infhs._support.types import Floats


class Propagation:
    """Its `p` features are the problem's, with one for each group of equal columns."""

    def __init__(
        self, problem: Problem, family: Family, prior: ScalePrior, team: Team, tuning: EPTuning
    ) -> None:
        self.problem, self.family, self.team, self.tuning = problem, family, team, tuning
        self.duplicates, design = problem.memo.once(
            "copies", lambda: merge_duplicates(problem, team)
        )
        self.p, self.model = self.duplicates.count, ScaleModel(problem, prior, team)
        self.horseshoe, self.hyper = Horseshoe(team, prior.df), HyperUpdate(self.model, tuning)
        self.likelihood = family.for_ep(problem, noise_prior(prior, problem))
        allows_single = problem.suits_single_precision and tuning.allows_single_precision
        self.solver = solver_for(design, team, allows_single, problem.memo)
        redundancy = redundancy_of(problem, design, team) if self.model.has_ridge else 0.0
        by_chance = chance_correlation(problem.n, self.p) * tuning.has_chance_correlation
        self.terms = Terms(
            horseshoe=self.horseshoe,
            likelihood=self.likelihood,
            hyper=self.hyper,
            duplicates=self.duplicates,
            redundancy=redundancy,
            correlation=max(redundancy, by_chance),
            tuning=tuning,
        )

    def start(self) -> State:
        """Sites with about the prior's variance."""
        slab = self.model.slab_width
        d = np.full(self.solver.design.columns, self.problem.units.wide_variance)
        d[: self.p] = slab * min(slab, self.model.tau_scale)
        hyper = self.hyper.start(self.terms.redundancy)
        return State(np.zeros(len(d)), d, hyper, self.likelihood.start())

    def condition_at_start(self, d: Floats, observed: Observations, r: Floats) -> Posterior:
        """Where the features' variances are all equal, X D X' is known already."""
        design, problem = self.solver.design, self.problem
        if not (isinstance(self.solver, WideSolver) and self.p) or np.ptp(d[: self.p]):
            return self.solver.condition(d, observed, r, single=True)
        gram = even_gram(problem, design, self.team) * (d[0] * problem.feature_variance.mean())
        of_fixed_effects = condition_given_gram(design, self.team, gram, d, observed)
        return self.solver.widen(of_fixed_effects, d, single=True)

    def sweep(self, state: State, gaussian_step: Condition) -> Sweep:
        """Raises one of OUT_OF_RANGE for a state that has gone too far."""
        terms = self.terms
        observed = self.likelihood.observations(state.likelihood)
        scales = terms.scales(state)
        posterior = gaussian_step(scales.variances(state), observed, state.r)  # step 1
        matched, totals = terms.match(state, scales, posterior)  # step 2
        gradients = terms.gradients(matched, totals, scales, state.slab_width)
        return terms.propose(state, scales, posterior, matched, totals, gradients)  # step 3
