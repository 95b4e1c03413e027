"""The Basel business lines and event types, and when two spellings name the same cell."""

import re
from functools import lru_cache

from opbayes.names import fold, tidy

SEPARATOR = " / "

# In Basel's order, which also gives the codes BL1 to BL8 and ET1 to ET7.
_LINES = {
    "Corporate Finance": ("CF", "Corp Fin", "Corp Finance"),
    "Trading & Sales": ("TS", "Sales & Trading"),
    "Retail Banking": ("RB", "RBA"),
    "Commercial Banking": ("CB",),
    "Payment & Settlement": ("PS", "Payments & Settlements", "Payment & Settlements", "Payments & Settlement"),
    "Agency Services": ("AS", "Agency Service"),
    "Asset Management": ("AM", "Asset Mgmt"),
    "Retail Brokerage": ("RBR",),
}
_EVENTS = {
    "Internal Fraud": ("IF", "Int Fraud"),
    "External Fraud": ("EF", "Ext Fraud"),
    "Employment Practices & Workplace Safety": ("EPWS",),
    "Clients, Products & Business Practices": ("CPBP", "Client, Products & Business Practices"),
    "Damage to Physical Assets": ("DPA", "DTPA"),
    "Business Disruption & System Failures": (
        "BDSF",
        "Business Disruption & System Failure",
        "Business Disruption & Systems Failures",
    ),
    "Execution, Delivery & Process Management": ("EDPM",),
}
BUSINESS_LINES = tuple(_LINES)
EVENT_TYPES = tuple(_EVENTS)
BASEL_CELLS = tuple(line + SEPARATOR + event for line in BUSINESS_LINES for event in EVENT_TYPES)


def _letters(name: str) -> str:
    return "".join(word for word in re.findall(r"[^\W_]+", fold(name)) if word != "and")


_BY_ALIAS = {
    _letters(alias): name
    for names, prefixes in ((_LINES, ("BL",)), (_EVENTS, ("ET", "EL")))
    for number, (name, aliases) in enumerate(names.items(), 1)
    for alias in (name, *aliases, *(f"{prefix}{zero}{number}" for prefix in prefixes for zero in ("", "0")))
}


@lru_cache(maxsize=4096)
def basel_name(name: str) -> str | None:
    """The business line or event type that `name` spells or abbreviates, if any."""
    return _BY_ALIAS.get(_letters(name))


def basel_cell(name: str) -> tuple[str | None, str | None]:
    """A cell's business line and event type. An abbreviation counts only where the name holds both."""
    parts = tidy(name).split(SEPARATOR)
    known = {basel_name(part): part for part in parts}
    line = next((name for name in BUSINESS_LINES if name in known), None)
    event = next((name for name in EVENT_TYPES if name in known), None)
    alone = None if line and event else line or event
    if alone and _letters(known[alone]) != _letters(alone):
        return None, None
    return line, event


def cell_key(name: str) -> tuple[str, ...]:
    """Equal for all spellings of one cell's name."""
    parts = [basel_name(part) or fold(part) for part in tidy(name).split(SEPARATOR)]
    if len(parts) == 2 and parts[0] in EVENT_TYPES and parts[1] in BUSINESS_LINES:
        parts.reverse()
    return tuple(parts)
