"""The bank at a glance: its cells by business line and event type, the count of its checks, and the first remarks."""

import math
from collections import Counter
from dataclasses import dataclass

from opbayes.analysis import lookup, remarks
from opbayes.analysis.content import JsonDict
from opbayes.analysis.remarks import Remark
from opbayes.basel import BUSINESS_LINES, EVENT_TYPES, SEPARATOR

_SHADES = (0.002, 0.01, 0.03, 0.1)  # shares of the sum of VaRs at which the overview's colour deepens
# The first screen, measured in a window of 1280 × 900 pixels, with a margin for wider fonts.
_ROOM, _TITLE_LINE, _FIGURES, _HEADING, _LINE, _GAP = 580, 40, 72, 42, 21, 4
_TITLE_CHARACTERS, _LINE_CHARACTERS = 55, 150


@dataclass(frozen=True)
class ListedCell:
    """A cell as the overview lists it. Its anchor is a number, so that any name is safe."""

    name: str
    anchor: str
    record: JsonDict
    share: float | None

    @property
    def findings(self) -> list[str]:
        return lookup.findings(self.record)

    @property
    def verdict(self) -> str | None:
        return "error" if "error" in self.record else self.record.get("verdict")

    @property
    def losses(self) -> int:
        if "frequency" in self.record and (data := lookup.counts(self.record["frequency"])) and data["size"]:
            return sum(data["counts"])
        return self.record["severity"]["data"]["size"] if "severity" in self.record else 0

    @property
    def shade(self) -> int:
        return sum((self.share or 0) >= step for step in _SHADES)


@dataclass(frozen=True)
class Matrix:
    rows: list[str]
    columns: list[str]
    entries: dict[tuple[str, str], ListedCell]


def entries(results: JsonDict) -> list[ListedCell]:
    shares = lookup.shares(results)
    cells = enumerate(results["cells"].items(), start=1)
    return [ListedCell(name, f"cell-{number}", cell, shares.get(name)) for number, (name, cell) in cells]


def tally(results: JsonDict, cells: list[ListedCell]) -> Counter[str]:
    """The checks by verdict, and the cells that could not be computed."""
    found: Counter[str] = Counter(check["verdict"] for cell in cells for *_, check in lookup.checks(cell.record))
    found.update(check["verdict"] for _, check in lookup.bank_checks(results))
    return found + Counter("error" for cell in cells if "error" in cell.record)


def matrix(cells: list[ListedCell]) -> Matrix | None:
    """Where the cells are named by two things. Cells that are not appear in the list below it only."""
    placed: dict[tuple[str, str], ListedCell] = {}
    for cell in cells:
        inputs, halves = cell.record["inputs"], cell.name.split(SEPARATOR)
        if (line := inputs.get("business_line")) and (event := inputs.get("event_type")):
            halves = [line, event]
        if len(halves) == 2:
            if (halves[0], halves[1]) in placed:
                return None
            placed[halves[0], halves[1]] = cell
    rows, columns = (
        _ordered([key[i] for key in placed], basel) for i, basel in enumerate((BUSINESS_LINES, EVENT_TYPES))
    )
    return Matrix(rows, columns, placed) if len(placed) > 1 and len(columns) <= 10 else None


def _ordered(names: list[str], basel: tuple[str, ...]) -> list[str]:
    return sorted(dict.fromkeys(names), key=lambda name: basel.index(name) if name in basel else len(basel))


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
