"""Every public callable documents its arguments and what it returns, and its example runs."""

import doctest
import inspect
import re

import pytest

import infhs

MODULES = [infhs, infhs.datasets, infhs.distributions, infhs.plots]
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}
PUBLIC = {name: found for name, found in PUBLIC.items() if callable(found)}
METHODS = {
    method.__qualname__: method
    for kind in filter(inspect.isclass, PUBLIC.values())
    for name, method in inspect.getmembers(kind, inspect.isroutine)
    if not name.startswith("_") and (getattr(method, "__module__", "") or "").startswith("infhs")
}
FUNCTIONS = {name: x for name, x in PUBLIC.items() if not inspect.isclass(x)} | METHODS
MAIN = [name for name in PUBLIC if name.startswith(("fit", "InfHS", "find_", "cross_"))]
BUILT_BY_USERS = [name for name in PUBLIC if name.endswith("Prior") or name.startswith("InfHS")]


def undocumented(callable_):
    entries = re.findall(r"^    ([\w, ]+):", inspect.getdoc(callable_) or "", re.MULTILINE)
    return set(inspect.signature(callable_).parameters) - {
        "self",
        *re.findall(r"\w+", str(entries)),
    }


@pytest.mark.parametrize("name", FUNCTIONS)
def test_arguments_and_results_are_documented(name):
    function = FUNCTIONS[name]
    assert undocumented(function) == set()
    assert inspect.signature(function).return_annotation is None or "Returns:" in inspect.getdoc(
        function
    )


@pytest.mark.parametrize("name", BUILT_BY_USERS)
def test_settings_are_documented(name):
    assert undocumented(PUBLIC[name]) == set()


@pytest.mark.filterwarnings("ignore:the chains have not converged")
@pytest.mark.parametrize("name", [*MAIN, "select_dss", "simulate"])
def test_the_main_ones_have_an_example_that_runs(name):
    names = vars(inspect.getmodule(PUBLIC[name])).copy()
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
