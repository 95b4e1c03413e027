"""The keys of one cell's frequency or severity, with the defaults filled in."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache

from opbayes.messages import at, quoted
from opbayes.modelfile.priors import choose_family
from opbayes.models import Model, Severity
from opbayes.models.families import frequencies, severities
from opbayes.records import Json
from opbayes.sections import key_path, require_keys, require_known_keys

KINDS: dict[str, Callable[[], Mapping[str, type[Model]]]] = {"frequency": frequencies, "severity": severities}
TAIL_KEYS = ("tail_from", "tail_share", "families")


@dataclass(frozen=True)
class Part:
    cell: str
    kind: str
    model: type[Model]
    keys: dict[str, Json]
    inherited: frozenset[str]

    def at(self, key: str = "") -> AbstractContextManager[None]:
        """Name the place where `key`, or the part as a whole, was written."""
        if key in self.inherited:
            return at(f"{key_path('defaults', self.kind, key)}, for cell {quoted(self.cell)}")
        place = key_path("cells", self.cell, self.kind, *filter(None, [key]))
        return at(f"{place}, with defaults.{self.kind}" if self.inherited and not key else place)


def check_defaults(kind: str, defaults: Mapping[str, Json]) -> None:
    """A misspelt default is an error even if every cell would override it."""
    families = _families(kind)
    with at(key_path("defaults", kind)):
        require_known_keys(defaults, _any_keys(kind))
        if "family" in defaults:
            require_known_keys(defaults, ["family", *_arguments(choose_family(defaults, families))])


def merge_part(
    cell: str, kind: str, own: Mapping[str, Json] | None, defaults: Mapping[str, Json] | None
) -> Part | None:
    """A cell of another family takes only the defaults that mean the same there."""
    if own is None and defaults is None:
        return None
    own, defaults, families = own or {}, defaults or {}, _families(kind)
    with at(key_path("cells", cell, kind)):
        require_known_keys(own, _any_keys(kind))
        model = choose_family({**defaults, **own}, families)
        arguments = _arguments(model)
        with at(f"family {quoted(model.family)}"):
            require_known_keys(own, ["family", *arguments])
        inherited = defaults.keys() & arguments.keys() - own.keys()
        if families[defaults.get("family", model.family)].parameter != model.parameter:
            inherited -= {"prior", "experts"}
        keys = {key: own[key] if key in own else defaults[key] for key in arguments if key in own or key in inherited}
        require_keys(keys, [key for key, required in arguments.items() if required])
    return Part(cell, kind, model, keys, frozenset(inherited))


def _families(kind: str) -> Mapping[str, type[Model]]:
    return KINDS[kind]()


def _any_keys(kind: str) -> list[str]:
    return ["family", *dict.fromkeys(key for model in _families(kind).values() for key in _arguments(model))]


@cache
def _arguments(model: type[Model]) -> dict[str, bool]:
    """A family's keys: its constructor's arguments and its declared parameters. Each maps to whether it is required."""
    arguments = inspect.signature(model).parameters.values()
    keys = {one.name: one.default is one.empty for one in arguments if one.kind is not one.VAR_KEYWORD}
    keys |= {name: True for name in model.law_parameters if name != model.parameter}
    return keys | dict.fromkeys(TAIL_KEYS if issubclass(model, Severity) else (), False)
