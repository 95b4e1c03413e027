"""The record of a check that holds many figures, each against its own second route."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from opbayes.covered import Covered
from opbayes.errors import InputError, Unreadable
from opbayes.records import Record
from opbayes.verdicts import Verdict

if TYPE_CHECKING:
    import pandas as pd

TOLERANCE = 1e-4
"""How far a law may be off, relative to its value; and a posterior's figure, in sds or in normal scores."""

WANTED = 0.01
"""A check of a posterior is inconclusive unless it would have shown a shift of this many sds."""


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
class Audit(Record):
    """`problems` has every disagreement, and `covers` has each figure with the smallest error that would have shown."""

    verdict: Verdict
    reason: str
    problems: tuple[str, ...]
    covers: tuple[Covered, ...]

    @classmethod
    def of(cls, comparisons: Iterable[Held], agreement: str) -> Audit:
        """A figure that was compared several times is as well covered as by the weakest comparison."""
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
            return cls("fail", problems[0] + more, problems, covers)
        if doubts := [one.doubt for one in held if one.doubt]:
            return cls("inconclusive", doubts[0], (), covers)
        covered = sum(row.check is not None for row in covers)
        rest = f"; {len(covers) - covered} more are not covered" if covered < len(covers) else ""
        return cls("pass", f"{covered} {agreement}{rest}", (), covers)

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(map(dataclasses.asdict, self.covers)).drop(columns="key").set_index("figure")

    def _headline(self) -> str:
        return f"{self.verdict.capitalize()}: {self.reason}."
