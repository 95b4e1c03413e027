"""Tables of keys, checked against a declaration, with errors that name the key."""

from collections.abc import Mapping
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from opbayes.errors import InputError
from opbayes.messages import listed, quoted, suggest


class Section(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: object) -> object:
        if isinstance(data, Mapping):
            require_known_keys(data, cls.known_keys())
        return data

    @classmethod
    def known_keys(cls) -> list[str]:
        return list(cls.model_fields)


S = TypeVar("S", bound=Section)
_KINDS = {
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "float_type": "a number",
    "bool_type": "true or false",
    "list_type": "a list in square brackets",
    "dict_type": "a table of keys",
    "model_type": "a table of keys",
}


def parse(section: type[S], data: object) -> S:
    """`data` as a `section`, or an InputError for the first key that is wrong."""
    try:
        return section.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
    keys = [part for part in first["loc"] if isinstance(part, str)]
    if first["type"] == "missing":
        problem = f"needs the key `{keys.pop()}`; add it"
    elif first["type"] == "value_error":
        problem = str(first["ctx"]["error"])
    elif first["type"] == "literal_error":
        problem = f"must be {first['ctx']['expected']}, not {first['input']!r:.60}"
    else:
        problem = f"must be {_KINDS.get(first['type'], 'of another type')}, not {first['input']!r:.60}"
    raise InputError(f"{key_path(*keys)}: {problem}" if keys else problem)


def require_known_keys(data: Mapping[str, object], known: list[str]) -> None:
    for key in data:
        if key not in known:
            raise InputError(f"unknown key {quoted(key)}; {suggest(key, known)}")


def require_keys(data: Mapping[str, object], needed: list[str]) -> None:
    if missing := [f"`{key}`" for key in needed if key not in data]:
        raise InputError(f"needs {listed(missing)}; add {'it' if len(missing) == 1 else 'them'}")


def key_path(*keys: str) -> str:
    """Keys as TOML writes them."""
    return ".".join(key if key.isascii() and key.replace("-", "_").isidentifier() else toml_string(key) for key in keys)


def toml_string(text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in escaped) + '"'
