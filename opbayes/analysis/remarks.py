"""What the results have to say in words, gathered over the cells, with the cells that hold most capital first."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from opbayes.analysis import lookup
from opbayes.analysis.content import JsonDict

_MOST_NAMES = 3
_OUTCOMES = {"fail": "failed", "inconclusive": "is inconclusive"}
# Control characters, marks that reorder the text around them, and halves of a surrogate pair.
_HIDDEN = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object, keep: str = "") -> str:
    """The text with control characters spelled out, so that they cannot move the cursor or recolour anything."""
    return _HIDDEN.sub(lambda match: match[0] if match[0] in keep else ascii(match[0])[1:-1], str(text))


@dataclass(frozen=True)
class Remark:
    """A text, and the cells that it is true of. Of the cells in `alike`, the same holds with other figures.

    `remedy` holds lines for the model file.
    """

    text: str
    cells: tuple[str, ...] = ()
    alike: tuple[str, ...] = ()
    remedy: tuple[str, ...] = ()

    @property
    def lines(self) -> list[str]:
        """As plain text."""
        first = f"{_named(self.cells)}: {self.text}" if self.cells else self.text
        return [first, *self.remedy, *([f"Likewise {_named(self.alike)}."] if self.alike else [])]


def warnings(results: JsonDict) -> list[Remark]:
    """Reasons not to rely on the capital as it stands. However many the cells, each kind makes one remark."""
    kinds: dict[str, dict[str, str]] = defaultdict(dict)
    for name, cell in _by_capital(results):
        for kind, text in lookup.warnings(cell).items():
            kinds[kind][name] = text
    found = [Remark(text) for text in results["inputs"].get("warnings", [])]
    for texts in kinds.values():
        first, *others = _grouped((text, name) for name, text in texts.items())
        text, *remedy = first.text.split("\n")
        found.append(Remark(text, first.cells, tuple(name for other in others for name in other.cells), tuple(remedy)))
    return found


def problems(results: JsonDict) -> list[Remark]:
    """With the computation. Failures come before inconclusive checks."""
    cells = results["cells"].items()
    errors = [(f"not computed: {cell['error']}", name) for name, cell in cells if "error" in cell]
    checks = [
        (f"the {part} {kind} {outcome}: {check['reason']}", name)
        for verdict, outcome in _OUTCOMES.items()
        for name, cell in cells
        for part, kind, check in lookup.checks(cell)
        if check["verdict"] == verdict
    ]
    on_total = [Remark(f"Total capital: {results['error']}")] if "error" in results else []
    on_bank = [
        Remark(f"The check of the {what} {_OUTCOMES[check['verdict']]}: {check['reason']}")
        for what, check in lookup.bank_checks(results)
        if check["verdict"] != "pass"
    ]
    return _grouped(errors + checks) + on_bank + on_total


def findings(results: JsonDict) -> list[Remark]:
    return _of_cells(results, lookup.findings)


def cautions(results: JsonDict) -> list[Remark]:
    """The notes that are not warnings."""
    on_inputs = [text for text in results["notes"] if text not in results["inputs"].get("warnings", [])]
    on_total = [f"Total capital: {text}" for text in lookup.notes_on_total(results)]
    return [*map(Remark, on_inputs + on_total), *_of_cells(results, lookup.cautions)]


def leanings(results: JsonDict) -> list[Remark]:
    """Where capital leans hard on one input."""

    def joined(cell: JsonDict) -> list[str]:
        texts = cell["criticism"]["sensitivity"]["remarks"] if "criticism" in cell else []
        return [" ".join(texts)] if texts else []

    return _of_cells(results, joined)


def _of_cells(results: JsonDict, texts: Callable[[JsonDict], list[str]]) -> list[Remark]:
    return _grouped((text, name) for name, cell in _by_capital(results) for text in texts(cell))


def _by_capital(results: JsonDict) -> list[tuple[str, JsonDict]]:
    cells = results["cells"].items()
    return sorted(cells, key=lambda item: -float(item[1]["capital"]["var"]) if "capital" in item[1] else 0)


def _grouped(pairs: Iterable[tuple[str, str]]) -> list[Remark]:
    cells = defaultdict(list)
    for text, name in pairs:
        cells[text].append(name)
    return [Remark(text, tuple(names)) for text, names in cells.items()]


def _named(names: tuple[str, ...]) -> str:
    return "; ".join(names) if len(names) <= _MOST_NAMES else f"{names[0]} and {len(names) - 1} more cells"
