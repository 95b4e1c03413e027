"""The keys of one cell's frequency or severity, with the defaults filled in, and what they say of its tail."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, TypeVar

from opbayes.domains import finite, non_negative, positive_array
from opbayes.errors import InputError
from opbayes.messages import at, quoted, suggest
from opbayes.models import AveragedSeverity, Model, ParetoSeverity, Severity, SplicedSeverity
from opbayes.models.averaging.candidates import FEWEST_LOSSES, study_families
from opbayes.models.families import frequencies, severities
from opbayes.models.severities import WIDE_TAIL_INDEX
from opbayes.models.severity import checked_share, from_rung
from opbayes.records import Json
from opbayes.sections import key_path, require_keys, require_known_keys

KINDS: dict[str, Callable[[], Mapping[str, type[Model]]]] = {"frequency": frequencies, "severity": severities}
T = TypeVar("T")
TAIL_KEYS = ("tail_from", "tail_share", "families")
DATA_KEYS = {"frequency": "counts", "severity": "losses"}
AVERAGE = "average"


@dataclass(frozen=True)
class Part:
    cell: str
    kind: str
    model: type[Model]
    keys: dict[str, Json]
    inherited: frozenset[str]
    notes: list[str] = field(default_factory=list)  # that arise as its model is built

    def at(self, key: str = "") -> AbstractContextManager[None]:
        """Name the place where `key`, or the part as a whole, was written."""
        if key in self.inherited:
            return at(f"{key_path('defaults', self.kind, key)}, for cell {quoted(self.cell)}")
        place = key_path("cells", self.cell, self.kind, *filter(None, [key]))
        return at(f"{place}, with defaults.{self.kind}" if self.inherited and not key else place)

    @cached_property
    def threshold(self) -> float:
        with self.at("threshold"):
            return non_negative("threshold", self.keys.get("threshold", 0))


def choose_family(spec: Mapping[str, Json], families: Mapping[str, T]) -> T:
    if "family" not in spec:
        raise InputError(f"needs the key `family`; {suggest('', families)}")
    if not isinstance(spec["family"], str) or spec["family"] not in families:
        raise InputError(f"unknown family {quoted(spec['family'])}; {suggest(str(spec['family']), families)}")
    return families[spec["family"]]


def check_default_part(kind: str, defaults: Mapping[str, Json]) -> None:
    with at(key_path("defaults", kind)):
        require_known_keys(defaults, _any_keys(kind))
        if "family" in defaults:
            require_known_keys(defaults, ["family", *_arguments(choose_family(defaults, KINDS[kind]()))])


def merge_part(
    cell: str, kind: str, own: Mapping[str, Json] | None, defaults: Mapping[str, Json] | None
) -> Part | None:
    """A cell of another family takes only the defaults that mean the same there."""
    if own is None and defaults is None:
        return None
    own, defaults, families = own or {}, defaults or {}, KINDS[kind]()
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


def _any_keys(kind: str) -> list[str]:
    return ["family", *dict.fromkeys(key for model in KINDS[kind]().values() for key in _arguments(model))]


@cache
def _arguments(model: type[Model]) -> dict[str, bool]:
    """A family's keys: its constructor's arguments and its declared parameters. Each maps to whether it is required."""
    arguments = inspect.signature(model).parameters.values()
    keys = {one.name: one.default is one.empty for one in arguments if one.kind is not one.VAR_KEYWORD}
    keys |= {name: True for name in model.law_parameters if name != model.parameter}
    return keys | dict.fromkeys(TAIL_KEYS if issubclass(model, Severity) else (), False)


@dataclass(frozen=True)
class TailStart:
    """The losses that the family, its priors and the experts describe."""

    start: float
    share: float  # of all losses: its posterior mean
    yearly_rate: Callable[[], float]  # of all losses


def _tail_start(part: Part) -> float:
    threshold = part.threshold
    with part.at("tail_from"):
        if (given := part.keys.get("tail_from", AVERAGE)) == AVERAGE:
            return threshold
        if isinstance(given, str):
            raise InputError(f'must be an amount, or "{AVERAGE}", not {given!r:.60}')
        if (start := finite("tail_from", given)) < threshold:
            raise InputError(
                f"{start:.15g} lies below the threshold {threshold:.15g}, under which no loss counts; "
                "raise it, or lower the threshold"
            )
        return start


def tail_of(part: Part, arguments: Mapping[str, Any], yearly_rate: Callable[[], float]) -> TailStart:
    if (start := _tail_start(part)) == arguments.get("threshold", 0):
        return TailStart(start, 1.0, yearly_rate)
    with part.at("tail_share"):
        share = checked_share(arguments.get("tail_share"))
    with part.at("losses"):
        losses = positive_array("losses", arguments.get("losses", ()))
    counted = from_rung(ParetoSeverity, prior=WIDE_TAIL_INDEX, losses=losses, tail_from=start, tail_share=share)
    assert isinstance(counted, SplicedSeverity)
    return TailStart(start, counted.mean_share(), yearly_rate)  # the share does not depend on the family


def build_severity(part: Part, arguments: Mapping[str, Any]) -> Severity | AveragedSeverity:
    """The stated model, a splice, or the average of the tail study."""
    assert issubclass(part.model, Severity)
    start, averaged = _tail_start(part), part.keys.get("tail_from") == AVERAGE
    own = {key: value for key, value in arguments.items() if key not in TAIL_KEYS}
    with part.at():
        share = arguments.get("tail_share")
        if share is not None and start == own.get("threshold", 0):
            raise InputError("tail_share needs a tail_from that is an amount above the threshold; add or remove one")
        stated = from_rung(part.model, tail_from=start, tail_share=share, **own)
    with part.at("families"):
        study_families(stated, arguments.get("families"))
        if averaged and stated.losses.size >= FEWEST_LOSSES:
            return AveragedSeverity.over_families(stated, arguments.get("families"))
    if averaged:
        size = stated.losses.size
        part.notes.append(f"An average needs {FEWEST_LOSSES} losses, not {size}, so the stated model stands alone.")
    return stated
