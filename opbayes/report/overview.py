"""The whole bank at a glance: its cells by business line and event type, and the count of its checks."""

from collections import Counter
from dataclasses import dataclass

from opbayes.analysis import lookup
from opbayes.analysis.content import JsonDict
from opbayes.basel import BUSINESS_LINES, EVENT_TYPES, SEPARATOR

_SHADES = (0.002, 0.01, 0.03, 0.1)  # shares of the sum of VaRs at which the overview's colour deepens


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
