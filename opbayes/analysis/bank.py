"""A set of named cells and their settings: what a model file describes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from opbayes.analysis.content import JsonDict, Part
from opbayes.capital.cover.terms import Insurance, checked_cover
from opbayes.capital.settings import CapitalSettings
from opbayes.capital.standardised import Standardised
from opbayes.checks.inputs.given import Given
from opbayes.errors import InputError
from opbayes.evidence.workshops import Workshop, checked_workshops
from opbayes.inference.points import FEWEST_POINTS
from opbayes.models import AveragedSeverity, Frequency, Model, Severity
from opbayes.models.averaging.average import stated_model
from opbayes.models.cell import Cell, quiet_cell
from opbayes.models.joint import Joint, joint_of

PARTS: tuple[Part, ...] = ("frequency", "severity")


@dataclass(frozen=True)
class Converted:
    """Scenarios that a model file turned into opinions on the severity, and that severity `without` those opinions."""

    workshops: tuple[Workshop, ...]
    without: Severity | AveragedSeverity


@dataclass(frozen=True)
class BankCell:
    """A cell may lack one of its two models; it then has no capital. `inputs` is JSON-ready provenance.

    `families` are those of the tail study. `given` has each model's inputs as the user gave them: from the model file
    if `from_file` pairs them with this very model, and otherwise from the arguments of its constructor.
    `cap`, `insurance` and `workshops` are as in `Cell`.
    """

    frequency: Frequency | None = None
    severity: Severity | AveragedSeverity | None = None
    years: tuple[int, ...] | None = None
    inputs: JsonDict = field(default_factory=dict)
    families: Sequence[str] | None = None
    cap: float | None = None
    insurance: Insurance | None = None
    workshops: Sequence[Workshop] = field(default=(), kw_only=True)
    converted: Converted | None = field(default=None, repr=False, compare=False, kw_only=True)
    from_file: Mapping[Part, tuple[Model, Given]] = field(default_factory=dict, repr=False, compare=False, kw_only=True)
    given: dict[Part, Given] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not self.models:
            raise InputError("a cell needs a frequency, a severity, or both")
        for part, kind in zip(PARTS, (Frequency, Severity | AveragedSeverity), strict=True):
            if not isinstance(getattr(self, part), kind | None):
                raise InputError(f"a cell's {part} must be a {part} model, not {type(getattr(self, part)).__name__}")
        read = {part: given for part, (model, given) in self.from_file.items() if model is self.models.get(part)}
        given = {part: read.get(part) or Given.of(model) for part, model in self.models.items()}
        object.__setattr__(self, "given", given)  # now, since a model loses its arguments on the way to a worker
        object.__setattr__(self, "cap", checked_cover(self.cap, self.insurance, self.severity))
        threshold = None if self.severity is None else self.severity.threshold
        object.__setattr__(self, "workshops", checked_workshops(self.workshops, threshold, self.frequency is not None))

    @property
    def priced(self) -> Cell | None:
        """The cell that has capital, with its cap and its insurance."""
        if self.frequency is None or self.severity is None:
            return None
        return quiet_cell(self.frequency, self.severity, self.cap, self.insurance, self.workshops)

    @property
    def joint(self) -> Joint | None:
        """With workshops, the posterior of `models` given them."""
        severity = self.severity and stated_model(self.severity)
        return joint_of(self.frequency, severity, tuple(self.workshops), FEWEST_POINTS) if self.workshops else None

    @property
    def average(self) -> AveragedSeverity | None:
        """The severity, if it is an average."""
        return self.severity if isinstance(self.severity, AveragedSeverity) else None

    @property
    def models(self) -> dict[Part, Model]:
        """The models that have a posterior and a twin. An average is represented by its stated model."""
        severity = None if self.severity is None else stated_model(self.severity)
        return {part: model for part, model in zip(PARTS, (self.frequency, severity), strict=True) if model is not None}


@dataclass(frozen=True)
class Bank:
    """`cells` maps each name to a `Cell` or a `BankCell`. `notes` are flags that the reader of the results must see."""

    cells: Mapping[str, BankCell]
    title: str = ""
    unit: str = ""
    capital: CapitalSettings = field(default_factory=CapitalSettings)
    inputs: JsonDict = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    standardised: Standardised | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.cells, Mapping) or not self.cells or not all(isinstance(k, str) for k in self.cells):
            raise InputError("a bank needs at least one cell; give a mapping from names to cells")
        object.__setattr__(self, "cells", {name: _as_bank_cell(name, cell) for name, cell in self.cells.items()})


def _as_bank_cell(name: str, cell: object) -> BankCell:
    if isinstance(cell, BankCell):
        return cell
    if not all(hasattr(cell, part) for part in PARTS):
        raise InputError(f"cell {name!r} must be a Cell or a BankCell, not {type(cell).__name__}")
    frequency, severity, cap, insurance = (getattr(cell, key, None) for key in (*PARTS, "cap", "insurance"))
    return BankCell(frequency, severity, cap=cap, insurance=insurance, workshops=getattr(cell, "workshops", ()))
