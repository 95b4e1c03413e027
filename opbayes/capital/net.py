"""Capital after insurance, of a cell and of the bank."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from opbayes.capital.annual import AnnualLoss
from opbayes.capital.cover.terms import Insurance
from opbayes.capital.insured.limited import expected_payment
from opbayes.records import Record

MOST_RELIEF = 0.2
"""The share of the bank's gross figure that Basel II lets insurance take off."""


@dataclass(frozen=True)
class NetCapital(Record):
    """A cell's VaR after insurance, and the yearly payment to expect.

    With an annual limit the VaR is `simulated`, and `interval` holds it with 95% confidence; else it is var ± error.
    """

    insurance: Insurance
    var: float
    var_error: float
    interval: tuple[float, float]
    accurate: bool
    simulated: bool
    expected_payment: float


@dataclass(frozen=True)
class NetTotal(Record):
    """The sum of the VaRs after insurance. `recognised` has the relief held to 20%, and `held` says that this binds."""

    sum_of_vars: float
    sum_of_vars_error: float
    recognised: float
    held: bool
    expected_payment: float


def net_capital(gross: AnnualLoss, level: float) -> tuple[NetCapital | None, list[str]]:
    """With its notes. None for a cell without insurance."""
    if (insurance := gross.cell.insurance) is None:
        return None, []
    var, before = gross.after_insurance().value_at_risk(level), gross.value_at_risk(level).value
    payment = expected_payment(gross.law.compound, gross.cell.cap, insurance)
    notes = [f"after insurance, {var.note}"] if var.note else []
    if math.isinf(payment.value):
        notes.append(f"the expected payment of the insurance is infinite: {payment.cause}")
    elif payment.value == 0:
        notes.append("the insurance is expected to pay nothing; check its terms against the cap and the losses' unit")
    low, high = var.interval
    simulated = insurance.annual_limit is not None
    value = min(var.value, before)  # only their errors could put them out of order
    return NetCapital(
        insurance, value, var.error, (min(low, value), high), var.accurate, simulated, payment.value
    ), notes


def net_total(cells: Sequence[tuple[float, float, NetCapital | None]]) -> NetTotal | None:
    """Of each cell's gross VaR, its error, and its net capital. None where no cell is insured."""
    if not (insured := [net for *_, net in cells if net is not None]):
        return None
    added = sum(var if net is None else net.var for var, _, net in cells)
    error = sum(error if net is None else net.var_error for _, error, net in cells)
    least = (1 - MOST_RELIEF) * sum(var for var, *_ in cells)
    return NetTotal(added, error, max(added, least), added < least, sum(net.expected_payment for net in insured))
