"""What the first page says of the whole run: what needs attention, and the bank by business line and event type."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from opbayes.analysis import content, reading
from opbayes.report import words
from opbayes.sources.basel import BUSINESS_LINES, EVENT_TYPES, SEPARATOR

_SHADES = (0.002, 0.01, 0.03, 0.1)  # shares of the sum of VaRs at which the overview's colour deepens


@dataclass(frozen=True)
class Entry:
    """A cell as the overview lists it. Its anchor is a number, so that any name is safe."""

    name: str
    anchor: str
    record: content.Cell
    share: float | None

    @property
    def findings(self) -> list[str]:
        return reading.findings(self.record)

    @property
    def verdict(self) -> str | None:
        return "error" if "error" in self.record else self.record.get("verdict")

    @property
    def losses(self) -> int:
        if "frequency" in self.record and (data := reading.counts(self.record["frequency"])) and data["size"]:
            return sum(data["counts"])
        return self.record["severity"]["data"]["size"] if "severity" in self.record else 0

    @property
    def shade(self) -> int:
        return sum((self.share or 0) >= step for step in _SHADES)


@dataclass(frozen=True)
class Item:
    """One sentence, and the cells that it is true of."""

    text: str
    cells: list[Entry]


@dataclass(frozen=True)
class Matrix:
    rows: list[str]
    columns: list[str]
    entries: dict[tuple[str, str], Entry]


def entries(results: content.Content) -> list[Entry]:
    shares = reading.shares(results)
    cells = enumerate(results["cells"].items(), start=1)
    return [Entry(name, f"cell-{number}", cell, shares.get(name)) for number, (name, cell) in cells]


def tally(cells: list[Entry]) -> Counter[str]:
    """The checks by verdict, and the cells that could not be computed."""
    found: Counter[str] = Counter(check["verdict"] for cell in cells for *_, check in reading.checks(cell.record))
    return found + Counter("error" for cell in cells if "error" in cell.record)


def problems(results: content.Content, cells: list[Entry]) -> list[Item]:
    """Failures first."""
    found = [
        (f"The {part} {kind} {outcome}: {check['reason']}.", cell)
        for verdict, outcome in (("fail", "failed"), ("inconclusive", "is inconclusive"))
        for cell in cells
        for part, kind, check in reading.checks(cell.record)
        if check["verdict"] == verdict
    ]
    errors = [(words.sentence(f"not computed: {c.record['error']}"), c) for c in cells if "error" in c.record]
    overall = [Item(words.sentence(results["error"]), [])] if "error" in results else []
    return overall + _grouped(errors + found)


def findings(cells: list[Entry]) -> list[Item]:
    """Those of the cells with the most capital first."""
    return _grouped((text, cell) for cell in _by_capital(cells) for text in cell.findings)


def cautions(results: content.Content, cells: list[Entry]) -> list[Item]:
    # These can open with the name of a file or a cell, so they get no capital letter.
    on_total = results["total"]["notes"] if results["total"] else []
    overall = [*results["notes"], *(f"Total capital: {note}." for note in on_total)]
    by_cell = _grouped((text, cell) for cell in _by_capital(cells) for text in cell_cautions(cell.record))
    return [Item(text, []) for text in overall] + by_cell


def cell_cautions(cell: content.Cell) -> list[str]:
    return [words.sentence(text, reading.parameters(cell)) for text in reading.cautions(cell)]


def leanings(cells: list[Entry]) -> list[Item]:
    """The cells whose capital leans hardest on one input, largest capital first."""
    criticised = (cell for cell in _by_capital(cells) if "criticism" in cell.record)
    remarks = ((cell, cell.record["criticism"]["sensitivity"]["remarks"]) for cell in criticised)
    return [Item(" ".join(texts), [cell]) for cell, texts in remarks if texts]


def matrix(cells: list[Entry]) -> Matrix | None:
    """Where the cells are named by two things. Cells that are not appear in the list below it only."""
    placed: dict[tuple[str, str], Entry] = {}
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


def _by_capital(cells: list[Entry]) -> list[Entry]:
    return sorted(cells, key=lambda cell: -float(cell.record["capital"]["var"]) if "capital" in cell.record else 0)


def _grouped(pairs: Iterable[tuple[str, Entry]]) -> list[Item]:
    cells = defaultdict(list)
    for text, cell in pairs:
        cells[text].append(cell)
    return [Item(text, found) for text, found in cells.items()]
