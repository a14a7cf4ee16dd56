"""A locus as a regression with independent noise, which is what the sampler takes.

With R = F'F, z ~ N(R b, c (R + s I)). Along R's eigenvectors the z of the variants that are used
are independent. The directions that R lacks say nothing of b, and are left out.
"""

import math
from typing import NamedTuple

import numpy as np

from infhs._core.matrix import cholesky, panels
from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._data.storage.arrays import Dense
from infhs._data.summary.ld import UNSIGNED
from infhs._data.summary.locus import Locus
from infhs._engines.fine_mapping.agreement import Agreement, check_agreement
from infhs._engines.spike_slab.near_copies import count_among_variants, count_near_copies
from infhs._engines.spike_slab.posterior import Data, Summary
from infhs._linalg.gaussian_step import Observations
from infhs._linalg.spectrum import Spectrum, spectrum_of_factor
from infhs._models.families import FAMILIES
from infhs._results.locus import fits_poorly
from infhs._support.types import Floats, Indices

_EXACT = 1e-3  # a smaller mismatch can be the rounding of z
# Of the noise that does not follow the LD, and of z that no effect explains. A matrix in another
# order gives over 0.9 for both.
_UNRELATED = 0.75
_FIRMNESS = 20  # degrees of freedom of the prior of c, under a panel's LD


class LocusRegression(NamedTuple):
    data: Data
    factor: Floats  # F
    agreement: Agreement  # with the variants' places among all that are kept
    flagged: Indices  # those whose z is not used
    inflation: float  # the guess of c, by which the panel's errors raise the variance of z


def _of_used(locus: Locus, F: Floats, used: Indices, team: Team) -> Spectrum:
    return locus.spectrum if len(used) == len(locus.z) else spectrum_of_factor(F[:, used], team)


def _design(X: Floats) -> Design:
    """As wide data, since it has at most one row more than it has variants."""
    return Dense(np.asfortranarray(X)).raw_design().with_features(np.arange(X.shape[1]), tall=False)


def _near_copies(F: Floats, team: Team) -> Floats:
    """By all pairs, where that takes no more products than a sample of the variants would."""
    rows, p = F.shape
    if p <= 2 * rows:
        return count_among_variants(F, team)
    return count_near_copies(_design(F), np.full(p, 1 / rows), team)


def _agreement(locus: Locus, spectrum: Spectrum, used: Indices) -> tuple[Agreement, bool]:
    """With the variants' places among all that are kept, and whether the LD is seen to be exact."""
    found = check_agreement(spectrum, locus.z[used], None) if locus.may_be_own else None
    is_exact = found is not None and found.mismatch < _EXACT
    if found is None or not is_exact:
        found = check_agreement(spectrum, locus.z[used], locus.panel_size)
    if locus.lacks_signs and fits_poorly(found.mismatch, len(found.errors), len(used)):
        raise ValueError(UNSIGNED)
    if found.mismatch > _UNRELATED and found.explained < 1 - _UNRELATED:
        raise ValueError(
            f"z does not follow the LD at all (mismatch {found.mismatch:.2f}); check that both "
            "have the variants in the same order and count the same alleles, and that the LD is "
            "the signed r"
        )
    conditional_z = np.zeros(len(locus.z))
    conditional_z[used] = found.conditional_z
    effects, errors = used[found.effects], used[found.errors]
    return found._replace(effects=effects, errors=errors, conditional_z=conditional_z), is_exact


class _Noise(NamedTuple):
    """Along the axes, z has c times these variances. The prior of c counts as one more row."""

    variances: Floats
    inflation: float  # the guess of c
    prior_squares: float
    dof: int  # of all the rows


def _noise(
    locus: Locus, spectrum: Spectrum, along: Floats, found: Agreement, is_exact: bool
) -> _Noise:
    """In the study's own LD, c is the residual variance, and that row is what the variants leave
    of the trait. In any other, they would seem to explain more than all of it."""
    unexplained = locus.n - 1 - float(np.sum(along**2 / spectrum.values))
    if is_exact and unexplained > -_EXACT * locus.n:
        return _Noise(spectrum.values, 1.0, max(unexplained, 0), round(locus.n) - 1)
    # A panel of m people errs in R b with about the covariance (b' R b / m) R.
    inflation = max(found.variances.noise, 1 + found.signal / locus.panel_size)
    variances = spectrum.in_other_people(locus.panel_size) + found.variances.nugget / inflation
    return _Noise(variances, inflation, _FIRMNESS * inflation, len(variances) + _FIRMNESS)


def _whitened(rows: Floats, noise: _Noise, spectrum: Spectrum, own: Floats, team: Team) -> Floats:
    """A variant's own noise couples the axes."""
    if not len(noisy := np.flatnonzero(own > _EXACT)):
        return rows / np.sqrt(noise.variances)[:, None]
    along = spectrum.axes[:, noisy] * np.sqrt(own[noisy] / noise.inflation)
    coupling = np.asfortranarray(panels.product(team, along, along.T))
    return cholesky.times(
        cholesky.whitener(coupling, noise.variances, None, team)[0], rows, False, team
    )


def regression_of(locus: Locus, team: Team) -> LocusRegression:
    F, p = locus.spectrum.factor(), len(locus.z)
    if not len(used := locus.informative[~locus.has_few_people[locus.informative]]):
        raise ValueError("every variant with LD has a far smaller n than the rest; leave those out")
    spectrum = _of_used(locus, F, used, team)
    found, is_exact = _agreement(locus, spectrum, used)
    if len(found.errors):
        spectrum = _of_used(locus, F, used := np.setdiff1d(used, found.errors), team)
    along = spectrum.axes @ locus.z[used]
    noise = _noise(locus, spectrum, along, found, is_exact)
    # Along the axes, z has the mean `means` times b.
    means = spectrum.values[:, None] * spectrum.axes
    if len(used) < p:
        means = panels.product(team, panels.product(team, spectrum.axes, F[:, used].T), F)
    rows = _whitened(
        np.column_stack([means, along]), noise, spectrum, locus.own_variance[used], team
    )
    y = np.append(rows[:, -1], math.sqrt(noise.prior_squares))
    data = Data(
        design=_design(np.vstack([rows[:, :-1], np.zeros(p)])),
        feature_variance=np.full(p, 1 / locus.n),
        family=FAMILIES["gaussian"],
        observed=Observations(y, np.ones(len(y))),
        summary=Summary(round(locus.n), noise.dof, _near_copies(F, team)),
    )
    flagged = np.union1d(found.errors, np.flatnonzero(locus.has_few_people))
    return LocusRegression(data, F, found, flagged, noise.inflation)
