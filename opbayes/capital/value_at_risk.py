"""A VaR with its error, and what there is to say of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from opbayes.capital.cover.limited import SimulatedQuantile
from opbayes.capital.inversion import solver
from opbayes.capital.inversion.refinement import ACCURACY
from opbayes.records import Record

_WIDE_INTERVAL = 0.03  # of a simulated VaR, on one side


@dataclass(frozen=True)
class ValueAtRisk(Record):
    """A quantile of the annual loss. `error` is absolute, and `accurate` says that it is at most 1e-4 of the value.

    `simulated_interval` holds it with 95% confidence, where it is simulated: net of insurance with an annual limit.
    """

    level: float
    value: float
    error: float
    accurate: bool
    note: str | None
    simulated_interval: tuple[float, float] | None = field(default=None, repr=False)

    @property
    def interval(self) -> tuple[float, float]:
        """The range that its error allows."""
        error = self.error if math.isfinite(self.value) else 0.0
        return self.simulated_interval or (max(self.value - error, 0.0), self.value + error)

    @classmethod
    def of(cls, level: float, found: solver.Quantile) -> ValueAtRisk:
        note = None
        if math.isinf(found.value):
            note = (
                f"the {100 * level:g}% VaR is above {solver.LARGEST:g}, because the posterior allows extremely heavy "
                "tails; set a cap on one loss, truncate the severity's prior, or add losses or opinions"
            )
        elif isinstance(found, SimulatedQuantile):
            if found.error > _WIDE_INTERVAL * found.value:
                low, high = found.interval
                note = f"the {100 * level:g}% VaR is simulated, and lies between {low:.4g} and {high:.4g}; quote both"
            return cls(level, found.value, found.error, found.error <= ACCURACY * found.value, note, found.interval)
        elif found.error > ACCURACY * found.value:
            note = (
                f"the {100 * level:g}% VaR is right only to {found.error / found.value:.2g} of its value, not to "
                f"{ACCURACY:g}: the distribution is too steep or too flat there for the finest grid; "
                "quote it with its error"
            )
        return cls(level, found.value, found.error, note is None, note)
