"""How the time of one cell grows with its losses, without the imports and compilation that would hide it."""

import warnings
from collections.abc import Callable
from functools import partial

import opbayes as ob
from opbayes.analysis.executors import ThisProcess
from validation.bench.rows import require, timed
from validation.bench.two_unknowns import cell

FAMILIES = {"gpd": "GPD", "lognormal": "truncated lognormal"}


def _fit(bank: ob.Bank) -> None:
    found = ob.fit(bank, study=True, executor=ThisProcess())["cells"]["cell"]
    require("capital" in found and "study" in found, "the cell's capital and tail study")


def _validate(bank: ob.Bank) -> None:
    require(ob.validate(bank, executor=ThisProcess()).verdict == "pass", "the cell's verdict")


def _line(work: str, job: Callable[[ob.Bank], None], family: str, size: int) -> str:
    _, few, many = (timed(partial(job, ob.Bank({"cell": cell(family, n)}))) for n in (200, size, 10 * size))
    return f"| {work}, {FAMILIES[family]} | {size:,} | {few:.3g} s | {many:.3g} s | {many / few:.1f}× |"


def report() -> str:
    jobs = ("`fit --study`", _fit, 2000), ("`fit --study`", _fit, 20_000), ("`validate`", _validate, 2000)
    with warnings.catch_warnings(action="ignore", category=ob.ModelWarning):
        lines = [_line(work, job, family, size) for family in FAMILIES for work, job, size in jobs]
    return "\n".join(["| Work | Losses | Time | With ten times as many | Ratio |", "|---|--:|--:|--:|--:|", *lines])
