"""Each jump by itself, in Geweke's test on wide data with sigma far from 1. A move that mixes well
can still be wrong, so the test must also catch a fault that is planted in each."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from geweke import LIMIT, largest_z, without_jacobian
from infhs import LocationPrior
from infhs._core.runtime.team import INSTRUCTION_SETS, Team
from infhs._core.samplers import switches, transport
from infhs._core.samplers.draws import Streams
from infhs._data.problem import Arguments, prepare
from infhs._engines.gibbs.gamma_jumps import GammaJumps
from infhs._engines.gibbs.scale_prior import ScaleSampler
from infhs._models.families import FAMILIES
from infhs._models.families.continuous import NoiseSampler
from infhs._models.inference.regression import UnitPrior, regression_for

pytestmark = pytest.mark.usefixtures("narrow_intercept")


def collapsed(method):
    def step(chain):
        chain.regression.observe(chain.likelihood.y, chain.likelihood.noise)
        factor = chain.regression.factor(chain.prior.variances())
        getattr(chain.prior, method)(chain.regression, factor, chain.likelihood.unit_prior)

    return step


def jump(chain):
    chain.prior.gamma_moves_per_sweep = 0
    collapsed("_move_gamma")(chain)


def step_of_gamma(chain):
    chain.prior.jumps_per_sweep = 0
    collapsed("_move_gamma")(chain)


def along_the_ridge(chain):
    chain.prior.move_given(chain.beta[: chain.prior.shrunk] / chain.likelihood.unit)


def statistics(chain, beta, X, y, family):
    """Of the scales and the data alone, as the moves leave beta and sigma behind."""
    prior, latent = chain.prior, chain.likelihood.y
    variances = prior.variances()
    K = np.diag(chain.likelihood.noise) + X * np.append(variances, [0.5, 0.5]) @ X.T
    logs = np.log(variances)
    values = [np.log(prior.tau), *np.arcsinh(prior.gamma), logs.mean(), logs.max(), logs.std()]
    fit = np.log(latent @ np.linalg.solve(K, latent)), np.linalg.slogdet(K)[1]
    return [*values, *np.square(values), *fit, fit[1] + len(y) * fit[0]]


MOVES = {
    "switch": collapsed("_switch_effects"),
    "jump": jump,
    "step": step_of_gamma,
    "ridge": along_the_ridge,
    "gamma": collapsed("_move_scales"),
}
LOCATION = ["switch", "jump", "step", "ridge"]
CASES = [(move, prior) for prior in ("location-far", "location-far-t") for move in LOCATION]
CASES += [("switch", "scale-far"), ("gamma", "scale-far")]
CASES += [("switch", "location-t"), ("switch", "scale-t")]  # which are tall


@pytest.mark.parametrize("family", ["gaussian", pytest.param("probit", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("move", "prior"), CASES)
def test_a_move_keeps_the_joint_distribution(family, move, prior):
    assert largest_z(family, prior, step=MOVES[move], statistics=statistics) < LIMIT


def with_last(change):
    """The function, with the last of its results changed."""

    def spoil(original):
        def spoiled(*arguments):
            *rest, last = original(*arguments)
            return *rest, change(last)

        return spoiled

    return spoil


def without_prior(original):
    """The scales are carried along, but neither their prior nor their Jacobian is counted."""
    return lambda *arguments: original(*arguments)._replace(log_prior=0.0)


FAULTS = {
    "K is not in units of sigma": (
        ("switch", "location-far", NoiseSampler, "unit_prior"),
        lambda _: UnitPrior(),
    ),
    "a switch's odds, for the location prior": (
        ("switch", "location-far-t", switches, "propose"),
        with_last(lambda needed: needed - 1),
    ),
    "a switch's odds, for the scale prior": (
        ("switch", "scale-far", switches, "propose"),
        with_last(lambda needed: needed - 1),
    ),
    "a jump's proposal": (
        ("jump", "location-far", GammaJumps, "propose"),
        with_last(lambda log_reverse: 0.0),
    ),
    "the prior of the scales that are carried": (
        ("step", "location-far", transport, "carry"),
        without_prior,
    ),
    "the Jacobian of gamma on the ridge": (
        ("ridge", "location-far", transport, "Rescaling"),
        without_jacobian,
    ),
    "gamma's prior, as tau follows it": (
        ("gamma", "scale-far", ScaleSampler, "_propose_gamma"),
        with_last(lambda log_prior: 0.0),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_move_is_caught(fault, monkeypatch):
    (move, prior, owner, name), spoil = FAULTS[fault]
    monkeypatch.setattr(owner, name, spoil(getattr(owner, name)))
    assert largest_z("gaussian", prior, step=MOVES[move], statistics=statistics) > LIMIT


@pytest.mark.parametrize("instructions", INSTRUCTION_SETS)
@pytest.mark.parametrize("unit", [UnitPrior(), UnitPrior(9.5, 3.0)])
@pytest.mark.parametrize("shape", [(13, 50), (60, 41)])
def test_changes_in_turn_are_those_of_dense_algebra(shape, unit, instructions):
    rng, team, (n, p) = np.random.default_rng(0), Team(3, instructions), shape
    given = Arguments(rng.normal(size=shape), rng.normal(size=n))
    problem = prepare(given, FAMILIES["gaussian"], LocationPrior(), team)
    regression = regression_for(problem, p, team, Streams(rng, p, team))
    X, y, noise = problem.design.block(slice(None), slice(None)), *rng.uniform(0.5, 3, (2, n))
    regression.observe(y, noise)

    def log_likelihood(variances):
        K = np.diag(noise) + X * np.append(variances, 0.5) @ X.T
        half = y @ np.linalg.solve(K, y) / 2
        misfit = unit.shape * np.log(unit.rate + half) if unit.shape else half
        return -np.linalg.slogdet(K)[1] / 2 - misfit

    start, features = np.exp(rng.normal(-3, 3, p)), rng.permutation(p)[:37]
    new, needed = np.exp(rng.normal(-3, 3, 37)), rng.normal(0, 0.3, 37)
    variances, expected = start, []
    for k, j in enumerate(features):
        proposed = np.where(np.arange(p) == j, new[k], variances)
        if log_likelihood(proposed) - log_likelihood(variances) > needed[k]:
            variances, expected = proposed, [*expected, k]
    first = regression.factor(start)
    taken, last = regression.change_in_turn(first, features, new, needed, unit)
    assert 5 < len(expected) < 32
    assert_array_equal(taken, expected)
    assert_allclose(unit.gain(first, last), log_likelihood(variances) - log_likelihood(start))
