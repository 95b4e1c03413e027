"""What a check says of one printed figure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from opbayes.records import Record


@dataclass(frozen=True)
class FigureCheck(Record):
    """`figure` is the key in the results, with dots for nested ones. A figure that is not covered is "skipped".

    detectable: the smallest relative error, either way, that would have failed. 0 where any other value would.
    None where the figure is not covered, or has no relative error because it is infinite.
    """

    figure: str
    verdict: Literal["pass", "fail", "inconclusive", "skipped"]
    reason: str
    detectable: float | None = None
