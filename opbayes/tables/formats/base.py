"""What each format adds to the values of a sheet."""

from dataclasses import dataclass, field

from opbayes.tables.merges import Merge
from opbayes.tables.table import NoValue


@dataclass
class SheetMarks:
    """`fields` holds, by row and column from 0, what stands in place of a value, or the currency that goes with it."""

    fields: dict[tuple[int, int], NoValue | str] = field(default_factory=dict)
    merges: list[Merge] = field(default_factory=list)  # only where calamine has none


class Format:
    epoch = 1900

    def marks(self, sheet: str) -> SheetMarks:
        return SheetMarks()
