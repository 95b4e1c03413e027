"""A cell's `cap` and `insurance`, its own or the defaults."""

import dataclasses

from opbayes.analysis.bank import BankCell
from opbayes.capital import Insurance
from opbayes.capital.cover.terms import checked_cover
from opbayes.errors import InputError
from opbayes.messages import at, quoted
from opbayes.modelfile.schema import CellKeys
from opbayes.sections import key_path, require_known_keys


def check_default_cover(defaults: CellKeys) -> None:
    """A bad default is an error even if every cell would override it."""
    with at("defaults.cap"):
        checked_cover(defaults.cap, None, None)
    with at("defaults.insurance"):
        _insurance(defaults.insurance, None)


def with_cover(cell: BankCell, name: str, own: CellKeys, defaults: CellKeys) -> BankCell:
    """A cell without capital takes no default. `cap = inf` and `insurance = false` set one aside."""
    if cell.priced is None:
        if stated := [key for key in ("cap", "insurance") if getattr(own, key) is not None]:
            place = key_path("cells", name, stated[0])
            raise InputError(f"{place}: acts on capital, which needs a frequency and a severity; add the missing one")
        return cell
    with at(key_path("cells", name, "insurance")):
        insurance = _insurance(own.insurance, defaults.insurance)
    with at(f"defaults.cap, for cell {quoted(name)}" if own.cap is None else key_path("cells", name, "cap")):
        return dataclasses.replace(cell, cap=defaults.cap if own.cap is None else own.cap, insurance=insurance)


def _insurance(own: object, default: object) -> Insurance | None:
    """A cell's own terms replace the default's as a whole."""
    keys = default if own is None else own
    if keys is None or keys is False:
        return None
    if not isinstance(keys, dict) or not keys:
        raise InputError("must be a table such as { deductible = 200, limit = 1000 }, or false for none")
    require_known_keys(keys, [field.name for field in dataclasses.fields(Insurance)])
    return Insurance(**keys)
