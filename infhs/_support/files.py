"""Writing a file so that a failure leaves the old one whole."""

import os
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

PARTIAL_FILES = ".*.partial"  # which only a killed process leaves


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
    if path.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    partial = path.with_name(PARTIAL_FILES.replace("*", uuid.uuid4().hex))
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def replacing_all(folder: Path, names: list[str]) -> Iterator[dict[str, BinaryIO]]:
    """Several such files. None is put in place until all are written."""
    with ExitStack() as stack:
        files = {name: stack.enter_context(replacing(folder / name)) for name in names}
        yield files
        for file in files.values():
            file.flush()
            os.fsync(file.fileno())
