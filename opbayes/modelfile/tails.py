"""A severity's keys on its tail: a splice, or the average of the tail study."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from opbayes.domains import finite, non_negative, positive_array
from opbayes.errors import InputError
from opbayes.modelfile.parts import TAIL_KEYS, Part
from opbayes.models import AveragedSeverity, ParetoSeverity, Severity, SplicedSeverity
from opbayes.models.averaging.candidates import FEWEST_LOSSES, study_families
from opbayes.models.severities import WIDE_TAIL_INDEX
from opbayes.models.severity import checked_share, from_rung

AVERAGE = "average"


@dataclass(frozen=True)
class TailStart:
    """The losses that the family, its priors and the experts describe."""

    start: float
    share: float  # of all losses: its posterior mean


def _tail_start(part: Part) -> float:
    with part.at("threshold"):
        threshold = non_negative("threshold", part.keys.get("threshold", 0))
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


def tail_of(part: Part, arguments: Mapping[str, Any]) -> TailStart:
    if (start := _tail_start(part)) == arguments.get("threshold", 0):
        return TailStart(start, 1.0)
    with part.at("tail_share"):
        share = checked_share(arguments.get("tail_share"))
    with part.at("losses"):
        losses = positive_array("losses", arguments.get("losses", ()))
    counted = from_rung(ParetoSeverity, prior=WIDE_TAIL_INDEX, losses=losses, tail_from=start, tail_share=share)
    assert isinstance(counted, SplicedSeverity)
    return TailStart(start, counted.mean_share())  # the share does not depend on the family


def build_severity(part: Part, arguments: Mapping[str, Any]) -> tuple[Severity | AveragedSeverity, list[str]]:
    """The model, and notes on it."""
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
            return AveragedSeverity.over_families(stated, arguments.get("families")), []
    alone = f"An average needs {FEWEST_LOSSES} losses, not {stated.losses.size}, so the stated model stands alone."
    return stated, [alone] if averaged else []
