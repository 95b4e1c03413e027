"""The tables that a model file names, and what a cell takes from the register."""

from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from opbayes.messages import quoted
from opbayes.modelfile.parts import Part
from opbayes.registers.industry import CountTable, LossTable
from opbayes.registers.opinions import OpinionTable
from opbayes.registers.register import Register, events_of
from opbayes.registers.volumes import VolumeTable


@dataclass
class Sources:
    """The tables that a model file names, and the notes that arise as cells draw on them."""

    register: Register | None = None
    volumes: VolumeTable | None = None
    opinions: OpinionTable | None = None
    industry_counts: CountTable | None = None
    industry_losses: LossTable | None = None
    notes: list[str] = field(default_factory=list)

    def note(self, part: Part, notes: list[str]) -> None:
        self.notes += [f"{quoted(part.cell)}, {part.kind}: {note}" for note in notes]


def table_data(
    name: str, threshold: float, register: Register | None
) -> tuple[ArrayLike | None, ArrayLike | None, dict[str, int] | None]:
    """The cell's counts, losses and row accounting. A cell that the table lacks has had no loss."""
    if register is None:
        return None, None, None
    events = events_of(register, name).above(threshold)
    return events.counts(register.years), events.amounts, events.accounting()
