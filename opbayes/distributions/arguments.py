"""A constructor's arguments as its caller gave them, for the check that reads them back out of the twin."""

from __future__ import annotations

import inspect
from collections.abc import Sized
from functools import cache
from typing import Self

import numpy as np


class KeepsArguments:
    """Notes the arguments before `__init__` sees them, so that no fault in a constructor can reach the note."""

    as_given: dict[str, object]
    """By name, without the defaults. Empty in a copy that was rebuilt from its state."""

    def __new__(cls, *args: object, **kwargs: object) -> Self:
        made = super().__new__(cls)
        kind: type = cls
        given = dict(zip(_positional(kind), args, strict=False)) | kwargs
        vars(made)["as_given"] = {name: _snapshot(value) for name, value in given.items()}
        return made


@cache
def _positional(kind: type) -> tuple[str, ...]:
    """The names of the positional arguments. A constructor that takes *args is taken to hand them to its base's."""
    for owner in kind.__mro__[:-1]:
        if "__init__" in vars(owner):
            _, *parameters = inspect.signature(vars(owner)["__init__"]).parameters.values()
            if not (parameters and parameters[0].kind is inspect.Parameter.VAR_POSITIONAL):
                return tuple(one.name for one in parameters if one.kind is one.POSITIONAL_OR_KEYWORD)
    return ()


def _snapshot(value: object) -> object:
    """Callers may change their lists and arrays afterwards."""
    if isinstance(value, KeepsArguments | str | type) or not isinstance(value, Sized):
        return value
    if isinstance(value, list | tuple) and all(isinstance(one, KeepsArguments) for one in value):
        return tuple(value)
    if isinstance(value, np.ndarray) and value.base is None and not value.flags.writeable:
        return value
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):  # for the constructor to refuse
        return value
