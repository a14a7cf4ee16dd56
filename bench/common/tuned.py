"""The engines with another tuning than their default, for the ablation and the tests."""

import inspect

import infhs
from infhs._core.runtime.threads import core_threads
from infhs._data.problem import Arguments
from infhs._engines.averaging.run import stack_with_spike_slab
from infhs._engines.ep import run as ep
from infhs._engines.ep.tuning import EPTuning
from infhs._engines.spike_slab.find import draw_seed, generator_of
from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs._engines.vb import run as vb
from infhs._engines.vb.tuning import VBTuning
from infhs._models.families import family_named


def _parts(function, settings, *arguments, **options):
    """The public function's arguments with its defaults: all, the data, and the settings."""
    bound = inspect.signature(function).bind(*arguments, **options)
    bound.apply_defaults()
    data, own = (
        {name: x for name, x in bound.arguments.items() if name in kind._fields}
        for kind in (Arguments, settings)
    )
    return bound.arguments, Arguments(**data), settings(**own)


def fit_with_steps(*arguments, ep_tuning=None, spike_slab_tuning=None, **options):
    """`fit_ep`, or `fit` if the spike-and-slab model has a tuning. And EP's sweeps of all kinds."""
    given, data, settings = _parts(infhs.fit, ep.Settings, *arguments, **options)
    settings = settings._replace(tuning=ep_tuning or EPTuning())
    with core_threads(given["n_threads"]) as team:
        fit = ep.run_ep(data._replace(sparse_sets=True), settings, team)
        steps = len(fit.residuals) + fit.inner_iterations
        seed = draw_seed(generator_of(given["seed"]))
        if spike_slab_tuning is None:
            return fit.result(team), steps
        return stack_with_spike_slab(fit, seed, team, spike_slab_tuning), steps


def fit_ep(*arguments, tuning=None, **options):
    """`tuning` is a dict of the fields to change, here and below."""
    return fit_with_steps(*arguments, ep_tuning=EPTuning(**tuning or {}), **options)[0]


def fit(*arguments, tuning=None, **options):
    changed = SpikeSlabTuning(**tuning or {})
    return fit_with_steps(*arguments, spike_slab_tuning=changed, **options)[0]


def fit_vb(*arguments, tuning=None, **options):
    given, data, settings = _parts(infhs.fit_vb, vb.Settings, *arguments, **options)
    settings = settings._replace(
        family=family_named(settings.family, "vb"),
        prior=settings.prior or infhs.LocationPrior(),
        tuning=VBTuning(**tuning or {}),
    )
    with core_threads(given["n_threads"]) as team:
        return vb.run_vb(data, settings, team)
