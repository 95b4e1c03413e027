"""From five unknowns in one model, or from a workshop, to a VaR, on synthetic data and made-up opinions."""

import math
import time
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

import opbayes as ob
from validation.bench.rows import Row, require

_BUDGET, _ACCURACY, _CV = 5.0, 0.005, 0.3


def _cells(cv: float | ob.Distribution) -> dict[str, ob.Cell]:
    """Each has three unknowns where the experts' cv is a number, and two more where it is a prior."""
    rng = np.random.default_rng(0)
    losses, counts = 10 * (1 + rng.pareto(1.6, 200)), [12, 15, 11, 22, 31, 28, 35, 24]
    rate, index = ob.LogNormal(mu=3, sigma=1), ob.Gamma(shape=4, scale=0.5)
    frequency = ob.NegativeBinomialFrequency(
        rate,
        counts,
        dispersion=ob.LogNormal(mu=2.3, sigma=1),
        trend=ob.Normal(mean=0, sd=0.1),
        experts=[ob.Experts([30, 22, 41], cv=cv), ob.Experts([12], cv=cv, on="dispersion")],
    )
    experts = [ob.Experts([1.5, 2], cv=cv), ob.Experts([1.3], cv=cv), ob.Experts([7], cv=cv, on="scale")]
    severity = ob.GPDSeverity(index, losses, threshold=10, scale=ob.LogNormal(mu=2, sigma=1), experts=experts)
    return {
        "frequency": ob.Cell(frequency, ob.ParetoSeverity(index, losses, threshold=10)),
        "severity": ob.Cell(ob.PoissonFrequency(rate, counts), severity),
    }


def rows() -> list[Row]:
    """The answer is checked where the further unknowns are all but known, against the quadrature without them."""
    found, exact, narrow = [], _cells(_CV), _cells(ob.LogNormal(mu=math.log(_CV), sigma=1e-4))
    with threadpool_limits(1):
        for part, cell in _cells(ob.LogNormal(mu=math.log(_CV), sigma=0.5)).items():
            sampled, wanted = (float(cells[part].annual_loss().quantile()) for cells in (narrow, exact))
            start = time.process_time()
            var = cell.annual_loss().value_at_risk()
            seconds = time.process_time() - start
            require(
                abs(sampled / wanted - 1) < _ACCURACY > var.error / var.value, f"the VaR with the {part}'s unknowns"
            )
            note = f"processor time; the VaR's error is {var.error / var.value:.2%}"
            found.append(Row(f"A {part} with five unknowns, to its VaR", "a budget", seconds, _BUDGET, 1, note))
        found += _workshop_rows(exact["severity"])
    return found


def _workshop_rows(cell: ob.Cell) -> Iterator[Row]:
    """The answer must be within its accuracy, and lie above the VaR without so alarming a statement."""
    assert isinstance(cell.severity, ob.GPDSeverity)
    stated = cell.severity.replace(experts=None)
    said = ob.Workshop([ob.Scenario(typical=16), ob.Scenario(above=5000, once_in=20)], shared=0.3)
    for work, severity, budget in (("A GPD", stated, 3), ("An average", ob.AveragedSeverity.over_families(stated), 10)):
        start = time.process_time()
        var = ob.Cell(cell.frequency, severity, workshops=[said]).annual_loss().value_at_risk()
        seconds, without = time.process_time() - start, ob.Cell(cell.frequency, severity).annual_loss().quantile()
        require(var.error < _ACCURACY * var.value and var.value > without, "the VaR with a workshop")
        note = f"processor time; the VaR's error is {var.error / var.value:.2%}"
        yield Row(f"{work} with a workshop, to its VaR", "a budget", seconds, budget, 1, note)
