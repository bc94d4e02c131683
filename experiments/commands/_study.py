"""What `smpc run`, `sweep` and `calibrate` share."""

import argparse
import contextlib
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from experiments.commands import add_scenario, add_solver

if TYPE_CHECKING:
    from experiments.study import Study

# Flags that `run_study` takes under the same name. It holds their defaults.
_OPTIONS = (
    "controllers",
    "trials",
    "seed",
    "solver",
    "diagnose",
    "window",
    "plant",
    "importance",
    "confidence",
    "trajectories",
    "jobs",
    "scheduler",
)


def add_trial_arguments(parser: argparse.ArgumentParser, trials: str) -> None:
    """What is simulated, and where."""
    add_scenario(parser)
    add = parser.add_argument
    add("--trials", metavar="N", type=_count, help=trials)
    add("--seed", metavar="S", type=int, help="default: 0")
    add_solver(parser)
    add("--window", metavar="N", type=int, help="steps that tube and shrinking-reset look ahead")
    add("--plant", metavar="FILE.py:NAME", help="simulate this plant in place of the scenario's")
    add("--confidence", metavar="C", type=float, help="of every interval (default: 0.95)")
    add("--jobs", metavar="J", type=int, help="processes (default: all cores, if that is faster)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--json", action="store_true", help="print JSON in place of the table")
    add("--quiet", action="store_true", help="show no progress bar")


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--controllers",
        metavar="A,B",
        help="built-in names or FILE.py:NAME "
        "(default: open-loop,solve-once,shrinking,shrinking-reset)",
    )
    add_trial_arguments(parser, "per controller (default: 10000)")
    add("--importance", action="store_true", help="use importance sampling, for very small risks")
    add(
        "--trajectories",
        metavar="N|all",
        type=lambda text: text if text == "all" else _count(text),
        help="how many whole trajectories to keep (default: at most 500)",
    )
    add("--out", metavar="DIR", help="the folder to write or resume (default: new, in studies/)")
    add("--fail-on-exceeds", action="store_true", help="exit with 1 if a verdict is `exceeds`")
    add("--fail-on-miss", action="store_true", help="exit with 1 if a terminal target is missed")


def given_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `run_study` that this command has flags for."""
    given = {key: value for key in _OPTIONS if (value := getattr(args, key, None)) is not None}
    return given | {"progress": not args.quiet}


def _count(text: str) -> int:
    """A whole number, which may be written 1e5 or 100_000."""
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise argparse.ArgumentTypeError(f"must be a whole number, got {text!r}")


@contextlib.contextmanager
def study_options(args: argparse.Namespace, name: str) -> Iterator[dict[str, Any]]:
    """The keywords for `run_study`, with a new folder called after `name` if none was given."""
    from experiments.storage.files import new_folder

    folder = new_folder("studies", name) if args.out is None else contextlib.nullcontext(args.out)
    # Whatever a user's plant prints must not end up in the JSON.
    with folder as out, contextlib.redirect_stdout(sys.stderr):
        yield given_options(args) | {"out": out}


def exit_status(args: argparse.Namespace, studies: Iterable["Study"]) -> int:
    results = [result for study in studies for result in study.results.values()]
    over = {r.name for r in results if args.fail_on_exceeds and r.verdict == "exceeds"}
    off = {r.name for r in results if args.fail_on_miss and r.terminal.missed}
    for fault, names in (("a bound is exceeded", over), ("a terminal target is missed", off)):
        if names:
            print(f"smpc: {fault} by {', '.join(sorted(names))}", file=sys.stderr)
    return 1 if over or off else 0
