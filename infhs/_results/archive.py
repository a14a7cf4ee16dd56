"""Dataclasses as one .npz file without pickle: a JSON header, and the arrays that it names."""

import dataclasses
import json
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse
from numpy.lib.npyio import NpzFile

from infhs._support.files import replacing

FORMAT, VERSION = "infhs", 4  # `loading.py` says what a new version needs
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    TypeError,
    ValueError,
    NotImplementedError,
)


@dataclasses.dataclass(frozen=True)
class Sibling:
    """Stands for the content of another archive in the same folder."""

    name: str


def _encode(value: Any, name: str, arrays: dict[str, Any]) -> Any:
    def each(items: Any) -> dict[str, Any]:
        return {key: _encode(item, f"{name}.{key}".lstrip("."), arrays) for key, item in items}

    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        name = next((known for known, array in arrays.items() if array is value), name)
        arrays[name] = value
        return {"array": name}
    if scipy.sparse.issparse(value):
        parts = ("data", "indices", "indptr", "shape")
        return {"csc": each((part, getattr(value, part)) for part in parts)}
    if isinstance(value, Sibling):
        return {"sibling": value.name}
    if dataclasses.is_dataclass(value):
        fields = each((f.name, getattr(value, f.name)) for f in dataclasses.fields(value))
        return {"type": type(value).__name__, "fields": fields}
    if isinstance(value, Mapping):
        return {"dict": each(value.items())}
    if isinstance(value, tuple) and set(map(type, value)) == {str}:
        return {"tuple": value}
    if isinstance(value, tuple | list):
        items = list(each(enumerate(value)).values())
        return {"tuple" if isinstance(value, tuple) else "list": items}
    raise TypeError(f"cannot save {name}, which is {value!r}; use numbers or strings")


def dump_archive(file: BinaryIO, content: Any, tag: str | None = None) -> None:
    arrays: dict[str, Any] = {}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "tag": tag,
        "content": _encode(content, "", arrays),
    }
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    np.savez(file, **arrays)


def write_archive(path: str | os.PathLike[str], content: Any, tag: str | None = None) -> None:
    with replacing(Path(path)) as file:
        dump_archive(file, content, tag)


class _Decoder:
    def __init__(
        self, arrays: Any, types: Mapping[str, Callable[..., Any]], sibling: Callable[[str], Any]
    ) -> None:
        self.array, self.types, self.sibling = cache(arrays.__getitem__), types, sibling

    def decode(self, value: Any) -> Any:
        match value:
            case {"array": name}:
                return self.array(name)
            case {"tuple": items}:
                return tuple(x if type(x) is str else self.decode(x) for x in items)
            case {"list": items}:
                return list(map(self.decode, items))
            case {"dict": items}:
                return {key: self.decode(item) for key, item in items.items()}
            case {"type": name, "fields": fields}:
                return self.types[name](**self.decode({"dict": fields}))
            case {"csc": fields}:
                data, indices, indptr, shape = self.decode({"dict": fields}).values()
                matrix = scipy.sparse.csc_array((data, indices, indptr), shape=shape)
                matrix.check_format()
                return matrix
            case {"sibling": name}:
                return self.sibling(Path(name).name)
        return value


def read_archive(
    path: str | os.PathLike[str],
    types: Mapping[str, Callable[..., Any]],
    sibling: Callable[[str], Any],
) -> tuple[Any, str | None]:
    """The content and the tag."""
    with open(path, "rb") as file:
        is_zip = file.read(2) in (b"PK", b"")
        file.seek(0)
        fault = "is not a file that infhs saved"
        try:
            arrays = np.load(file, allow_pickle=False) if is_zip else {}
            header = _header(arrays)
            if header and header["version"] <= VERSION:
                return _Decoder(arrays, types, sibling).decode(header["content"]), header["tag"]
            if header:
                fault = (
                    f"has format version {header['version']}, and this infhs reads up to "
                    f"{VERSION}; upgrade infhs"
                )
        except _DAMAGE as error:
            raise ValueError(f"{os.fspath(path)} is truncated or damaged ({error})") from error
    raise ValueError(f"{os.fspath(path)} {fault}")


def is_tagged(path: str | os.PathLike[str]) -> bool:
    """By its header alone, which is far quicker to read than the content."""
    try:
        with open(path, "rb") as file, NpzFile(file) as arrays:
            header = _header(arrays)
    except (OSError, *_DAMAGE):
        return False
    return bool(header and header.get("tag"))


def _header(arrays: Any) -> Any:
    try:
        header = json.loads(arrays["header"].tobytes())
    except (KeyError, ValueError):
        return None
    return header if isinstance(header, dict) and header.get("format") == FORMAT else None
