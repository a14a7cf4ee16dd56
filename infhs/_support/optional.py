"""Libraries that only some features need."""

from importlib import import_module
from typing import Any


def require_extra(module: str, extra: str, instead: str = "") -> Any:
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"this needs {error.name}, which infhs's '{extra}' extra brings: in infhs's source "
            f'folder, run pip install ".[{extra}]"' + f". Or {instead}" * bool(instead),
            name=error.name,
        ) from error
