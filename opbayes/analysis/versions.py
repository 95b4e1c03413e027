"""The versions of the software that did the work, which on a cluster need not be those of this process."""

import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Generic, TypeVar

from opbayes.version import __version__

Value = TypeVar("Value", covariant=True)
FIT_LIBRARIES = ("numpy", "scipy")
VALIDATE_LIBRARIES = (*FIT_LIBRARIES, "pymc", "pytensor", "nutpie", "arviz", "llvmlite")


@dataclass(frozen=True)
class Stamped(Generic[Value]):
    """A task's result, with the versions of the process that computed it."""

    value: Value
    versions: Mapping[str, str]


def stamped(task: Callable[[], Value], libraries: tuple[str, ...]) -> Stamped[Value]:
    return Stamped(task(), installed(libraries))


@cache
def installed(libraries: tuple[str, ...]) -> Mapping[str, str]:
    ours = {"opbayes": __version__, "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in libraries}


def used(stamps: Sequence[Mapping[str, str]], libraries: tuple[str, ...]) -> tuple[dict[str, str], tuple[str, ...]]:
    """Every version that a task ran on, by name; and a note where they are not those of this process."""
    here = installed(libraries)
    versions = {name: ", ".join(sorted({stamp[name] for stamp in stamps})) or here[name] for name in here}
    differences = [f"{name} {versions[name]}, against {here[name]}" for name in here if versions[name] != here[name]]
    note = (
        f"The workers had other versions than the process that added up the totals ({'; '.join(differences)}). "
        "Install the same ones everywhere, so that the run can be reproduced"
    )
    return versions, (note,) if differences else ()
