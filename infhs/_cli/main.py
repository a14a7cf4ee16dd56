"""Runs a command, and reports any trouble."""

import io
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

from infhs._cli.arguments import command_parser
from infhs._cli.messages import tell
from infhs._support.interrupts import Terminated, unwinding_on_termination
from infhs._support.reporting import InputWarning

_OUT_OF_MEMORY = "out of memory; filter the features, or run with more memory"
_WORKER_DIED = (
    "a worker process died, as one does when memory runs out; run it again to resume, with fewer "
    "--threads or more memory"
)


def main(arguments: Sequence[str] | None = None) -> int:
    args = command_parser().parse_args(arguments)
    args.command = shlex.join(["infhs", *(sys.argv[1:] if arguments is None else arguments)])
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    cautions: list[str] = []

    def show(message: Any, *_: Any, **__: Any) -> None:
        kind = "note" if isinstance(message, InputWarning) else "warning"
        message = args.advice(message)
        if (caution := f"{kind.capitalize()}: {message}") not in cautions:
            cautions.append(caution)
            tell(kind, message)

    try:
        with warnings.catch_warnings(), unwinding_on_termination():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show
            args.run(args, cautions)
            sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except MemoryError as error:
        said = type(error) is MemoryError and str(error)
        tell("error", args.advice(said) if said else _OUT_OF_MEMORY)
        return 1
    except (ValueError, OSError, ArithmeticError, ModuleNotFoundError) as error:
        tell("error", args.advice(error))
        return 1
    except BrokenExecutor:
        tell("error", _WORKER_DIED)
        return 1
    except Terminated as stop:
        tell("error", f"stopped by {stop.signal.name}")
        return 128 + stop.signal
    except KeyboardInterrupt:
        tell("error", "interrupted")
        return 130
    return 0
