"""Faults in caps, insurance and contributions. Each replaces one step of the computation while `ob.validate` runs."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from unittest import mock

import numpy as np

import opbayes as ob
from opbayes.capital import Insurance, annual, net
from opbayes.capital.cover import layers
from opbayes.capital.insured import limited
from opbayes.capital.totals import contributions, copula
from validation.faults.capital import Patch, changing, scaled
from validation.faults.cases import Planted
from validation.right_cells import lognormal, pareto, poisson

LAYER = Insurance(deductible=10, limit=60, probability=0.7)
LIMITED = Insurance(deductible=5, limit=60, annual_limit=70)


def _one(insurance: Insurance | None) -> Callable[[], ob.Bank]:
    return lambda: ob.Bank({"cell": ob.BankCell(poisson(5), pareto(1.2, 0.2), cap=100, insurance=insurance)})


def _two() -> ob.Bank:
    cells = {
        "Retail Banking / External Fraud": ob.BankCell(poisson(30), lognormal(1)),
        "Retail Banking / Internal Fraud": ob.BankCell(poisson(2), lognormal(1.7)),
    }
    return ob.Bank(cells, capital=ob.CapitalSettings(copula="gaussian", correlation=0.3))


def _kept_with(change: Callable[[float, Insurance], tuple[float, Insurance | None]]) -> Patch:
    right = layers.Cover.kept

    def wrong(cap: float, insurance: Insurance | None = None) -> layers.Cover | None:
        return right(*change(cap, insurance)) if insurance else right(cap)

    return partial(mock.patch.object, layers.Cover, "kept", wrong)


def _in_reverse(right: contributions.Contributions) -> contributions.Contributions:
    assert right.independent is not None
    swapped = dict(zip(right.independent, reversed(right.independent.values()), strict=True))
    return dataclasses.replace(right, independent=swapped)


def faults() -> Iterator[Planted]:
    kept, law = layers.Cover.kept, limited.LimitedLaw
    high_cap = partial(mock.patch.object, layers.Cover, "kept", lambda cap, terms=None: kept(1.1 * cap, terms))
    no_annual_limit = partial(
        mock.patch.object,
        annual,
        "LimitedLaw",
        lambda gross, cap, terms: law(gross, cap, dataclasses.replace(terms, annual_limit=1e9)),
    )
    for name, insurance, patch in (
        ("The cap 10% too high", None, high_cap),
        ("Every claim paid", LAYER, _kept_with(lambda cap, terms: (cap, dataclasses.replace(terms, probability=1)))),
        ("The expected payment 7% too low", LAYER, scaled(net, "expected_payment", 0.93)),
        ("The annual limit ignored", LIMITED, no_annual_limit),
    ):
        yield Planted(name, "cover", _one(insurance), patch)
    yield Planted(
        "Relief recognised in full", "total", _one(LIMITED), partial(mock.patch.object, net, "MOST_RELIEF", 1)
    )
    for name, patch in (
        ("Contributions given to the wrong cells", changing(contributions.Contributions, "of", _in_reverse)),
        ("Copula contributions from ordinary years", changing(copula, "_nearest", lambda near: np.roll(near, 1))),
        ("A business line left out of its sum", changing(contributions, "basel_cell", lambda pair: ("other", pair[1]))),
    ):
        yield Planted(name, "total", _two, patch)
