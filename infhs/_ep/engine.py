"""A problem, set up for sweeps over all its features."""

import numpy as np

from infhs._core.runtime.team import Team
from infhs._core.sites.tilted import Horseshoe
from infhs._ep.duplicates import merge_duplicates
from infhs._ep.redundancy import redundancy
from infhs._ep.sweep import State, Sweep, Terms
from infhs._families.base import Family
from infhs._inputs.problem import Problem
from infhs._linalg.gaussian_step import Condition, solver_for
from infhs._priors import ScalePrior
from infhs._priors.base import noise_prior
from infhs._priors.scale.hyper import HyperUpdate
from infhs._priors.scale.model import ScaleModel


class Propagation:
    def __init__(self, problem: Problem, family: Family, prior: ScalePrior, team: Team) -> None:
        self.problem, self.family, self.team = problem, family, team
        self.duplicates, design = merge_duplicates(problem, team)
        self.p, self.model = self.duplicates.count, ScaleModel(problem, prior, team)
        self.horseshoe, self.hyper = Horseshoe(team, prior.df), HyperUpdate(self.model)
        self.likelihood = family.for_ep(problem, noise_prior(prior, problem))
        self.solver = solver_for(design, team, problem.suits_single_precision)
        repeats = (
            redundancy(design, team, problem.feature_variance.mean())
            if self.model.has_dense
            else 0.0
        )
        self.terms = Terms(self.horseshoe, self.likelihood, self.hyper, self.duplicates, repeats)

    def start(self) -> State:
        """Sites with about the prior's variance."""
        slab = self.model.slab_width
        d = np.full(self.solver.design.columns, self.problem.units.wide_variance)
        d[: self.p] = slab * min(slab, self.model.tau_scale)
        hyper = self.hyper.start(self.terms.redundancy)
        return State(np.zeros(len(d)), d, hyper, self.likelihood.start())

    def assess(self, state: State, condition: Condition) -> Sweep:
        """Raises one of OUT_OF_RANGE for a state that has gone too far."""
        terms, observed = self.terms, self.likelihood.observations(state.likelihood)
        scales = terms.scales(state)
        posterior = condition(scales.variances(state), observed, state.r)
        matched, totals = terms.match(state, scales, posterior)
        return terms.sweep(
            state, scales, posterior, matched, totals, terms.slopes(matched, totals, scales)
        )
