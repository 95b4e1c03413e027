"""How surprising a statistic is among its replicates, and the record of that."""

from __future__ import annotations

import html
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from opbayes import domains
from opbayes.domains import Array
from opbayes.records import Record

FALSE_ALARM = 0.05
"""The most often that data from a right model should raise any finding in a run."""

LEAST_THRESHOLD = 1e-6  # rarer events cost too much to simulate
BAND = (0.025, 0.5, 0.975)
FIRST_BATCH, _LARGEST_BATCH = 2_000, 32_000
_ENOUGH = 20  # replicates at least as extreme as the data


@dataclass(frozen=True)
class Surprise(Record):
    """One statistic against what the model expects of it: a median and a central 95% range.

    It is `flagged` where `p_value` is at most `threshold`. With `p_is_bound`, the true p may be far smaller.
    """

    name: str
    observed: float
    expected: float
    low: float
    high: float
    p_value: float
    p_is_bound: bool
    threshold: float
    flagged: bool

    @property
    def above(self) -> bool:
        return self.observed > self.expected

    def evidence(self) -> str:
        if self.p_is_bound:  # where no replicate in n is as extreme, 3 / n is a safe bound
            return f"p < {10.0 ** math.ceil(math.log10(3 * self.p_value)):g}"
        return f"p = {self.p_value:.1g}"

    def usual(self) -> str:
        return f"{figure(self.low)} to {figure(self.high)}"


class Tabular(Record):
    """A record that prints as its table. Its dataclass needs `repr=False`."""

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.to_pandas().to_string(float_format='{:.4g}'.format)}"


class Findings(Tabular):
    """A record that shows its findings under its table."""

    findings: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *(self.findings or ["No findings."])])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(finding)}</li>" for finding in self.findings)
        return super()._repr_html_() + (f"<ul>{items}</ul>" if items else "<p>No findings.</p>")


def share(false_alarm: float, tests: int) -> float:
    """Bonferroni's threshold for each of several tests."""
    return max(domains.probability("false_alarm", false_alarm) / max(tests, 1), LEAST_THRESHOLD)


def simulate(
    name: str,
    observed: float,
    replicate: Callable[[int], Array],
    threshold: float,
    *,
    two_sided: bool = True,
    bounds: tuple[float, float] | None = None,
) -> Surprise:
    """A Monte Carlo p-value, simulated until enough replicates are as extreme as the data or it is surely flagged.

    A tie counts against a finding, on both sides. `bounds` enclose a statistic that rounding has blurred.
    """
    least, most = bounds or (observed, observed)
    slack, sides = 1e-9 * abs(observed), 1 + two_sided
    limit = max(20_000, math.ceil(5 * sides / threshold))
    values = replicate(FIRST_BATCH)
    low, expected, high = np.quantile(values, BAND, method="nearest").tolist()
    count = higher = lower = 0
    while True:
        count += values.size
        higher += int(np.count_nonzero(values >= least - slack))
        lower += int(np.count_nonzero(values <= most + slack))
        extreme = min(higher, lower) if two_sided else higher
        if extreme >= _ENOUGH or count >= limit:
            break
        values = replicate(min(count, _LARGEST_BATCH, limit - count))
    p_value = min(1.0, sides * (extreme + 1) / (count + 1))
    return Surprise(name, float(observed), expected, low, high, p_value, not extreme, threshold, p_value <= threshold)


def figure(value: float) -> str:
    """Three digits, or the whole number."""
    if math.isinf(value):
        return "infinity"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"
