"""Run the benchmarks named on the command line, or all. Exits with 1 if a target is missed."""

import argparse
import os
import platform
import sys

from threadpoolctl import threadpool_limits

from benchmarks import (
    agreement,
    cliffs,
    closed_loop,
    dispersion,
    first_start,
    parallel,
    rolling,
    routes,
    scale,
    textbook,
    tube,
    verdicts,
)

SECTIONS = {
    "first": first_start.run,
    "paper": closed_loop.against_paper,
    "clarabel": closed_loop.against_clarabel,
    "numpy": closed_loop.against_numpy,
    "nonlinear": closed_loop.linearising_again,
    "textbook": textbook.run,
    "dispersion": dispersion.run,
    "warm": closed_loop.warm_against_cold,
    "infeasible": cliffs.infeasible_resolves,
    "small": cliffs.small_problems,
    "windows": cliffs.long_windows,
    "update": rolling.after_update,
    "year": rolling.year,
    "scale": scale.run,
    "routes": routes.run,
    "agreement": agreement.run,
    "parallel": parallel.run,
    "tube": tube.run,
    "verdicts": verdicts.run,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(chosen) - SECTIONS.keys():
        parser.error(f"unknown section {min(unknown)}; choose from {', '.join(SECTIONS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    met = []
    with threadpool_limits(1):
        for name in chosen:
            print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
            met += SECTIONS[name]()
    print(f"\n{sum(met)} of {len(met)} targets met")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
