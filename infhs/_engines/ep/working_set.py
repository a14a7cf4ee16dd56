"""EP on the largest sites, with a few pools in place of all the others.

A pool is one site that counts as many, and meets the data through `Background`. What the pools
miss is added, so that K and the gradients are exact where the last full sweep left off. A fixed
point of both kinds of sweep is therefore one of plain EP.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from infhs._core.matrix.design import Gram
from infhs._core.sites.tilted import Matched, Totals
from infhs._engines.ep.engine import Propagation
from infhs._engines.ep.hyperparameters import Gradients, HyperUpdate
from infhs._engines.ep.patience import Patience
from infhs._engines.ep.sweep import Scales, State, Sweep
from infhs._engines.ep.update import Updater
from infhs._linalg.background import Background
from infhs._linalg.gaussian_step import OUT_OF_RANGE, Condition, Posterior, WideSolver, largest
from infhs._linalg.pools import Classes, Pools, codata_classes
from infhs._support.types import Floats

_LARGEST_GROWTH = 1e3  # of a pool's site, whose divisor can be nearly 0


class Reached(NamedTuple):
    state: State
    condition: Condition  # with the K that the pools gave


class WorkingSet:
    """Its sites are the `active` ones, the pools, and the fixed effects."""

    def __init__(self, whole: Propagation, sweep: Sweep, classes: Classes, size: int) -> None:
        self.tuning = whole.tuning
        dof = np.maximum(sweep.matched.relative_variance, sweep.matched.capped_variance)
        favoured = self.tuning.favours_small_classes
        active = classes.largest(dof, size) if favoured else largest(dof, size)
        g, h = (x[: whole.p] for x in (sweep.posterior.score, sweep.posterior.precision))
        squares = g * g
        self.whole, self.active, self.pools = whole, active, Pools(classes, squares / h, active)
        self.p, self.single = len(active) + len(self.pools.counts), sweep.posterior.single_precision
        self.pooled = slice(len(active), self.p)
        design = whole.solver.design.extract(active)
        self.solver = WideSolver(design, whole.team, self.single)
        state = sweep.state
        self.first = state._replace(
            r=self._gather(state.r, state.r[: whole.p] * np.sign(g)),
            d=self._gather(state.d),
        )
        scales = self._pool_scales(sweep)
        self.background = Background(
            self._sum_new_sites(sweep),
            sweep.posterior,
            self.pools.counts,
            *map(self.pools.means, (squares, h)),
        )
        self._calibrate(sweep, scales)

    def _gather(self, values: Floats, pooled: Floats | None = None) -> Floats:
        means = self.pools.means(values if pooled is None else pooled)
        return np.concatenate([values[self.active], means, values[self.whole.p :]])

    def _pool_scales(self, sweep: Sweep) -> Scales:
        """A pool has its representative's co-data, and an offset up to its members' mean scale."""
        whole, pools = self.whole, self.pools
        members, duplicates = whole.duplicates.restricted(self.active, len(pools.counts))
        model = whole.model.of_features(np.append(members, pools.representatives))
        self.terms = replace(
            whole.terms,
            hyper=HyperUpdate(model, self.tuning),
            duplicates=duplicates,
            multiplicity=np.append(np.ones(len(self.active)), pools.counts),
        )
        offset = np.log(pools.means(np.exp(sweep.scales.log_scale)))
        offset -= model.log_scales(self.first.hyper[whole.hyper.theta])[len(members) :]
        self.offset = np.append(np.zeros(len(members)), offset)
        return self.terms.scales(self.first, self.offset)

    def _sum_new_sites(self, sweep: Sweep) -> Floats:
        """The other features' parts of X D X' and X r, had they taken their whole update."""
        whole = self.whole
        self.r, self.d = np.zeros((2, len(sweep.state.d)))
        self.whole.horseshoe.update_in_parallel(sweep.matched, 1.0, self.r, self.d)
        variance = sweep.scales.variances(State(self.r, self.d, *self.first[2:]))
        variance[self.active] = self.r[self.active] = 0
        gram, self.prior_fit = whole.solver.design.gram(whole.team, variance, self.r, self.single)
        return gram

    def _calibrate(self, sweep: Sweep, scales: Scales) -> None:
        """Against the pools' own update at the same point."""
        posterior, first, at, count = sweep.posterior, self.first, self.active, len(self.active)
        own = replace(
            posterior,
            precision=posterior.precision[at],
            score=posterior.score[at],
            shrinkage=posterior.shrinkage[at],
        )
        own = self.background.extend(own, scales.variances(first)[self.pooled], count)
        matched, totals = self._match(first, scales, own)
        self.largest_site = max(
            self.tuning.pool_growth * matched.capped_variance[self.pooled].max(),
            self.tuning.small_pool_site,
        )
        r, d = np.empty((2, self.p))
        self.whole.horseshoe.update_in_parallel(matched, 1.0, r, d)
        self.new_r, self.new_d = r[self.pooled], d[self.pooled]
        self.background.calibrate(self.new_d + scales.ridge[self.pooled])
        self.fit_weight = self.pools.counts * own.score[self.pooled]
        self.fit_weight /= self.fit_weight @ self.new_r or math.inf
        self.growth_weight = self.pools.counts * self.new_d / (self.pools.counts @ self.new_d)
        # The sums that must stay positive are corrected by a factor.
        self.factors = np.nan_to_num(np.divide(sweep.totals, totals), nan=1, posinf=1)
        self.factors[Totals._fields.index("slab_gradient")] = 1
        self.missed_slab = np.subtract(sweep.totals, totals * self.factors)
        self.growth, self.missed = 1.0, list[Floats]()
        found = self._gradients(first, matched, totals, scales)
        self.missed = [x - y for x, y in zip(sweep.gradients[:3], found[:3], strict=True)]
        self.first_scale = np.exp(scales.log_scale[self.pooled])

    def _condition(self, state: State, scales: Scales) -> Posterior:
        d, pooled, count = scales.variances(state), self.pooled, len(self.active)
        growth = np.exp(scales.log_scale[pooled]) / self.first_scale
        self.growth = float(growth @ self.growth_weight)
        self.least_growth = float(growth.min())

        own_d, own_r = (np.concatenate([x[:count], x[self.p :]]) for x in (d, state.r))
        observed = self.whole.likelihood.observations(state.likelihood)
        rest = Gram(
            self.background.gram_at(d[pooled]), (state.r[pooled] @ self.fit_weight) * self.prior_fit
        )
        posterior = self.solver.condition(own_d, observed, own_r, self.single, rest)
        return self.background.extend(posterior, d[pooled], count)

    def _match(self, state: State, scales: Scales, posterior: Posterior) -> tuple[Matched, Totals]:
        """All of a pool's g^2 counts for its variance, but the means that go with the unaligned
        part cancel."""
        matched, totals = self.terms.match(state, scales, posterior)
        pooled, r = self.pooled, state.r[self.pooled]
        cosine = self.background.aligned_score(posterior) / (posterior.score[pooled] + 1e-300)
        matched.cavity_mean[pooled] *= cosine
        matched.mean_gap[pooled] = cosine * (matched.mean_gap[pooled] + r) - r
        return matched, totals

    def _gradients(
        self, state: State, matched: Matched, totals: Totals, scales: Scales
    ) -> Gradients:
        found = self.terms.gradients(
            matched, Totals(*(totals * self.factors + self.missed_slab)), scales, state.slab_width
        )
        if self.missed:
            found.by_theta[:] += self.growth * self.missed[0]
            # The least growth keeps the matrices positive definite.
            found.information[:] += self.least_growth * self.missed[1]
            found.curvature[:] += self.least_growth * self.missed[2]
        return found

    def _foresee(
        self, state: State, scales: Scales, posterior: Posterior, matched: Matched
    ) -> float:
        """The log of the factor by which the small sites' update is about to change the dual.

        Hundreds of them follow it steeply, and so take several steps to undo a change in it. The
        gradients would meanwhile push tau and the noise on, and all would swing together."""
        assert self.terms.multiplicity is not None
        g, capped = posterior.score[: self.p], matched.capped_variance
        d = np.maximum(state.d[: self.p], matched.cavity_variance * capped / (1 - capped))
        weighted = self.terms.multiplicity * g
        stiffness = posterior.dual @ posterior.residual + weighted @ ((d + scales.ridge) * g)
        return float(
            np.clip(-(weighted * (1 - capped) ** 2) @ matched.mean_gap / stiffness, -0.5, 0.5)
        )

    def sweep(self, state: State) -> Sweep:
        scales = self.terms.scales(state, self.offset)
        posterior = self._condition(state, scales)
        matched, totals = self._match(state, scales, posterior)
        foreseen = self._foresee(state, scales, posterior, matched)
        factor = math.exp(foreseen) if self.tuning.has_foresight else 1.0
        ahead = replace(
            posterior, score=factor * posterior.score, residual=factor * posterior.residual
        )
        matched, totals = self._match(state, scales, ahead)
        gradients = self._gradients(state, matched, totals, scales)
        sweep = self.terms.propose(state, scales, ahead, matched, totals, gradients)
        return sweep._replace(posterior=posterior)

    def is_trusted(self, sweep: Sweep) -> bool:
        """A pool does not see its own site in K, which holds only while that site is small."""
        largest = sweep.matched.capped_variance[self.pooled].max()
        return bool(
            largest < self.largest_site and abs(math.log(self.growth)) < self.tuning.pool_reach
        )

    def expand(self, sweep: Sweep) -> Reached:
        """All the sites, each of which has changed as its pool has."""
        p, count, state, solver = self.whole.p, len(self.active), sweep.state, self.whole.solver
        assert isinstance(solver, WideSolver)
        for values, own, new in ((self.r, state.r, self.new_r), (self.d, state.d, self.new_d)):
            growth = np.nan_to_num(own[self.pooled] / new).clip(-_LARGEST_GROWTH, _LARGEST_GROWTH)
            values[:p] *= self.pools.to_features(growth)
            values[self.active], values[p:] = own[:count], own[self.p :]
        posterior = sweep.posterior
        return Reached(
            state._replace(r=self.r, d=self.d),
            lambda d, *_: solver.widen(posterior, d, posterior.single_precision),
        )


class InnerIterations:
    """Where even a pass over X is dear: many iterations on a working set after each full sweep.
    They end for good when the full sweeps stop bearing them out, or no damping helps."""

    def __init__(self, engine: Propagation, tol: float) -> None:
        self.engine, self.tol, self.tuning = engine, tol, engine.tuning
        self.caution, self.patience = 0, Patience(self.tuning)
        self.count = 0
        by_samples = self.tuning.working_set_features_per_sample * engine.problem.n
        is_wide = engine.p >= max(self.tuning.working_set_features, by_samples)
        # Gene sets would reach across the pools.
        self.is_useful = is_wide and not engine.hyper.enrichment
        if self.is_useful:
            model = engine.model
            classes = codata_classes(model.matrix, len(model.centre), engine.team, model.given)
            self.classes = classes.of(engine.duplicates.leaders())

    def _settle(self, part: WorkingSet, caution: int, residual: float) -> Sweep | None:
        """The last sweep that the pools can be trusted with, or None if the iterations blow up."""
        tuning, state, last = self.tuning, part.first, None
        goal = max(tuning.inner_reduction * min(residual, 1), self.tol / 2)
        updater = Updater(part.terms, len(part.active), caution)
        for done in range(tuning.most_inner_iterations):
            sweep = part.sweep(state)
            self.count += 1
            if sweep.fixed_point_residual > tuning.diverged_residual * (1 + residual):
                return None
            if not part.is_trusted(sweep):
                return last if done > tuning.fewest_inner_iterations else None
            if done > 0 and sweep.fixed_point_residual < goal:
                return sweep
            state, last = updater.next_state(sweep), sweep
        return last

    def after(self, sweep: Sweep) -> Reached | None:
        """None calls for a plain update."""
        tuning, residual = self.tuning, sweep.fixed_point_residual
        most_caution = len(tuning.dampings) - 1
        if not (self.is_useful and self.patience.lasts(residual, self.caution == most_caution)):
            return None
        size = max(tuning.working_set_size, self.engine.p // tuning.features_per_working_site)
        part = WorkingSet(self.engine, sweep, self.classes, size)
        for caution in range(self.caution, most_caution + 1):
            with suppress(*OUT_OF_RANGE):
                if last := self._settle(part, caution, residual):
                    # Sites that all those iterations have not calmed are swinging together.
                    if last.site_residual > max(sweep.site_residual, tuning.swinging_residual):
                        self.caution = min(caution + 1, most_caution)
                    self.patience.promised_residual = last.fixed_point_residual
                    return part.expand(last)
        self.patience.spend()
        return None
