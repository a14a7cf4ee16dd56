"""Programs and packages that tests compare with. Without one a test skips, but fails in CI."""

import importlib
import os
import shutil
import subprocess

import pytest


def _lacking(tool, remedy):
    stop = pytest.fail if os.environ.get("INFHS_CI") else pytest.skip
    stop(f"this test compares with {tool}, which is absent: {remedy}")


def require_package(name):
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        return _lacking(name, f"pip install {name}")


def run_program(command, folder=None):
    """The command's words have spaces between them. Gives its standard output."""
    program, *arguments = command.split()
    if shutil.which(program) is None:
        _lacking(program, "see how .ci/run installs it")
    done = subprocess.run([program, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout
