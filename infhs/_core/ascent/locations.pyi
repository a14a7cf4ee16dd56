from typing import NamedTuple

from infhs._core.runtime.team import Team
from infhs._support.types import Floats

class ScaleFactors(NamedTuple):
    rows: Floats
    weight: Floats
    weighted_mean: Floats
    gradients: Floats
    entropy: float
    scaled_squares: float
    by_log_variance: float

class LocalScales:
    def __init__(
        self, threads: Team, count: int, s0: float, df: float, multiplicity: Floats | None = None
    ) -> None: ...
    def variances(
        self, log_lambda: Floats, log_tau: float, location: Floats, d: Floats
    ) -> float: ...
    def update(
        self,
        d: Floats,
        score: Floats,
        shrinkage: Floats,
        log_phi: Floats,
        location: Floats,
        noise_precision: float,
        tau_precision: float,
        inclusion: Floats | None = None,
    ) -> ScaleFactors: ...
    def new_state(
        self,
        factors: ScaleFactors,
        location: Floats,
        location_variance: Floats,
        log_lambda: Floats,
        log_phi: Floats,
    ) -> float: ...
    def newton(
        self, d: Floats, precision: Floats, location: Floats, gradients: Floats
    ) -> tuple[float, Floats]: ...
