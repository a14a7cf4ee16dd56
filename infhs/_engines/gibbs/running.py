"""The chains run side by side, until they have converged. Their draws never depend on how."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

from infhs._core.runtime.blockwise import blocks_of
from infhs._core.runtime.side_by_side import SideBySide
from infhs._core.runtime.team import Team
from infhs._data.features import bytes_of_fit
from infhs._data.problem import Problem
from infhs._engines.gibbs.chain import Chain
from infhs._engines.gibbs.diagnostics import has_converged
from infhs._engines.gibbs.recorder import Recorder
from infhs._models.families.base import Family
from infhs._support.checks import check_count
from infhs._support.memory import how_many_fit
from infhs._support.reporting import Progress, progress_bar

_DRAWS, _WARMUP = 2000, 1000
_LARGEST_THIN = 8  # of a run that goes on by itself, which then takes thirteen times as long
# Such a run can risk a short warm-up, as draws that have not converged become part of it.
_SHORT_WARMUP = 250
# Operations. A smaller sweep is mostly Python, which takes twice as long when threads take turns.
_SMALL_SWEEP = 3e6
_DRAWS_BETWEEN_REPORTS = 250  # on the progress bar. The diagnostics cost as much as a few sweeps


class Schedule(NamedTuple):
    draws: int
    warmup: int
    thin: int
    goes_on: bool  # with twice the thin, while it has not converged

    @classmethod
    def of(cls, draws: int | None, warmup: int | None, thin: int | None) -> Self:
        """A caller who gives any of the three gets a run of a fixed length."""
        if draws is None and warmup is None and thin is None:
            return cls(_DRAWS, _SHORT_WARMUP, 1, goes_on=True)
        schedule = cls(
            _DRAWS if draws is None else draws,
            _WARMUP if warmup is None else warmup,
            1 if thin is None else thin,
            goes_on=False,
        )
        check_count("draws", schedule.draws)
        check_count("thin", schedule.thin)
        check_count("warmup", schedule.warmup, 0)
        return schedule


class Run(NamedTuple):
    recorder: Recorder
    diagnostics: dict[str, Any]
    sweeps: int  # of one chain
    thin: int


class _Chains:
    """They are dealt into lanes, which run side by side. A lane's chains share its threads."""

    def __init__(
        self,
        problem: Problem,
        start: Callable[[int, Team], Chain],
        count: int,
        advance: Progress,
        team: Team,
    ) -> None:
        lanes = how_many_fit(min(count, team.threads), bytes_of_fit((problem.n, problem.p), 1))
        lanes = lanes if problem.design.operations > _SMALL_SWEEP else 1
        self.side_by_side, self.advance = SideBySide(lanes, team), advance

        def start_lane(lane: int, threads: Team) -> dict[int, Chain]:
            return {row: start(row, threads) for row in range(lane, count, lanes)}

        self.lanes = self.side_by_side.map(start_lane, range(lanes))

    def sweep(self, draws: range, thin: int, recorder: Recorder | None) -> None:
        def run_lane(chains: dict[int, Chain], _: Team) -> None:
            for row, chain in chains.items():
                for draw in draws:
                    for _sweep in range(thin):
                        chain.sweep()
                        self.advance()
                    if recorder:
                        recorder.record(row, draw, chain)

        self.side_by_side.map(run_lane, self.lanes)


def run_chains(
    problem: Problem,
    family: Family,
    start: Callable[[int, Team], Chain],
    count: int,
    schedule: Schedule,
    stride: int,
    progress: bool,
    team: Team,
) -> Run:
    """Draws that have not converged become part of the warm-up, and are made again."""
    draws, sweeps, thin, goes_on = schedule
    parts = blocks_of(draws, 1, _DRAWS_BETWEEN_REPORTS) if progress else [slice(0, draws)]
    with progress_bar(progress, count * (sweeps + draws * thin), "Gibbs") as advance:
        chains = _Chains(problem, start, count, advance, team)
        chains.sweep(range(schedule.warmup), 1, None)
        while True:
            recorder = Recorder(problem, count, draws, stride)
            for part in parts:
                chains.sweep(range(draws)[part], thin, recorder)
                found = recorder.diagnostics(family.has_noise, part.stop)
                worst = f"R-hat {found['rhat'].max():.2f}, ESS {found['ess_bulk'].min():.0f}"
                advance.say(worst + f", going on with thin {thin}" * (thin > schedule.thin))
            sweeps += draws * thin
            if not goes_on or thin >= _LARGEST_THIN or has_converged(found):
                return Run(recorder, found, sweeps, thin)
            thin *= 2
            advance.expect_more(count * draws * thin)
            del recorder  # two sets of draws at once would double the memory
