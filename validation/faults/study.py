"""Runs every check on every fault."""

from collections.abc import Iterator

import opbayes as ob
from opbayes.analysis import executors, lookup
from opbayes.checks.cross_check import DRAWS
from opbayes.records import Json
from validation.faults import (
    capital,
    cover,
    figures,
    formulas,
    hierarchy,
    inputs,
    open_model,
    samplers,
    twins,
    workshops,
)
from validation.faults.cases import Fault, Planted


def all_faults() -> list[Fault]:
    return [*formulas.faults(), *twins.faults(), *samplers.faults()]


def validated(fault: Planted, seed: int) -> ob.Results:
    with fault.patch():
        return ob.validate(fault.bank(), seed=seed, executor=executors.ThisProcess())


def caught_by(results: ob.Results) -> list[str]:
    """The checks that fail."""
    names = {"figures_check": "figures", "inputs_check": "read-back", "check": "cross-check"}
    found = []
    for cell in results["cells"].values():
        holders: Json = [(model, names) for model in lookup.models(cell).values()]
        holders += [(cell.get("workshops", {}), names), (cell, names), (cell.get("capital", {}), {"check": "capital"})]
        for holder, checks in holders:
            found += [name for key, name in checks.items() if key in holder and holder[key]["verdict"] == "fail"]
    if results["total"] and results["total"]["check"]["verdict"] == "fail":
        found.append("totals")
    return list(dict.fromkeys(found))


def cross_check(fault: Fault, seed: int) -> ob.CrossCheck:
    return ob.cross_check(fault.model, posterior=fault.posterior, draws=fault.draws or DRAWS, seed=seed)


def table(seed: int = 0, fits: int = 200) -> Iterator[str]:
    """A dash marks a check that cannot see that place."""
    yield "| Fault | In the | Identity | Draws (largest z) | Calibration | Verdict |"
    yield "|---|---|---|---|---|---|"
    words = {"fail": "caught", "pass": "missed", "skipped": "–", "inconclusive": "inconclusive"}
    for fault in (*all_faults(), *hierarchy.faults()):
        check = cross_check(fault, seed)
        identity = "–" if fault.draws else words[check.identity.verdict]
        z = max(abs(row.z) for row in check.rows)
        healthy = check.health is not None and check.health.healthy
        draws = "inconclusive" if not healthy else f"{'caught' if z > (check.z_limit or 0) else 'missed'} ({z:.1f})"
        calibration = words[ob.calibrate(fault.model, fits, seed=seed).verdict] if fault.place == "PyMC model" else "–"
        yield f"| {fault.name} | {fault.place} | {identity} | {draws} | {calibration} | {check.verdict} |"


def table_of_validate(seed: int = 0) -> Iterator[str]:
    yield "| Fault | In the | Caught by | Verdict |"
    yield "|---|---|---|---|"
    for fault in (one for kind in (figures, inputs, capital, cover, open_model, workshops) for one in kind.faults()):
        results = validated(fault, seed)
        yield f"| {fault.name} | {fault.place} | {', '.join(caught_by(results))} | {results.verdict} |"
