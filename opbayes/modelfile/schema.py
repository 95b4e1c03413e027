"""The keys of a model file. Rules on values belong to the distributions and models, which are built from these."""

from opbayes.records import Json
from opbayes.registers.keys import IndustryCounts, IndustryLosses, Losses, Opinions, Volumes
from opbayes.sections import Section

FORMAT = 1
UNSTATED = "?"  # what a draft writes where only its user can decide


class Industry(Section):
    counts: IndustryCounts | None = None
    losses: IndustryLosses | None = None


class CellKeys(Section):
    """The keys of a frequency or a severity depend on its family, so `parts.py` checks them."""

    frequency: dict[str, Json] | None = None
    severity: dict[str, Json] | None = None
    cap: float | None = None
    insurance: object = None


class ModelFile(Section):
    format: int = FORMAT
    title: str = ""
    unit: str = ""
    basel: bool = False
    placeholder_priors: bool = False
    losses: Losses | None = None
    volumes: Volumes | None = None
    opinions: Opinions | None = None
    standardised: dict[str, object] | None = None
    industry: Industry = Industry.model_construct()
    defaults: CellKeys = CellKeys.model_construct()
    cells: dict[str, CellKeys] = {}
    capital: dict[str, Json] = {}
