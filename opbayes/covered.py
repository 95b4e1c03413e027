"""What a check says of its own reach: the figures that it covers, and the smallest error that it would have shown."""

from dataclasses import dataclass
from typing import Literal

from opbayes.records import Record

Unit = Literal["relative", "posterior sd", "absolute"]


@dataclass(frozen=True)
class Covered(Record):
    """One figure under one check. A check's record lists these in its field `covers`.

    key: the figure's place in the results, as in "capital.var" or "total.independent"; within a model, from the model.
    figure: its name for readers.
    check: the check's name for readers, or None where no check covers the figure. `note` then says why.
    smallest: in `unit`. None where the check has no such measure.
    """

    key: str
    figure: str
    check: str | None = None
    smallest: float | None = None
    unit: Unit = "relative"
    note: str = ""
