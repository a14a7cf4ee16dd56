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
MAIN = [name for name in PUBLIC if name.startswith(("fit", "InfHS", "find_", "fine_", "cross_"))]
SELECTIONS = [name for name in PUBLIC if name.startswith("select_")]
BUILT_BY_USERS = [name for name in PUBLIC if name.endswith("Prior") or name.startswith("InfHS")]

CLASSES_WITH_EXAMPLES = ["AveragedResult", "Signals", "ScalePrior", "LocationPrior"]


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


@pytest.mark.parametrize("name", [*FUNCTIONS, *BUILT_BY_USERS])
def test_it_stands_alone_and_gives_each_default(name):
    documented = (PUBLIC | METHODS)[name]
    text = inspect.getdoc(documented)
    assert not re.search(r"as (for|in) `\w+(\.\w+)?`[.,]", text.partition(":\n")[2])
    for argument, parameter in inspect.signature(documented).parameters.items():
        entry = re.search(rf"(?m)^    [\w, ]*\b{argument}\b[\w, ]*:(.|\n        )*", text)
        if parameter.default is not parameter.empty and name != "SharedPrior":
            assert "default" in entry[0].lower(), argument


@pytest.mark.parametrize("name", [x for x in MAIN if x.islower()])
def test_the_main_ones_say_what_they_raise_and_warn_of(name):
    assert {"Raises:", "Warns:"} <= set(inspect.getdoc(PUBLIC[name]).splitlines())


@pytest.mark.parametrize("name", BUILT_BY_USERS)
def test_settings_are_documented(name):
    assert undocumented(PUBLIC[name]) == set()


@pytest.mark.filterwarnings("ignore:the chains have not converged")
@pytest.mark.parametrize("name", [*MAIN, *SELECTIONS, *CLASSES_WITH_EXAMPLES, "simulate", "load"])
def test_the_main_ones_have_an_example_that_runs(name):
    names = vars(inspect.getmodule(PUBLIC[name])).copy()
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
