"""Faults in capital and in the totals. Each replaces one step of the computation while `ob.validate` runs."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, TypeVar
from unittest import mock

import opbayes as ob
from opbayes.analysis import assemble
from opbayes.capital import moments, whole_range
from opbayes.capital.inversion import solver
from opbayes.capital.law import LossLaw
from opbayes.capital.totals import copula
from validation import right_cells
from validation.faults.cases import Planted
from validation.right_cells import lognormal, pareto, poisson

T = TypeVar("T")
Patch = Callable[[], AbstractContextManager[object]]


def _one(cell: Callable[[], ob.Cell]) -> Callable[[], ob.Bank]:
    return lambda: ob.Bank({"cell": ob.BankCell((made := cell()).frequency, made.severity)})


def _bounded() -> ob.Cell:
    return ob.Cell(poisson(2), pareto(2.5, 0.2, low=1.1))


def _three() -> ob.Bank:
    cells = {f"cell {i}": ob.BankCell(poisson(3 * i), lognormal(1.4 - i / 10)) for i in (1, 2, 3)}
    settings = ob.CapitalSettings(copula="t", correlation=0.5, degrees_of_freedom=4)
    return ob.Bank(cells, capital=settings)


def changing(owner: object, name: str, change: Callable[[T], T]) -> Patch:
    """Passes what a function returns through `change`."""
    right = getattr(owner, name)
    return partial(mock.patch.object, owner, name, lambda *args, **options: change(right(*args, **options)))


def scaled(owner: object, name: str, factor: float, field: str = "value") -> Patch:
    def scaled(right: Any) -> Any:  # a record of any kind
        return dataclasses.replace(right, **{field: factor * getattr(right, field)})

    return changing(owner, name, scaled)


def _copula_with(**changes: Any) -> Patch:
    right = copula.copula_total

    def wrong(tables: list[copula.QuantileTable], settings: ob.CapitalSettings, seed: int) -> copula.CopulaTotal:
        other = right(tables, dataclasses.replace(settings, **changes), seed)
        return dataclasses.replace(right(tables, settings, seed), var=other.var, interval=other.interval)

    return partial(mock.patch.object, copula, "copula_total", wrong)


def faults() -> Iterator[Planted]:
    readme, bounded = _one(right_cells.readme), _one(_bounded)
    for factor in (0.7, 0.97, 1.03, 2):
        yield Planted(
            f"The VaR of a cell with few losses times {factor}", "capital", readme, scaled(solver, "quantile", factor)
        )
    infinite = changing(moments, "mean", lambda _: moments.Moment(math.inf, cause="none"))
    finite = changing(moments, "mean", lambda _: moments.Moment(1.2))
    near = changing(whole_range.WeightedDensity, "rising_axes", lambda _: list[str]())
    for name, bank, patch in (
        ("The shortfall halved", bounded, scaled(LossLaw, "shortfall", 0.5)),
        ("The mean 3% too high", bounded, scaled(moments, "mean", 1.03)),
        ("A finite mean called infinite", bounded, infinite),
        ("An infinite mean called finite", readme, finite),
        ("The mean without the far end of sigma's prior", _one(right_cells.far_mean), near),
    ):
        yield Planted(name, "capital", bank, patch)
    for name, patch in (
        ("The independent total halved", scaled(assemble, "total", 0.5, "independent")),
        ("The sum of VaRs 0.1% too low", scaled(assemble, "total", 0.999, "sum_of_vars")),
        ("The copula's correlation ignored", _copula_with(correlation=0.0)),
        ("A Gaussian copula in place of the t", _copula_with(copula="gaussian", degrees_of_freedom=None)),
    ):
        yield Planted(name, "total", _three, patch)
