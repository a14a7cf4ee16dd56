"""Chooses the cheapest way to the next state, and to its Gaussian posterior.

None of the ways changes the fixed point. docs/computation.md describes each.
"""

from functools import partial

from infhs._engines.ep.engine import Propagation
from infhs._engines.ep.low_rank import LowRankSolver, has_low_rank_steps
from infhs._engines.ep.patience import Patience
from infhs._engines.ep.sweep import State, Sweep
from infhs._engines.ep.update import Updater
from infhs._engines.ep.working_set import InnerIterations
from infhs._linalg.gaussian_step import Condition


class Shortcuts:
    """`gaussian_step` is the one for the state that was given last."""

    def __init__(self, engine: Propagation, tol: float) -> None:
        self.engine, self.tol, self.tuning = engine, tol, engine.tuning
        self.updater = Updater(engine.terms, engine.p)
        self.inner_iterations = InnerIterations(engine, tol)
        self.gaussian_step: Condition = engine.condition_at_start
        self.low_rank: LowRankSolver | None = None
        self.low_rank_patience = Patience(engine.tuning)
        self.may_be_rough = True  # in single precision, or of low rank
        self.change_since_exact = 0.0
        self.is_stale = False  # K has changed too much since the last exact sweep

    def become_cautious(self) -> None:
        """From here on, sweeps are exact and more damped."""
        self.updater.slow_down()
        self.gaussian_step, self.low_rank = self.engine.solver.condition, None
        self.may_be_rough = False

    def record(self, residual: float) -> None:
        tuning, tol = self.tuning, self.tol
        self.change_since_exact = self.change_since_exact + residual if self.low_rank else 0
        limit = tuning.stale_at_end * tol if residual < tol else tuning.stale_after * residual
        if self.low_rank:
            self.low_rank_patience.promised_residual = residual
        self.is_stale = self.change_since_exact > limit
        self.may_be_rough &= max(residual, 10 * tol) > tuning.rough_residual

    def _may_start_low_rank(self, sweep: Sweep) -> bool:
        # A low-rank sweep holds the samples' variances still, which can itself keep them swinging.
        holds_sample_sites = not self.engine.family.is_normal
        return (
            self.low_rank is None
            and self.may_be_rough
            and has_low_rank_steps(self.engine.solver.design, self.tuning)
            and self.low_rank_patience.lasts(sweep.fixed_point_residual, holds_sample_sites)
        )

    def next_state(self, sweep: Sweep) -> State:
        engine, is_rough = self.engine, self.may_be_rough
        exact = partial(engine.solver.condition, single=is_rough)
        if reached := self.inner_iterations.after(sweep):
            self.gaussian_step, self.low_rank = reached.condition if is_rough else exact, None
            return reached.state
        if self._may_start_low_rank(sweep):
            variances = sweep.scales.variances(sweep.state)
            self.low_rank = LowRankSolver(
                engine.solver.design, engine.team, sweep.posterior, variances, self.tuning
            )
            self.gaussian_step = self.low_rank.condition
            return self.updater.next_state(sweep, is_continuous=False)
        state = self.updater.next_state(sweep)
        if self.low_rank is None or self.is_stale or not is_rough or self.low_rank.has_drifted:
            self.gaussian_step, self.low_rank = exact, None
        return state
