"""A cell's workshops, from the model file and its tables, and the cells that `[scenarios]` makes."""

import dataclasses
import math
from collections.abc import Mapping

from opbayes.basel import cell_key
from opbayes.errors import InputError
from opbayes.evidence.scenarios import Scenario
from opbayes.evidence.workshops import Workshop, checked_workshops
from opbayes.messages import at, quoted
from opbayes.modelfile.schema import CellKeys, ModelFile
from opbayes.modelfile.sources import Sources
from opbayes.names import fold
from opbayes.records import Json
from opbayes.sections import key_path, require_keys, require_known_keys

# The bound keeps the mean loss finite.
WIDE_SIGMA = {"family": "lognormal", "mu": math.log(1.5), "sigma": 0.5, "high": 3.5}


def build_workshops(
    cell: str, given: Json, sources: Sources, threshold: float | None, has_frequency: bool
) -> list[Workshop]:
    """Those `given` in place, and then the tables'."""
    with at(key_path("cells", cell, "workshops")):
        found = []
        for number, keys in enumerate(given if isinstance(given, list) else [given], start=1):
            with at(f"workshop {number}"):
                found.append(_workshop(keys))
        checked_workshops(found, threshold, has_frequency)
        names = {fold(one.name) for one in found if one.name}
    for table in filter(None, (sources.workshops, sources.scenarios)):
        for one in table.workshops(cell, threshold, has_frequency):
            if one.name and fold(one.name) in names:
                raise InputError(
                    f"the workshop {quoted(one.name)} of cell {quoted(cell)} stands both in the model file and in "
                    f"{table.file}, so it would count twice; keep one"
                )
            found.append(one)
    return found


def _workshop(keys: Json) -> Workshop:
    example = "{ above = 5000, once_in = 20 }"
    _require_table(keys, ["name", "cv", "shared", "statements"], f"{{ cv = 0.5, statements = [{example}] }}")
    require_keys(keys, ["statements"])
    statements = []
    for number, one in enumerate(given if isinstance(given := keys["statements"], list) else [given], start=1):
        with at(f"statement {number}"):
            _require_table(one, [field.name for field in dataclasses.fields(Scenario)], example)
            statements.append(Scenario(**one))
    return Workshop(**keys | {"statements": statements})


def _require_table(keys: object, known: list[str], example: str) -> None:
    if not isinstance(keys, Mapping):
        raise InputError(f"must be a table such as {example}, not {keys!r:.60}")
    require_known_keys(keys, known)


def with_scenario_cells(model: ModelFile, sources: Sources) -> ModelFile:
    """The model file with a cell for each row of `[scenarios]`, whose wide priors are centred on that row."""
    if (table := sources.scenarios) is None:
        return model
    cells, named = dict(model.cells), {cell_key(name): name for name in model.cells}
    recorded = set(map(cell_key, sources.register.cells if sources.register else ()))
    for key, group in sorted(table.groups.items(), key=lambda pair: pair[1].rows[0]):
        name, row = named.get(key, group.name), table.rows[group.rows[0]]
        own = cells.get(name, CellKeys())
        rate = {"family": "lognormal", "mu": -math.log(row["once_in"]), "sigma": 2}
        mu = {"family": "normal", "mean": math.log(row["typical"]), "sd": 3}
        frequency: dict[str, Json] = {"family": "poisson", "prior": rate}
        severity: dict[str, Json] = {"family": "lognormal", "prior": mu, "sigma": WIDE_SIGMA}
        frequency = {key: x for key, x in frequency.items() if key not in (model.defaults.frequency or {})}
        defaults = model.defaults.severity or {}
        if (defaults | (own.severity or {})).get("family", "lognormal") != "lognormal":
            severity = {}
        elif defaults.get("family", "lognormal") == "lognormal":
            severity = {key: x for key, x in severity.items() if key not in defaults}
        if sources.register and key not in recorded:  # the register is not sorted by this risk, and is silent on it
            frequency["counts"], severity["losses"] = [], []
            if "counts" not in (own.frequency or {}):
                frequency |= {"trend": None} | ({"volumes": [], "next_volume": 1} if sources.volumes else {})
        keys = {"frequency": frequency | (own.frequency or {}), "severity": severity | (own.severity or {})}
        cells[name] = own.model_copy(update=keys)
    return model.model_copy(update={"cells": cells})
