"""Holds results against the declaration of their content."""

import json
import types
import typing
from collections.abc import Mapping
from functools import cache

from opbayes.analysis.content import Content

hints = cache(typing.get_type_hints)


def departures(results):
    """Each place where the JSON has a key or a value that is not declared, or lacks a key that it must have."""
    return list(_departures(json.loads(results.to_json()), Content, "results"))


def _departures(value, kind, path):
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        options = [list(_departures(value, option, path)) for option in arguments]
        yield from min(options, key=lambda found: (any(line.startswith(f"{path} is") for line in found), len(found)))
    elif typing.is_typeddict(kind) and isinstance(value, dict):
        yield from (f"{path}.{key} is missing" for key in kind.__required_keys__ - value.keys())
        for key, item in value.items():
            if key in hints(kind):
                yield from _departures(item, hints(kind)[key], f"{path}.{key}")
            else:
                yield f"{path}.{key} is not declared in {kind.__module__}.{kind.__name__}"
    elif origin in (dict, Mapping) and isinstance(value, dict):
        for key, item in value.items():
            yield from _departures(item, arguments[1], f"{path}.{key}")
    elif origin is list and isinstance(value, list):
        for item in value:
            yield from _departures(item, arguments[0], f"{path}[]")
    elif not (value in arguments if origin is typing.Literal else _is(value, kind)):
        yield f"{path} is {value!r:.40}, not {kind}"


def _is(value, kind):
    return kind is object or type(value) is kind or (kind is float and type(value) is int)
