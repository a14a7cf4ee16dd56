"""A locus's findings, with a word on whatever stands in their way."""

import math

import numpy as np

from infhs._data.covariates import CovariateCoding
from infhs._engines.fine_mapping.sampling import LocusModel
from infhs._engines.spike_slab.find import warn_of_disagreeing_chains
from infhs._engines.spike_slab.posterior import SpikeSlabPosterior
from infhs._engines.spike_slab.sets import LEAST_PURITY, credible_sets
from infhs._models.priors import ScalePrior
from infhs._results.locus import LocusSignals
from infhs._results.selection import Selection
from infhs._results.shared_prior import SharedPrior
from infhs._support.checks import counted, preview
from infhs._support.reporting import note, warn
from infhs._support.types import Floats, Indices

SIGNIFICANT_Z = 5.4513  # p = 5e-8
_HIGH_INFLATION = 10  # at which a z of 17 counts for just that


def _why_no_set(model: LocusModel, posterior: SpikeSlabPosterior, level: float) -> str | None:
    locus, regression = model.locus, model.regression
    lead = int(np.abs(locus.given_z).argmax())
    if abs(locus.given_z[lead]) < SIGNIFICANT_Z:
        return None
    subject = f"the lead variant {locus.name(lead)!r}"
    if lead not in locus.kept:
        return f"{subject} does not vary in the panel"
    if (lead := int(locus.kept.searchsorted(lead))) in regression.flagged:
        fault = "has far fewer people than the others" if locus.has_few_people[lead] else None
        return f"{subject} {fault or 'contradicts its neighbours'}"
    draws, features = posterior.chains.draws, posterior.candidates.features
    is_near = np.abs(locus.spectrum.row(lead)) >= LEAST_PURITY
    near = np.mean((is_near[features][draws.support] & draws.is_used()).any(axis=1))
    if near >= level:
        return (
            f"there is an effect near {subject}, but the variants that could have it are too "
            "weakly correlated to form a set. The cause is probably not among them"
        )
    doubt = (
        f"an effect at or near {subject} has a probability of only {min(near, level - 0.01):.0%}"
    )
    if np.mean(draws.ratio > 0) > 0.5:
        return f"{doubt}. Many small effects, which this locus shows, could give its z too"
    if regression.inflation > 1 and abs(locus.z[lead]) < SIGNIFICANT_Z * regression.inflation**0.5:
        return f"{doubt}, once z is discounted for the panel's errors and any confounding"
    return f"{doubt}, given the other variants' z"


def _report_fit(model: LocusModel, signals: LocusSignals) -> None:
    locus, regression = model.locus, model.regression
    contradicting, few = regression.agreement.errors, np.flatnonzero(locus.has_few_people)
    for variants, fault in (
        (contradicting, "whose z contradicts that of the variants in LD; check the alleles and n"),
        (few, "with under two thirds of the usual n, or of the panel's calls"),
    ):
        if names := [locus.name(j) for j in locus.kept[variants]]:
            note(f"flagged {counted(len(names), 'variant')} ({preview(names, 3)}) {fault}")
    if signals.inflation > _HIGH_INFLATION:
        warn(
            UserWarning(
                f"z varies {signals.inflation:.0f} times as much as the LD alone would make it, so "
                "only the strongest effects can be found; check z, or use a larger panel"
            )
        )
    if signals.fits_poorly:
        warn(
            UserWarning(
                f"the LD fits the z-scores poorly (mismatch {signals.mismatch:.2f}, "
                f"{len(signals.flagged):,} of {len(signals.z):,} variants flagged), so treat the "
                "sets with caution; check the alleles, and use a panel of the study's ancestry"
            )
        )


def _without_effects(model: LocusModel) -> Selection:
    locus = model.locus
    return Selection(
        family="gaussian",
        coef=np.zeros(len(locus.given_z)),
        intercept=0.0,
        covariate_coef=np.empty(0),
        feature_names=locus.labels.names if locus.labels else None,
        classes=None,
        covariate_coding=CovariateCoding.learn([]),
        support=np.empty(0, np.int64),
        rule="no rule",
    )


def describe_locus(
    model: LocusModel, posterior: SpikeSlabPosterior, prior: ScalePrior, level: float
) -> LocusSignals:
    locus, regression, chains = model.locus, model.regression, posterior.chains
    features, p = posterior.candidates.features, len(locus.given_z)

    def columns(at: Indices) -> Floats:
        return regression.factor[:, features[at]]

    sets = credible_sets(chains, posterior.sampler.model.X, columns, level, model.team)
    sets = [x for x in sets if not np.isin(features[x.members], regression.flagged).all()]
    probability, effect = np.zeros((2, p))
    probability[locus.kept] = posterior.probability
    effect[locus.kept[features]] = chains.effect / math.sqrt(locus.n - 1)
    signals = LocusSignals(
        probability=probability,
        effect=effect,
        sets=[locus.kept[features[x.members]] for x in sets],
        set_probability=np.array([x.probability for x in sets]),
        purity=np.array([x.purity for x in sets]),
        level=level,
        feature_mean=np.zeros(p),
        baseline=_without_effects(model),
        log_bayes_factor=posterior.log_bayes_factor(),
        z=locus.given_z,
        flagged=locus.kept[regression.flagged],
        mismatch=regression.agreement.mismatch,
        inflation=regression.inflation,
        reason=None if sets else _why_no_set(model, posterior, level),
        prior=prior if isinstance(prior, SharedPrior) else None,
        converged=chains.converged,
    )
    _report_fit(model, signals)
    if not chains.converged:
        warn_of_disagreeing_chains()
    return signals
