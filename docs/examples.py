"""Runs the examples of a page: its `python` blocks, and the infhs commands of its `sh` blocks."""

import contextlib
import io
import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from infhs._cli.main import main

BLOCK = re.compile(r"^```(python|sh|output)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def _run_commands(code: str) -> None:
    for line in code.replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line)
        if program != "infhs" or main(arguments) != 0:
            raise RuntimeError(f"this command failed: {line}")


def run_examples(page: Path, names: dict[str, Any]) -> Iterator[tuple[re.Match[str], str]]:
    """In the current folder, with `names` as the globals. Gives each `output` block, and what the
    block before it printed."""
    printed = io.StringIO()
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        language, code = block.groups()
        if language == "output":
            yield block, printed.getvalue()
            continue
        with contextlib.redirect_stdout(printed := io.StringIO()):
            if language == "python":
                exec(compile(code, str(page), "exec"), names)
            else:
                _run_commands(code)
