"""The `smpc` command. Each module in `experiments.commands` is one subcommand."""

import argparse
import gc
import importlib
import io
import logging
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence

from experiments import commands

FAILED, BAD_INPUT, INFEASIBLE = 1, 2, 3
_ORDER = ("list", "init", "check", "solve", "run", "sweep", "calibrate", "report", "compare")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    if argv is None and sys.getfilesystemencoding() == "ascii" and not "".join(sys.argv).isascii():
        # The C locale has garbled a name, which only Python's UTF-8 mode can read.
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    args = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logger, handler = logging.getLogger("smpc"), logging.StreamHandler(sys.stderr)
    level, thresholds = logger.level, gc.get_threshold()
    # Imports and plots make many objects that last, and the collector would keep going over them.
    gc.set_threshold(100_000)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    formatted, warnings.formatwarning = warnings.formatwarning, _warning
    try:
        return _run(args)
    except KeyboardInterrupt as interrupt:
        return _fail(interrupt, "interrupted", FAILED)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Without this, the flush at exit complains again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        gc.set_threshold(*thresholds)
        warnings.formatwarning = formatted


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="smpc",
        description="Closed-loop Monte Carlo studies of stochastic model predictive control.",
        epilog="Exit status: 0 done, 2 bad input, 3 infeasible, 1 anything else.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    names = [m.name for m in pkgutil.iter_modules(commands.__path__) if m.name[0] != "_"]
    for name in sorted(names, key=lambda n: [not n.startswith(word) for word in _ORDER]):
        module = importlib.import_module(f"{commands.__name__}.{name}")
        command = module.add_parser(subparsers)
        command.set_defaults(run=module.run)
        # An abbreviation would stop working as soon as another flag shared it.
        command.allow_abbrev = False
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print("smpc", version("smpc-steering"))
        parser.exit()


def _run(args: argparse.Namespace) -> int:
    from smpc import InfeasibleError, InputError, SmpcError

    try:
        status = args.run(args)
        sys.stdout.flush()
    except InputError as error:
        return _fail(error, str(error), BAD_INPUT)
    except InfeasibleError as error:
        return _fail(error, str(error), INFEASIBLE)
    except SmpcError as error:
        return _fail(error, str(error), FAILED)
    except MemoryError as error:
        return _fail(error, "out of memory", FAILED)
    return status


def _warning(
    message: Warning | str, category: type[Warning], filename: str, lineno: int, line: object = None
) -> str:
    """Where in this package a doubt about the user's input arose is of no use to them."""
    place = "" if category is UserWarning else f"{filename}:{lineno}: "
    return f"smpc: warning: {place}{message}\n"


def _fail(error: BaseException, message: str, status: int) -> int:
    print(f"smpc: {message}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    return status
