"""Pieces of the messages about input files."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from opbayes.errors import InputError
from opbayes.names import fold


class AmbiguityError(InputError):
    """A file can be read in several ways, as `problem` says. Setting `key` to one of `choices` settles it."""

    def __init__(self, problem: str, remedy: str = "", key: str = "", choices: Sequence[str] = ()) -> None:
        super().__init__(f"{problem}; {remedy}" if remedy else problem)
        self.problem, self.key, self.choices = problem, key, choices


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place`, a file or a key, in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: {error}",)
        if isinstance(error, AmbiguityError):
            error.problem = f"{place}: {error.problem}"
        raise


def nearest(name: str, options: Iterable[str], cutoff: float = 0.6) -> str | None:
    folded = {fold(option): option for option in options}
    matches = difflib.get_close_matches(fold(name), folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def suggest(name: str, options: Iterable[str]) -> str:
    """The remedy for an unknown name."""
    options = list(options)
    match = nearest(name, options)
    return f"did you mean {quoted(match)}?" if match else f"choose from {listed(map(quoted, options), most=20)}"


def quoted(value: object) -> str:
    """A user's value, shortened, with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 80 else text[:77] + "...")


def listed(items: Iterable[object], most: int = 10) -> str:
    items = list(items)
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def figure(amount: float) -> str:
    """An amount with its thousands marked, and without the noise of rounding."""
    return f"{amount + 0:,.0f}" if abs(amount) >= 1e5 else f"{amount + 0:,.6g}"
