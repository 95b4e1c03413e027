"""The tables that a model file names, and what a cell takes from the register."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from opbayes.domains import Array
from opbayes.messages import quoted
from opbayes.modelfile.parts import Part
from opbayes.registers.industry import CountTable, LossTable
from opbayes.registers.opinions import OpinionTable
from opbayes.registers.register import Ledger
from opbayes.registers.volumes import VolumeTable


@dataclass
class Sources:
    """The tables that a model file names, and the notes that arise as cells draw on them."""

    register: Ledger | None = None
    volumes: VolumeTable | None = None
    opinions: OpinionTable | None = None
    industry_counts: CountTable | None = None
    industry_losses: LossTable | None = None
    notes: list[str] = field(default_factory=list)
    thresholds: dict[str, float] = field(default_factory=dict)  # by cell

    def note(self, part: Part, notes: list[str]) -> None:
        self.notes += [f"{quoted(part.cell)}, {part.kind}: {note}" for note in notes]


@dataclass(frozen=True)
class CellData:
    """What a cell takes from the register. All is None without one, and what concerns years without its dates."""

    losses: Array | None = None
    rows: dict[str, int] | None = None
    years: tuple[int, ...] | None = None
    counts: NDArray[np.int64] | None = None
    shares: Array | None = None  # of each year's days, within the period of collection
    midpoints: Array | None = None  # of those days, as a fraction of the year


def cell_data(name: str, threshold: float, register: Ledger | None) -> CellData:
    """A cell that the table lacks has had no loss."""
    if register is None:
        return CellData()
    events, period = register.events(name).above(threshold), register.period
    if period is None:
        return CellData(events.amounts, events.accounting())
    years = period.years
    return CellData(events.amounts, events.accounting(), years, events.counts(years), period.shares, period.midpoints)
