"""Runs every check on every fault."""

from collections.abc import Iterator

import opbayes as ob
from opbayes.checks.cross_check import DRAWS
from validation.faults import formulas, samplers, twins
from validation.faults.cases import Fault


def all_faults() -> list[Fault]:
    return [*formulas.faults(), *twins.faults(), *samplers.faults()]


def cross_check(fault: Fault, seed: int) -> ob.CrossCheck:
    return ob.cross_check(fault.model, posterior=fault.posterior, draws=fault.draws or DRAWS, seed=seed)


def table(seed: int = 0, fits: int = 200) -> Iterator[str]:
    """A dash marks a check that cannot see that place."""
    yield "| Fault | In the | Identity | Draws (largest z) | Calibration | Verdict |"
    yield "|---|---|---|---|---|---|"
    words = {"fail": "caught", "pass": "missed", "skipped": "–", "inconclusive": "inconclusive"}
    for fault in all_faults():
        check = cross_check(fault, seed)
        identity = "–" if fault.draws else words[check.identity.verdict]
        z = max(abs(row.z) for row in check.rows)
        healthy = check.health is not None and check.health.healthy
        draws = "inconclusive" if not healthy else f"{'caught' if z > (check.z_limit or 0) else 'missed'} ({z:.1f})"
        calibration = words[ob.calibrate(fault.model, fits, seed=seed).verdict] if fault.place == "PyMC model" else "–"
        yield f"| {fault.name} | {fault.place} | {identity} | {draws} | {calibration} | {check.verdict} |"
