"""The ``gpucari`` command: its parser, and how every failure becomes one line and a status."""

import argparse
import contextlib
import errno
import io
import os
import stat
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import gpucari
from gpucari._cli import consensus, fit, info, pairwise, score, simulate, stability
from gpucari._cli.options import remark

_COMMANDS = {
    "score": score,
    "pairwise": pairwise,
    "consensus": consensus,
    "fit": fit,
    "stability": stability,
    "simulate": simulate,
    "info": info,
}
_BAD_INPUT = 2
_INTERRUPTED = 130  # 128 plus the signal's number, as a shell reports it
_PIPE_CLOSED = 141


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its beginning.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see '{self.prog} --help')")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="gpucari", description=gpucari.__doc__)
    parser.add_argument("--version", action="version", version=f"gpucari {gpucari.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _parsed(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _parser()
    arguments, rest = parser.parse_known_args(argv)
    if rest and (not hasattr(arguments, "more") or any(word.startswith("-") for word in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    for word in rest:  # argparse ends a list of files at the first flag
        arguments.more.append(Path(word))
    return arguments


def _is_closed_pipe(error: OSError) -> bool:
    """Tell whether the reader of standard output has gone, which Windows reports as EINVAL."""
    if error.errno == errno.EINVAL and error.filename is None:
        with contextlib.suppress(OSError):
            return stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    return isinstance(error, BrokenPipeError)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    # A name that the terminal cannot show is escaped, so that it does not cost the results.
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe or a file gets the same bytes as --output, whatever the system's code page.
        same = {} if sys.stdout.isatty() else {"encoding": "utf-8", "newline": "\n"}
        sys.stdout.reconfigure(errors="backslashreplace", **same)  # type: ignore[arg-type]
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: remark(f"warning: {message}")
            arguments = _parsed(argv)
            status: int | None = arguments.run(arguments)
            sys.stdout.flush()
            return status or 0
    except KeyboardInterrupt:
        return _INTERRUPTED
    except OSError as error:
        if _is_closed_pipe(error):
            # Python flushes again on exit, and would complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _PIPE_CLOSED
        remark(
            f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}"
        )
    except MemoryError as error:
        remark(f"error: out of memory. {error}")
    except (ValueError, TypeError, ImportError, RuntimeError) as error:
        remark(f"error: {error}")
    return _BAD_INPUT
