"""How well z agrees with the LD, and which variants contradict their neighbours.

Here z = R b + d + e, with a few effects b, a few errors d of single variants, and
e ~ N(0, noise S + nugget I + polygenic R^2), where S is the LD that the panel leads one to expect
of other people. An effect moves all the variants in LD with it, and an error moves one alone.
Forward selection finds both, in turn with the three variances.
"""

import math
from typing import NamedTuple

import numpy as np

from infhs._engines.spike_slab.sets import LEAST_PURITY
from infhs._linalg.spectrum import Spectrum
from infhs._support.interrupts import raise_dropped_interrupt
from infhs._support.types import Floats, Indices

_ROUNDS, _SCORING_STEPS = 6, 40  # at the most
_MOST_SELECTED = 200  # beyond which further errors are left to the nugget
_NO_NUGGET = 1e-8  # below any rounding of z
# In the search. So an error must be over 1, where a smaller one could neither make a set nor
# mislead one.
_LEAST_NUGGET = 0.04
# The gains are in twice the log likelihood. Beyond Bonferroni's 2 log p, this is about what a
# credible set takes.
_LEAST_GAIN = 8
# What the data cannot tell apart is an effect before an error, but a flip before an effect: its
# size is no free parameter.
_MARGIN = 4
_PRIOR_DOF = 5  # of the noise. Among a few variants, it could otherwise pass for the signal
_PROXIES = 3  # the closest, of which one or two may be wrong too
_CLEAR_NUGGET = 10  # that gain, from which the LD is seen not to be exact


class Variances(NamedTuple):
    noise: float
    nugget: float
    polygenic: float


def _terms(spectrum: Spectrum, panel_size: float) -> Floats:
    """What each of the variances multiplies: along each axis, and last in any other direction."""
    values, expected = spectrum.values, spectrum.in_other_people(panel_size)
    p = spectrum.axes.shape[1]
    beyond = max(values.sum() - expected.sum(), 0) / max(p - len(values), 1)
    return np.array(
        [np.append(expected, beyond), np.ones(len(values) + 1), np.append(values**2, 0)]
    )


class Agreement(NamedTuple):
    variances: Variances
    effects: Indices
    errors: Indices
    conditional_z: Floats  # of an effect at each variant, beside those
    signal: float  # b' R b, of all the effects
    explained: float  # the share of z's squares that the selected effects give
    mismatch: float  # the nugget's share of what the effects and errors leave of z


def _most_likely(terms: Floats, squares: Floats, counts: Floats, least: Floats) -> Floats:
    """The weights of the terms of a variance, given sums of that many squares."""
    weights = np.maximum(squares.sum() / (terms @ counts) / len(terms), least)
    for _ in range(_SCORING_STEPS):
        precision = 1 / (weights @ terms)
        growth = terms @ (squares * precision**2) / (terms @ (counts * precision))
        weights = np.maximum(weights * growth, least)
    return weights


def _fit_variances(
    terms: Floats, axes: Floats, residual: Floats, errors: int, likely_noise: float
) -> tuple[Variances, float]:
    """By maximum likelihood, with a noise of at least 1. And the gain that the nugget brings."""
    squares, beyond = (axes @ residual) ** 2, max(len(residual) - len(axes) - errors, 0)
    squares = np.append(squares, max(residual @ residual - squares.sum(), 0) * (beyond > 0))
    counts, least = np.append(np.ones(len(axes)), beyond), np.array([1, _NO_NUGGET, 0])
    terms = np.column_stack([terms, [1, 0, 0]])
    squares, counts = np.append(squares, _PRIOR_DOF * likely_noise), np.append(counts, _PRIOR_DOF)
    found, exact = _most_likely(terms, squares, counts, least), terms[::2] + _NO_NUGGET
    without = _most_likely(exact, squares, counts, least[::2]) @ exact
    deviances = [counts @ np.log(x) + np.sum(squares / x) for x in (without, found @ terms)]
    return Variances(*found), deviances[0] - deviances[1]


class _Search:
    """Least squares under the precision P of e. Row 0 of each array is for the effects, whose
    columns are those of R, and row 1 for the errors, whose columns are those of I."""

    def __init__(
        self, spectrum: Spectrum, terms: Floats, z: Floats, variances: Variances, is_exact: bool
    ) -> None:
        self.spectrum, self.is_exact = spectrum, is_exact
        (values, self.axes, _), self.z, self.noise = spectrum, z, variances.noise
        # P = beyond I + axes' diag(precision - beyond) axes
        precision = 1 / (variances._replace(nugget=max(variances.nugget, _LEAST_NUGGET)) @ terms)
        self.values, precision, self.beyond = values, precision[:-1], precision[-1]
        self.proxies, self.r = np.zeros((_PROXIES, len(z)), np.int64), np.zeros((_PROXIES, len(z)))
        self.has_proxies = np.zeros(len(z), bool)  # they are found only when they matter
        self.weights = np.array([values * precision, precision - self.beyond])
        self.h = np.array([values * self.weights[0], self.weights[1]]) @ self.axes**2
        self.h[1] += self.beyond
        self.least_h, self.g = 1e-9 * self.h, self._products(z, self.axes @ z)
        self.selected: list[tuple[int, int]] = []
        self.basis = np.empty((_MOST_SELECTED, 3, len(z)))  # its products, and then itself
        self.fitted = np.zeros(len(z))

    def _products(self, vector: Floats, along: Floats) -> Floats:
        """R P vector and P vector."""
        products = self.weights * along @ self.axes
        products[1] += self.beyond * vector
        return products

    def gains(self) -> Floats:
        g, h, z = self.g, self.h, self.z
        gains = np.where(h > self.least_h, g * g / np.maximum(h, self.least_h), 0)
        of_flip = 4 * z * (g[1] - z * h[1])  # which is an error of 2 z
        gains[1] = np.maximum(gains[1] - _MARGIN, np.where(gains[1] > 0, of_flip + _MARGIN, 0))
        gains[1] = np.where(self.has_proxies, np.minimum(gains[1], self._by_proxies()), gains[1])
        return gains

    def _by_proxies(self) -> Floats:
        """Among many variants, a panel seems to predict each from the others far better than it
        does in other people. So an error must also show in a pair: were it an effect, a proxy's z
        would be r times its own."""
        left, r = self.z - self.fitted, self.r
        variance = self.noise * (1 - r * r).clip(0) + _LEAST_NUGGET
        squares = (left[self.proxies] - r * left) ** 2 / variance
        return np.max(squares * (np.abs(r) >= LEAST_PURITY), axis=0)

    def _find_proxies(self, variant: int) -> None:
        r = self.spectrum.row(variant)
        r[variant] = 0
        best = np.resize(np.argsort(-np.abs(r), kind="stable")[:_PROXIES], _PROXIES)
        self.proxies[:, variant], self.r[:, variant] = best, r[best]
        self.has_proxies[variant] = True

    def add(self, is_error: int, variant: int) -> None:
        along = self.axes[:, variant] * (1 if is_error else self.values)
        column = (np.arange(len(self.z)) == variant) * 1.0 if is_error else along @ self.axes
        done = self.basis[: len(self.selected)]
        new = np.vstack([self._products(column, along), column])
        new -= np.tensordot(done[:, is_error, variant], done, 1)
        root = math.sqrt(self.h[is_error, variant])
        new, size = new / root, self.g[is_error, variant] / root
        self.basis[len(self.selected)] = new
        self.g, self.h = self.g - size * new[:2], self.h - new[:2] ** 2
        self.h[is_error, variant] = 0
        self.fitted += size * new[2]
        self.selected.append((is_error, variant))

    def run(self) -> None:
        least = 2 * math.log(len(self.z)) + _LEAST_GAIN
        while len(self.selected) < _MOST_SELECTED and (gains := self.gains()).max() > least:
            is_error, variant = divmod(int(gains.argmax()), len(self.z))
            if is_error and not (self.is_exact or self.has_proxies[variant]):
                self._find_proxies(variant)
            else:
                self.add(is_error, variant)
            raise_dropped_interrupt()

    def found(self, is_error: int) -> Indices:
        return np.sort(np.array([j for kind, j in self.selected if kind == is_error], np.int64))


def check_agreement(spectrum: Spectrum, z: Floats, panel_size: float | None) -> Agreement:
    """A size of None takes the LD to be exact."""
    terms, is_exact = _terms(spectrum, panel_size or math.inf), panel_size is None
    likely_noise = 1 + np.max(z * z) / (panel_size or math.inf)
    variances, gain = _fit_variances(terms, spectrum.axes, z, 0, likely_noise)
    # At first the polygenic part holds the large effects too, and would hide them.
    # So does the nugget, where the variants are too few to tell them apart.
    variances = Variances(variances.noise, variances.nugget * (gain > _CLEAR_NUGGET), 0)
    before = None
    for _ in range(_ROUNDS):
        (search := _Search(spectrum, terms, z, variances, is_exact)).run()
        residual = z - search.fitted
        if sorted(search.selected) == before:
            break
        before = sorted(search.selected)
        variances, gain = _fit_variances(
            terms, spectrum.axes, residual, len(search.found(1)), likely_noise
        )
    effects, errors = search.found(0), search.found(1)
    of_effects = spectrum.values * spectrum.axes[:, effects].T @ spectrum.axes  # rows of R
    columns = np.delete(of_effects, errors, axis=1)
    b = np.linalg.lstsq(columns.T, np.delete(search.fitted, errors))[0]
    information = np.maximum(search.h[0], 1e3 * search.least_h[0])
    share = variances.nugget / max(float(np.mean(residual**2)), 1)
    return Agreement(
        variances=variances,
        effects=effects,
        errors=errors,
        conditional_z=np.abs(search.g[0]) / np.sqrt(information),
        signal=float(b @ of_effects[:, effects] @ b + variances.polygenic * len(z)),
        explained=float(np.sum((b @ columns) ** 2) / max(z @ z, 1)),
        mismatch=min(share, 1.0) * bool(gain > _CLEAR_NUGGET),
    )
