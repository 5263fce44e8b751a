"""The command line: arguments in, exit status out.

A command is a line in `COMMANDS` and a module of that name in this package, imported only when
it is asked for. The module's docstring is its description, and it defines `EXAMPLES`,
`add_arguments(parser)` and `run(arguments) -> int`. It prints results, warns with `warnings.warn`
and raises `CLMError` for a user's mistake.
"""

import argparse
import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from clmfort import __version__, _kernels
from clmfort._extras import MissingExtraError
from clmfort.cli._bar import showing_progress
from clmfort.cli._parser import CommandParser
from clmfort.errors import CLMError
from clmfort.report.text import visible

COMMANDS = {
    "fit": "fit a formula to data files, or fit saved cross-products",
    "accumulate": "save the cross-products of data files, to fit them again and again",
    "proc": "run a job in the language of the 1973 PROC CLM",
    "replay": "run a card deck through the 1972 program",
    "verify": "hold clmfort against the figures printed in 1972 and 1973",
}

FAILURES = (CLMError, MissingExtraError, OSError, MemoryError)  # reported in a line

_MISTAKE, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141
_EPILOG = """\
examples:
  clmfort replay --sample
  clmfort fit --help

exit status: 0 for success, 1 if a comparison finds a difference, 2 for bad input"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, by default this process's arguments, and return its status."""
    if argv is None:  # Python would search all of pandas for garbage, several times, as it exits
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), showing_progress():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
            status = _dispatch(sys.argv[1:] if argv is None else list(argv))
        if sys.stdout is not None:
            sys.stdout.flush()
    except BrokenPipeError:
        status = _BROKEN_PIPE
    except KeyboardInterrupt:
        status = _INTERRUPTED
    except FAILURES as error:
        status = complain(error)
    _drop_unwritable_output()
    return status


def complain(error: Exception) -> int:
    """Report one of `FAILURES`, and return the exit status for it."""
    _tell(f"error: {_cause(error)}")
    return _MISTAKE


def _dispatch(argv: list[str]) -> int:
    parser = _parser(chosen=next((word for word in argv if not word.startswith("-")), None))
    if not argv:
        parser.print_help(sys.stderr)
        return _MISTAKE
    try:
        arguments = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    return int(import_module(f"{__name__}.{arguments.command}").run(arguments))


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="clmfort",
        description="Least squares under linear constraints, at any rank.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    version = f"clmfort {__version__} ({_kernels.VARIANT} kernels)"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(
        dest="command", metavar="COMMAND", required=True, parser_class=CommandParser
    )
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, formatter_class=parser.formatter_class, allow_abbrev=False
        )
        if name == chosen:
            module = import_module(f"{__name__}.{name}")
            command.description = module.__doc__
            command.epilog = f"examples:\n{module.EXAMPLES}"
            module.add_arguments(command)
    return parser


def _cause(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return f"not enough memory. {error}".strip()
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


def _tell(message: str) -> None:
    if sys.stderr is not None:
        with suppress(OSError):
            print(*map(visible, f"clmfort: {message}".split("\n")), sep="\n", file=sys.stderr)


def _drop_unwritable_output() -> None:
    """Python flushes stdout once more on its way out, and would complain if that failed."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
