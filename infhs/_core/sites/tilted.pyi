from typing import NamedTuple

from infhs._core.runtime.team import Team
from infhs._support.types import Floats

class Tilted(NamedTuple):
    relative_mean: Floats
    relative_variance: Floats
    capped_variance: Floats
    gradient: Floats
    curvature: Floats
    slab_gradient: Floats
    log_norm: Floats  # this and the next only if `complete`
    inclusion: Floats

class Matched(NamedTuple):
    cavity_mean: Floats
    cavity_variance: Floats
    relative_variance: Floats
    relative_mean: Floats
    capped_variance: Floats
    mean_gap: Floats
    gradient: Floats
    information: Floats
    curvature: Floats
    rows: Floats

class Totals(NamedTuple):
    ridge_squares: float
    ridge_dof: float
    sparse_dof: float
    capped: float
    slab_gradient: float
    slab_size: float
    fixed_point_residual: float

class Horseshoe:
    def __init__(self, threads: Team, df: float) -> None: ...
    def tilt(
        self, mean: Floats, variance: Floats, log_scale: Floats, slab: float, complete: bool = False
    ) -> Tilted: ...
    def limits(
        self,
        mean: Floats,
        variance: Floats,
        log_scale: Floats,
        slab: float,
        tail: float,
        ridge: Floats | None = None,
        weight: float = 1,
        others: Floats | None = None,
    ) -> Floats: ...
    def update_sequentially(
        self,
        H: Floats,
        g: Floats,
        r: Floats,
        d: Floats,
        log_scale: Floats,
        relative_mean: Floats,
        capped_variance: Floats,
        slab: float,
        passes: int,
        mean_damping: float,
        variance_damping: float,
    ) -> None: ...
    def match(
        self,
        precision: Floats,
        score: Floats,
        shrinkage: Floats,
        r: Floats,
        d: Floats,
        ridge: Floats,
        log_scale: Floats,
        slab: float,
        multiplicity: Floats | None = None,
    ) -> tuple[Matched, Totals]: ...
    def update_in_parallel(
        self, matched: Matched, damping: float, r: Floats, d: Floats
    ) -> None: ...
    def refit_left_out(
        self,
        H: Floats,
        g: Floats,
        r: Floats,
        d: Floats,
        log_scale: Floats,
        slab: float,
        passes: int,
        mean_damping: float,
        variance_damping: float,
        solved: Floats,
        unexplained: Floats,
        dual: Floats,
    ) -> Floats: ...
