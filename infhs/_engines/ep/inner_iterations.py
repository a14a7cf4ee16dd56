"""Where even a pass over X is dear: many steps on a working set for each full sweep."""

from contextlib import suppress

from infhs._engines.ep.engine import Propagation
from infhs._engines.ep.patience import Credit
from infhs._engines.ep.sweep import Sweep
from infhs._engines.ep.update import DAMPINGS, Updater
from infhs._engines.ep.working_set import Reached, WorkingSet
from infhs._linalg.gaussian_step import OUT_OF_RANGE
from infhs._linalg.pools import codata_classes

_SIZE, _FEATURES_PER_SITE = 400, 250
# With fewer features, in all or to a sample, a cheap sweep costs no more than such a step.
_FEWEST_FEATURES, _FEWEST_PER_SAMPLE = 6400, 80
_STEPS, _FEWEST_STEPS = 40, 4
_REDUCTION = 0.03  # of the full sweep's mismatch, after which further steps would be in vain
_AGREEMENT = 2.0
_SWINGING, _DIVERGED = 0.2, 30.0


class Rounds:
    """They end for good when the full sweeps stop bearing them out, or no damping helps."""

    def __init__(self, engine: Propagation, tol: float) -> None:
        self.engine, self.tol, model = engine, tol, engine.model
        self.level, self.credit, self.expected = 0, Credit(), 0.0
        fewest = max(_FEWEST_FEATURES, _FEWEST_PER_SAMPLE * engine.problem.n)
        # Gene sets would reach across the pools.
        self.is_useful = engine.p >= fewest and not engine.hyper.enrichment
        if self.is_useful:
            classes = codata_classes(model.matrix, len(model.centre), engine.team, model.given)
            self.classes = classes._replace(label=classes.label[engine.duplicates.leaders()])

    def _settle(self, part: WorkingSet, level: int, mismatch: float) -> Sweep | None:
        """The last sweep that the pools can be trusted with, or None if the steps blow up."""
        goal, state, last = max(_REDUCTION * min(mismatch, 1), self.tol / 2), part.first, None
        updater = Updater(part.terms, len(part.active), level)
        for step in range(_STEPS):
            sweep = part.assess(state)
            if sweep.mismatch > _DIVERGED * (1 + mismatch):
                return None
            if not part.is_trusted(sweep):
                return last if step > _FEWEST_STEPS else None
            if step > 0 and sweep.mismatch < goal:
                return sweep
            state, last = updater.next_state(sweep), sweep
        return last

    def take(self, sweep: Sweep) -> Reached | None:
        """None calls for a plain step."""
        is_misled = sweep.mismatch > _AGREEMENT * self.expected
        is_to_blame = is_misled or self.level == len(DAMPINGS) - 1
        if not (self.is_useful and self.credit.lasts(sweep.mismatch, is_to_blame)):
            return None
        size = max(_SIZE, self.engine.p // _FEATURES_PER_SITE)
        part = WorkingSet(self.engine, sweep, self.classes, size)
        for level in range(self.level, len(DAMPINGS)):
            with suppress(*OUT_OF_RANGE):
                if last := self._settle(part, level, sweep.mismatch):
                    # Sites that a whole round has not calmed are swinging together.
                    if last.site_mismatch > max(sweep.site_mismatch, _SWINGING):
                        self.level = min(level + 1, len(DAMPINGS) - 1)
                    self.expected = last.mismatch
                    return part.expand(last)
        self.credit.spend()
        return None
