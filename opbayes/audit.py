"""The records of checks: what one covers, a verdict with its reason, one comparison, and a check of many figures."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

from opbayes.errors import InputError, Unreadable
from opbayes.records import Layout, Record
from opbayes.verdicts import Verdict

Unit = Literal["relative", "posterior sd", "absolute"]

TOLERANCE = 1e-4
"""How far a law may be off, relative to its value; and a posterior's figure, in sds or in normal scores."""

WANTED = 0.01
"""A check of a posterior is inconclusive unless it would have shown a shift of this many sds."""


@dataclass(frozen=True)
class Covered(Record):
    """One figure under one check. A check's record lists these in its field `covers`.

    key: the figure's place in the results, as in "capital.var" or "total.independent"; within a model, from the model.
    figure: its name for readers.
    check: the check's name for readers, or None where no check covers the figure. `note` then says why.
    smallest: in `unit`. None where the check has no such measure.
    """

    key: str
    figure: str
    check: str | None = None
    smallest: float | None = None
    unit: Unit = "relative"
    note: str = ""


@dataclass(frozen=True, repr=False)
class Judgement(Record):
    """What the record of every check begins with."""

    _title: ClassVar[str] = "Check"

    verdict: Verdict
    reason: str

    def _headline(self) -> str:
        return f"{self._title}: {self.verdict}. {self.reason[:1].upper()}{self.reason[1:]}."

    def __repr__(self) -> str:
        return f"{type(self).__name__}(verdict={self.verdict!r}, reason={self.reason!r})"


@dataclass(frozen=True)
class Held:
    """One comparison. It has a `problem` if the routes disagree, and a `doubt` if it could not tell."""

    covered: Covered
    problem: str | None = None
    doubt: str | None = None


def not_covered(key: str, figure: str, why: str) -> Held:
    return Held(Covered(key, figure, note=why))


def guarded(key: str, figure: str, comparisons: Iterator[Held]) -> Iterator[Held]:
    """A twin that cannot be read leaves the rest uncovered, and one that cannot be evaluated leaves it in doubt."""
    try:
        yield from comparisons
    except Unreadable as error:
        yield not_covered(key, figure, str(error))
    except InputError as error:
        yield Held(Covered(key, figure), doubt=f"{figure.lower()} could not be held against the twin: {error}")


@dataclass(frozen=True)
class Audit(Judgement):
    """`problems` has every disagreement, and `covers` has each figure with the smallest error that would have shown."""

    problems: tuple[str, ...]
    covers: tuple[Covered, ...]

    _layout = Layout(("figure",), ("covers",), Covered, without=("key",))

    @classmethod
    def of(cls, comparisons: Iterable[Held], agreement: str, /, **fields: object) -> Self:
        """A figure that was compared several times is as well covered as by the weakest comparison.

        `agreement` follows the number of covered figures in the reason for a pass. `fields` are those of a subclass.
        """
        held = list(comparisons)
        weakest: dict[str, Covered] = {}
        for one in held:
            row = (
                dataclasses.replace(one.covered, check=None, smallest=None, note=one.doubt)
                if one.doubt
                else one.covered
            )
            weakest[row.key] = max(weakest.get(row.key, row), row, key=lambda c: (c.check is None, c.smallest or 0))
        covers = tuple(weakest.values())
        if problems := tuple(dict.fromkeys(one.problem for one in held if one.problem)):
            more = f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""
            return cls("fail", problems[0] + more, problems, covers, **fields)
        if doubts := [one.doubt for one in held if one.doubt]:
            return cls("inconclusive", doubts[0], (), covers, **fields)
        covered = sum(row.check is not None for row in covers)
        rest = f"; {len(covers) - covered} more are not covered" if covered < len(covers) else ""
        return cls("pass", f"{covered} {agreement}{rest}", (), covers, **fields)
