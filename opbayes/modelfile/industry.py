"""A cell's prior from the industry's tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from opbayes.errors import InputError
from opbayes.messages import quoted
from opbayes.registers.industry import BY_HAND, CountTable, LossTable
from opbayes.sources.industry import IndustryFit, Method, fit_mu_prior, fit_rate_prior, fit_tail_index_prior

# Flag a smallest loss that would lie this improbably far above the threshold.
_IMPROBABLE_GAP = 1e-6


def rate_prior(table: CountTable, cell: str, keys: Mapping[str, Any], method: Method) -> tuple[IndustryFit, list[str]]:
    """The fit, and notes on it. `keys` are the frequency's other arguments."""
    with table.at():
        counts, volumes, banks = table.take(cell)
        fit = fit_rate_prior(counts, volumes, banks=banks, method=method)
    if table.has_volumes == ("volumes" in keys or "next_volume" in keys):
        return fit, []
    if table.has_volumes:
        return fit, ["The industry's rate is per unit of volume, and the cell has no volumes, so it counts as 1."]
    return fit, ["The industry's rate is per bank and year, but the cell's is per unit of volume."]


def severity_prior(
    table: LossTable, cell: str, family: str, threshold: float, method: Method
) -> tuple[IndustryFit, list[str]]:
    """The fit, and notes on it. `threshold` is the amount from which the family describes the losses."""
    threshold = max(threshold, table.threshold)
    if family != "pareto" and (family != "lognormal" or threshold > 0):
        raise InputError(
            f"industry losses give a prior for a Pareto, or for a lognormal where neither the cell nor the table "
            f"has a threshold, and not for this {quoted(family)} severity; {BY_HAND}"
        )
    with table.at():
        amounts, banks = table.take(cell, threshold)
        if family == "lognormal":
            return fit_mu_prior(amounts, banks=banks, method=method), []
        fit = fit_tail_index_prior(amounts, threshold=threshold, banks=banks, method=method)
    # Under a Pareto law, the gap below the smallest loss takes this share of all log excesses.
    logs = np.log(amounts / threshold)
    if (1 - min(logs.size * logs.min() / logs.sum(), 1)) ** (logs.size - 1) > _IMPROBABLE_GAP:
        return fit, []
    return fit, [
        f"The smallest industry loss, {amounts.min():g}, lies far above the threshold {threshold:g}, which biases "
        "the tail index; if the industry reports only larger losses, set `threshold` in [industry.losses]."
    ]
