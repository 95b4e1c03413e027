"""Which remarks stand on the report's first screen, and which follow below it."""

import math
from dataclasses import dataclass

from opbayes.analysis import remarks
from opbayes.analysis.content import JsonDict
from opbayes.analysis.remarks import Remark

# Measured in a window of 1280 × 900 pixels, with a margin for wider fonts.
_ROOM, _TITLE_LINE, _FIGURES, _HEADING, _LINE, _GAP = 580, 40, 72, 42, 21, 4
_TITLE_CHARACTERS, _LINE_CHARACTERS = 55, 150


@dataclass(frozen=True)
class Block:
    """`style` is the block's class in the style sheet."""

    heading: str
    style: str
    shown: list[Remark]
    below: list[Remark]


def blocks(results: JsonDict) -> list[Block]:
    """Every warning is shown, and the first problem. The others take the room that is left, gravest first."""
    found = problems, warnings, findings, cautions, leanings = [
        Block("Problems with the computation", "fail", [], remarks.problems(results)),
        Block("Before you rely on the capital", "warning", [], remarks.warnings(results)),
        Block("Findings that need attention", "finding", [], remarks.findings(results)),
        Block("Read with care", "", [], remarks.cautions(results)),
        Block("Where capital leans on one input", "", [], remarks.leanings(results)),
    ]
    room = _ROOM - _TITLE_LINE * (len(results["title"]) // _TITLE_CHARACTERS) - _FIGURES * figure_rows(results)
    turns = (
        (warnings, math.inf),
        (problems, 1),
        (findings, 1),
        (problems, 10),
        (findings, 15),
        (cautions, 6),
        (leanings, 3),
    )
    for turn, (block, most) in enumerate(turns):
        while block.below and len(block.shown) < most:
            needed = _height(block.below[0]) + _HEADING * (not block.shown)
            if needed > room and turn > 1:
                break
            room -= needed
            block.shown.append(block.below.pop(0))
    return found


def figure_rows(results: JsonDict) -> int:
    """How many rows of further figures stand below the three tiles. All three kinds together need two."""
    kinds = ("study" in results, "standardised" in results, bool(results["total"] and results["total"].get("net")))
    return any(kinds) + all(kinds)


def _height(remark: Remark) -> int:
    return _GAP + _LINE * sum(math.ceil(len(line) / _LINE_CHARACTERS) for line in remark.lines)
