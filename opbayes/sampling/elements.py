"""The elements of array variables, named by position or by coordinate label: "theta[0]", "theta[north]"."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from opbayes.errors import InputError
from opbayes.messages import listed, quoted

Shape = tuple[int, ...]
Labels = tuple[tuple[str, ...], ...]
"""For each axis, a label for each position."""


@dataclass(frozen=True)
class Element:
    variable: str
    index: Shape
    label: str = field(compare=False)


def axis_labels(coordinates: Iterable[object] | None, length: int) -> tuple[str, ...]:
    """The coordinates as text that is safe to print; or the positions, if they do not tell the elements apart."""
    texts = [str(value).removesuffix(" 00:00:00") for value in (() if coordinates is None else coordinates)]
    if not len(texts) == len(set(texts)) == length:
        return tuple(map(str, range(length)))
    return tuple(text if text.isprintable() else repr(text)[1:-1] for text in texts)


@dataclass(frozen=True)
class Variables:
    """The variables of a model or of some draws. `holder` starts the message about a name that is not among them."""

    shapes: Mapping[str, Shape]
    labels: Mapping[str, Labels] = field(default_factory=dict)
    holder: str = "the model has"

    def axes(self, name: str) -> Labels:
        return self.labels.get(name) or tuple(axis_labels(None, length) for length in self.shapes[name])

    def elements(self, name: str) -> list[Element]:
        axes = self.axes(name)
        return [
            Element(name, index, _label(name, [axis[i] for axis, i in zip(axes, index, strict=True)]))
            for index in itertools.product(*map(range, self.shapes[name]))
        ]

    def select(self, keys: Sequence[str]) -> dict[str, tuple[list[Element], Shape]]:
        """What each key names, and its shape. A key is a variable, or a part of one: "p[0, 2]", "p[0]", "p[:, b]".

        Whole numbers are positions, unless some key's entry for that axis is a label and cannot be a position.
        """
        parsed = {key: self._parse(key) for key in keys}
        labelled = {
            (name, number)
            for name, parts in parsed.values()
            for number, (part, axis) in enumerate(zip(parts, self.axes(name), strict=False))
            if part in axis and _position(part, len(axis)) is None
        }
        return {key: self._part(key, name, parts, labelled) for key, (name, parts) in parsed.items()}

    def _parse(self, key: str) -> tuple[str, list[str]]:
        if key in self.shapes:
            return key, []
        for name, shape in self.shapes.items():
            if key.startswith(f"{name}[") and key.endswith("]"):
                inside = key[len(name) + 1 : -1]
                parts = [part.strip() for part in (inside.split(",") if len(shape) != 1 else [inside])]
                if len(parts) > len(shape):
                    raise InputError(f"{quoted(key)} has too many indices for {quoted(name)}, of shape {shape}")
                return name, parts
        raise InputError(f"{self.holder} no parameter {quoted(key)}, only {listed(map(quoted, self.shapes), 20)}")

    def _part(
        self, key: str, name: str, parts: list[str], labelled: set[tuple[str, int]]
    ) -> tuple[list[Element], Shape]:
        chosen: list[list[tuple[int, str]]] = []
        shape = []
        for number, (axis, part) in enumerate(itertools.zip_longest(self.axes(name), parts, fillvalue=":")):
            if part == ":":
                chosen.append(list(enumerate(axis)))
                shape.append(len(axis))
                continue
            position = None if (name, number) in labelled and part in axis else _position(part, len(axis))
            if position is None:
                part = part if part in axis else part.strip("'\"")
                if part not in axis:
                    raise InputError(
                        f"{self.holder} no parameter {quoted(key)}; that axis has {listed(map(quoted, axis))}"
                    )
                position = axis.index(part)
            chosen.append([(position, part)])
        elements = [
            Element(name, tuple(i for i, _ in picks), _label(name, [text for _, text in picks]))
            for picks in itertools.product(*chosen)
        ]
        return elements, tuple(shape)


def _position(part: str, length: int) -> int | None:
    return int(part) % length if part.removeprefix("-").isdecimal() and -length <= int(part) < length else None


def _label(name: str, parts: Sequence[str]) -> str:
    return f"{name}[{', '.join(parts)}]" if parts else name
