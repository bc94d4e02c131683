"""`smpc report`: the page and the figures of a stored study."""

import argparse
import sys
from typing import Any


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        "report",
        help="write a study's HTML page, and export its figures and trajectories",
        description="Write report.html in a study's folder, and its figures in figures/ there.",
    )
    parser.add_argument("folder", metavar="DIR", help="a folder that `smpc run` wrote")
    parser.add_argument(
        "--format",
        metavar="A,B",
        help="also export every figure as pdf, svg or png, the trajectories as csv or mat, "
        "and the tables as tex",
    )
    parser.add_argument(
        "--states",
        metavar="A,B",
        help="the two states, or the one, to draw, by name or index "
        "(default: what is constrained, against time or in its plane)",
    )
    parser.add_argument(
        "--animate",
        nargs="?",
        const=True,
        default=False,
        metavar="CONTROLLER",
        help="add an animation of one trial's plan as it shrinks (default: shrinking's)",
    )
    parser.add_argument("--trial", type=int, metavar="N", help="the trial to animate (default: 0)")
    return parser


def run(args: argparse.Namespace) -> int:
    from experiments import load_study
    from experiments.report import write_report
    from smpc import InputError

    if args.trial is not None and args.animate is False:
        raise InputError("--trial", "chooses the trial to animate, so it needs --animate")
    study = load_study(args.folder)
    page = write_report(
        study,
        args.folder,
        formats=() if args.format is None else _split(args.format),
        states=None
        if args.states is None
        else _states(args.states, study.problem.model.state_names),
        animate=args.animate,
        trial=args.trial or 0,
    )
    exported = [*sorted(page.parent.glob("trajectories.*")), *page.parent.glob("tables.tex")]
    written = ", ".join(map(str, [page, *exported]))
    print(f"Wrote {written}, and the figures in {page.parent / 'figures'}.", file=sys.stderr)
    return 0


def _split(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _states(text: str, names: tuple[str, ...]) -> list[int | str]:
    """Digits are an index, unless a state has them for its name."""
    return [int(word) if word.isdecimal() and word not in names else word for word in _split(text)]
