"""Chooses the Gaussian step that suits the shape of a design."""

from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._linalg.gaussian_step import Observations, Posterior, Solver, WideSolver
from infhs._linalg.tall_step import TallSolver
from infhs._support.memo import Memo
from infhs._support.types import Floats

_WORTH_SINGLE = 4e6  # operations, from which single precision pays


def solver_for(
    design: Design, team: Team, allows_single: bool = False, memo: Memo | None = None
) -> Solver:
    allows_single &= design.operations > _WORTH_SINGLE
    return (
        TallSolver(design, team, memo) if design.tall else WideSolver(design, team, allows_single)
    )


def covariance_step(
    design: Design,
    team: Team,
    d: Floats,
    observed: Observations,
    single: bool,
    memo: Memo | None = None,
) -> Posterior:
    """For its whitener and leverage. It may leave out all but the fixed effects."""
    if design.tall:
        return TallSolver(design, team, memo).condition(d, observed)
    return WideSolver(design, team, single).condition_fixed_effects(d, observed)
