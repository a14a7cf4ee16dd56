"""One line on standard error."""

import sys

from infhs._support.terminal import printable

_LONGEST = 2000  # characters. A message that quotes a long cell loses its middle


def tell(kind: str, message: object) -> None:
    line = printable(" ".join(str(message).split()))
    if len(line) > _LONGEST:
        line = f"{line[: _LONGEST // 2]} … {line[-_LONGEST // 2 :]}"
    print(f"infhs: {kind}: {line}", file=sys.stderr)
