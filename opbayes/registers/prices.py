"""Inflation, and the amount from which a register is complete."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

import numpy as np

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.messages import figure, listed
from opbayes.registers.rules import ByYear

ROUNDING = 1e-10  # a sum or a product this close below a threshold reaches it


@dataclass(frozen=True)
class Floor:
    """The lowest valid threshold, and why."""

    amount: float = 0
    reason: str = ""

    def shown(self) -> str:
        """Rounded up, so that the figure is itself valid."""
        return f"{float(Context(7, ROUND_CEILING).create_decimal(f'{self.amount:.12g}')):.15g}"

    def allows(self, threshold: float) -> bool:
        return threshold >= self.amount * (1 - ROUNDING)

    def require(self, threshold: float) -> None:
        if not self.allows(threshold):
            raise InputError(
                f"a threshold of {threshold:.15g} is too low: {self.reason}, and smaller ones are missing; "
                f"the lowest valid threshold is {self.shown()}"
            )


def price_factors(inflation: float | ByYear | None, years: Sequence[int]) -> Array:
    """What brings each year's amounts to the last year's prices."""
    if not isinstance(inflation, dict):
        return (1.0 + (inflation or 0)) ** np.arange(len(years), dtype=float)[::-1]
    if missing := [year for year in years if year not in inflation]:
        raise InputError(f"`inflation` has no index for {listed(missing)}; add one for each year of collection")
    return inflation[years[-1]] / np.array([inflation[year] for year in years])


def lowest_threshold(collected_from: float | None, factors: Array, years: Sequence[int]) -> Floor:
    if not collected_from:
        return Floor()
    reason = f"losses were collected from {figure(collected_from)}"
    if factors.max(initial=1) > 1:
        reason += (
            f", which in {years[int(factors.argmax())]} was worth {factors.max():.4g} times as much as in {years[-1]}"
        )
    return Floor(collected_from * float(factors.max(initial=1)), reason)
