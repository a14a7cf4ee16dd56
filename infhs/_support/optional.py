"""Libraries that only some features need."""

from importlib import import_module
from typing import Any


def require_extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"this needs {error.name}: install it, or infhs's '{extra}' extra", name=error.name
        ) from error
