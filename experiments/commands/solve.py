"""`smpc solve`: one plan, from the initial distribution."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from experiments.commands import add_scenario, add_solver, print_json, scenario_of

_FIGURES = ("png", "pdf", "svg")


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    parser = subparsers.add_parser("solve", help="solve a scenario once, and show the plan")
    add_scenario(parser)
    add_solver(parser)
    parser.add_argument(
        "--least-risk", metavar="NAME", help="make that entry's joint_risk as low as it can go"
    )
    parser.add_argument("--no-feedback", action="store_true", help="plan fixed inputs")
    parser.add_argument("--json", action="store_true", help="print the whole plan as JSON")
    parser.add_argument("--out", metavar="FILE", help="write the plan as .mat, .npz or .json")
    parser.add_argument(
        "--plot",
        metavar="FILE",
        nargs="?",
        const="plan.png",
        help="draw the plan as .png, .pdf or .svg (default: plan.png)",
    )
    return parser


def run(args: argparse.Namespace) -> int:
    from experiments.scenario import solving
    from experiments.storage import archives, files
    from experiments.tables.plans import plan_record, plan_table
    from experiments.tables.summary import plain
    from experiments.workers.progress import Ticker
    from smpc import InputError, least_risk, solve

    out, plot = _path("--out", args.out, archives.KINDS), _path("--plot", args.plot, _FIGURES)
    # A scenario and its data come in the same kinds of file.
    if out and out.exists() and not archives.holds(out, {"feedforward", "gains"}):
        raise InputError("--out", f"{out} exists and is not a plan; choose another name")
    problem = scenario_of(args).problem
    with solving(problem, args.diagnose), Ticker("Solving"):
        options = {"solver": args.solver, "feedback": not args.no_feedback}
        if (name := args.least_risk) is not None:
            try:
                problem = least_risk(problem, name, **options)
            except InputError as error:
                raise (
                    InputError("--least-risk", error.cause) if error.field == "name" else error
                ) from None
        plan = solve(problem, **options)
    record = plan_record(problem, plan)
    if name is not None:
        record["least_risk"] = float(plan.budgets[problem.halfspaces.name == name].sum())
    if out:
        writers = {".mat": archives.mat_bytes, ".npz": archives.npz_bytes}
        write = writers.get(out.suffix.lower())
        _write(out, write(record) if write else files.json_bytes(plain(record)))
    if plot:
        from experiments.report.writing import plan_figure

        _write(plot, plan_figure(problem, plan, plot.suffix.lower()[1:]))
    if args.json:
        print_json(plain(record))
    else:
        if name is not None:
            print(f"The least joint risk found for `{name}` is {record['least_risk']:.4g}.\n")
        print(plan_table(problem, plan))
    return 0


def _path(flag: str, given: str | None, kinds: Sequence[str]) -> Path | None:
    from smpc import InputError

    if given is None:
        return None
    path = Path(given).expanduser()
    if path.suffix.lower()[1:] not in kinds:
        raise InputError(flag, f"must end in one of .{', .'.join(kinds)}; got {given!r}")
    return path


def _write(path: Path, content: bytes) -> None:
    from experiments.storage import files

    with files.writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    files.write_bytes(path, content)
    print(f"Wrote {path}.", file=sys.stderr)
