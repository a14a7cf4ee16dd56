"""A message in the words of one command, without the advice that it cannot follow.

Every message of the package is a statement, then advice after "; " or ". ", with its alternatives
joined by ", or ". It names an argument as the library does, or a flag.
"""

import inspect
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

import infhs
from infhs._models.families import OUTCOMES
from infhs._workflows.selection.recipe import METHODS

_FITTING: list[Callable[..., object]] = [*METHODS.values(), infhs.cross_validate, infhs.fit_many]
_ARGUMENTS = {name for function in _FITTING for name in inspect.signature(function).parameters}
_FUNCTIONS = {*infhs.__all__, "with_training_data", "set_output", "to_numpy"}
# Not within a path or a longer name.
_START, _END = r"(?<![\w./\\-])", r"(?![\w/\\-]|\.\w)"
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"[^"]*")"""
_ARGUMENT = re.compile(
    rf"{_START}(?:the )?family '(?P<family>\w+)'"
    rf"|{_START}(?P<name>[a-z_]+)(?P<given>=(?:'(?P<text>\w+)'|(?P<value>\w+))?)?{_END}"
    rf"|(?P<quoted>{_QUOTED})"
)
_FLAG_TWICE = re.compile(r"(--[a-z-]+) or \1(?![\w-])")
_CLAUSES, _ALTERNATIVES = (re.compile(rf"{_QUOTED}|({x})") for x in ("; |\\. ", ", or "))


def _split(text: str, pattern: re.Pattern[str]) -> list[tuple[str, str]]:
    """Each part with the joint before it. A quoted name is never cut."""
    joints = [x for x in pattern.finditer(text) if x[1]]
    starts, stops = [0, *(x.end() for x in joints)], [*(x.start() for x in joints), len(text)]
    before = ["", *(x[1] for x in joints)]
    return [(x, text[start:stop]) for x, start, stop in zip(before, starts, stops, strict=True)]


def _as_flag(found: re.Match[str], of_families: bool) -> str:
    name = found["name"]
    if found["family"] or (of_families and found[0].strip("'") in OUTCOMES and found["quoted"]):
        return "--family " + (found["family"] or found[0].strip("'"))
    if name in _FUNCTIONS and name.startswith("select_"):
        return name.replace("select_", "--select ")
    # Without "=", a word such as "covariates" is just that.
    if name not in _ARGUMENTS or not (found["given"] or "_" in name):
        return found[0]
    flag, value = "--" + name.removeprefix("n_").replace("_", "-"), found["text"] or found["value"]
    return flag if value in (None, "True") else f"{flag} {value}"


@dataclass(frozen=True)
class Advice:
    own: Collection[str]  # the command's flags
    known: Collection[str]  # those of all commands, as against another program's

    def _in_flags(self, text: str, of_families: bool) -> str | None:
        """None if it names what the command lacks."""
        in_flags = _ARGUMENT.sub(lambda x: _as_flag(x, of_families), text)
        flags, unquoted = rf"{_START}--[a-z-]*[a-z]", re.sub(_QUOTED, "", in_flags)
        foreign = set(re.findall(flags, text)).difference(self.known)
        if set(re.findall(flags, unquoted)).difference(self.own, foreign):
            return None
        if _FUNCTIONS.intersection(re.findall(r"(?<![\w/\\-])\w+_\w+" + _END, unquoted)):
            return None
        return _FLAG_TWICE.sub(r"\1", in_flags)

    def __call__(self, message: object) -> str:
        (_, statement), *clauses = _split(text := str(message), _CLAUSES)
        of_families = bool(re.search(r"family[= ]'", text))
        said = self._in_flags(statement, False) or statement
        for joint, clause in clauses:
            ways = (self._in_flags(x, of_families) for _, x in _split(clause, _ALTERNATIVES))
            if possible := ", or ".join(filter(None, ways)):
                said += joint + possible
        return said
