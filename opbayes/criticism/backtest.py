"""Each year's count against its forecast from the prior, the opinions and the years before it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from opbayes.criticism import surprise
from opbayes.criticism.forecasts import forecasts
from opbayes.criticism.surprise import Surprise, figure
from opbayes.models import Frequency
from opbayes.records import Record

if TYPE_CHECKING:
    import pandas as pd

_SMALL_COUNT = 12


@dataclass(frozen=True)
class Backtest(Record):
    """By year: the count, the median and central 95% range of its forecast, and its two-sided p-value."""

    years: tuple[int, ...]
    observed: tuple[float, ...]
    expected: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    p_value: tuple[float, ...]

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(dataclasses.asdict(self)).set_index("years")


def backtest(
    model: Frequency, years: tuple[int, ...], false_alarm: float, rng: np.random.Generator
) -> tuple[Backtest, Surprise, list[str]]:
    """The forecasts, the test of the worst year, and its finding."""
    threshold, tests = surprise.share(false_alarm, len(years)), []
    for year, count, forecast in zip(years, model.counts, forecasts(model), strict=True):
        test = surprise.simulate(f"backtest, worst year ({year})", count, partial(forecast.draw, rng), threshold)
        if test.high <= _SMALL_COUNT:
            low, expected, high = forecast.small_quantiles(test.high + 2)
            test = dataclasses.replace(test, low=low, expected=expected, high=high)
        tests.append(test)
    columns = (
        tuple(getattr(test, name) for test in tests) for name in ("observed", "expected", "low", "high", "p_value")
    )
    record = Backtest(years, *columns)
    year, worst = min(zip(years, tests, strict=True), key=lambda pair: pair[1].p_value)
    if not worst.flagged:
        return record, worst, []
    outside = sum(not test.low <= test.observed <= test.high for test in tests)
    finding = (
        f"The backtest fails: year {year} had {figure(worst.observed)} losses, where the forecast made before it was "
        f"{worst.usual()} ({worst.evidence()}). {outside} of {len(tests)} years fell outside their 95% range. Check "
        "that year's records and volume; if they are right, a negative binomial or a trend allows for more change."
    )
    return record, worst, [finding]
