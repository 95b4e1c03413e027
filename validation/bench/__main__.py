"""Prints the tables of docs/performance.md. Name groups to run only those: `make bench ROWS="gig capital"`."""

import platform
import sys
from importlib import metadata

from opbayes.analysis.executors import available_cores
from validation.bench import (
    capital,
    commands,
    gig,
    losses,
    many_unknowns,
    own_routines,
    registers,
    release,
    sampling,
    scale,
    study,
)
from validation.bench.rows import HEADER

ROWS = {
    "gig": gig.rows,
    "reading": registers.rows,
    "fit": release.fit_rows,
    "study": study.rows,
    "release": release.bank_rows,
    "capital": capital.rows,
    "points": many_unknowns.rows,
    "sampling": sampling.rows,
    "own": own_routines.rows,
    "commands": commands.rows,
    "bank": commands.bank_rows,
}
TABLES = {"scale": scale.report, "losses": losses.report, "registers": registers.report}


def main(groups: list[str]) -> None:
    if unknown := set(groups) - {*ROWS, *TABLES}:
        sys.exit(f"unknown groups {sorted(unknown)}; choose from {', '.join([*ROWS, *TABLES])}")
    machine = f"{available_cores()} {platform.machine()} cores, Python {platform.python_version()}"
    print(f"{machine}, PyMC {metadata.version('pymc')}\n\n{HEADER}")
    for group in filter(ROWS.__contains__, groups):
        print(*ROWS[group](), sep="\n", flush=True)
    for group in filter(TABLES.__contains__, groups):
        print(f"\n{TABLES[group]()}", flush=True)


main(sys.argv[1:] or [*ROWS, *TABLES])
