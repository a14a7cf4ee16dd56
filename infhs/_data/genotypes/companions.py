"""The files that a path stands for."""

from pathlib import Path

_BESIDE_GENOTYPES = (".bim", ".fam", ".pvar", ".pvar.zst", ".psam")
_INDEXES = (".tbi", ".csi")


def with_companions(path: Path) -> list[Path]:
    """The file, and those beside it that name its samples and variants, or index it."""
    if not path.is_file():
        return []
    beside = [*map(path.with_suffix, _BESIDE_GENOTYPES), *(Path(f"{path}{x}") for x in _INDEXES)]
    return [path, *(x for x in beside if x != path and x.is_file())]
