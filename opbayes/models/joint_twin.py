"""The twin of a cell with workshops: the twins of its two models side by side, and the workshops observed on both."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.models.joint import Joint
from opbayes.sampling import programs
from opbayes.sampling.parts import Observe, TwinPart
from opbayes.sampling.problems import Start
from opbayes.sampling.twins import Buildable, ScalarTwin, Twin

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True)
class _Structure:
    """`read` maps each parameter of the laws to its variable. One that neither a side nor the numbers have is flat."""

    sides: tuple[tuple[str, Buildable], ...]
    read: tuple[tuple[str, str], ...]
    workshops: tuple[Observe, ...]

    def build(self, numbers: Mapping[str, Array]) -> pm.Model:
        import pymc as pm

        with pm.Model() as model:
            for part, side in self.sides:
                side.build(
                    {key.partition("::")[2]: x for key, x in numbers.items() if key.startswith(f"{part}::")}, part
                )
            data = {name: pm.Data(name, x) for name, x in numbers.items() if "::" not in name}
            p = {name: model[inner] if inner in model.named_vars else pm.Flat(inner) for name, inner in self.read}
            for observe in self.workshops:
                observe(p, data)
        return model


def workshop_parts(joint: Joint) -> list[TwinPart]:
    return [term.twin(f"workshop_{number}") for number, term in enumerate(joint.terms, start=1)]


def sampler(joint: Joint) -> Twin:
    """Each side keeps the form that NUTS runs on for its own model."""
    sides = {part: model.statement.sampler() for part, model in joint.models.items()}
    builds = tuple((part, side.structure) for part, side in sides.items() if side.structure)
    if len(builds) < len(sides):
        raise InputError("a subclass that states its own PyMC model cannot join workshops; override observe instead")
    numbers = {f"{part}::{key}": x for part, side in sides.items() for key, x in side.numbers.items()}
    names = {name: f"{k}::{sides[k].names[own]}" for k in sides for own, name in joint.names[k].items()}
    read = {one: names.get(one, f"{part}::{one}") for part, m in joint.models.items() for one in m.law_parameters}
    errors = sum(len(part.latent) for part in workshop_parts(joint))
    start = partial(_start, [side.start for side in sides.values() if side.start], errors)
    return ScalarTwin(*_bound(joint, builds, read, numbers), names, start, {})


def workshops_alone(joint: Joint) -> Twin:
    """The workshops' part of the log density, over the laws' unknowns and any common errors."""
    read = {name: name for model in joint.models.values() for name in model.law_parameters}
    known = {name: np.array(x) for name, x in joint.known.items() if name in read}
    free = [*(read.keys() - known.keys()), *(name for part in workshop_parts(joint) for name in part.latent)]
    return Twin(*_bound(joint, (), read, known), dict(zip(free, free, strict=True)))


def _bound(
    joint: Joint,
    sides: tuple[tuple[str, Buildable], ...],
    read: Mapping[str, str],
    numbers: dict[str, Array],
) -> tuple[programs.Program, dict[str, Array]]:
    parts = workshop_parts(joint)
    numbers = numbers | {key: np.array(x, dtype=np.float64) for part in parts for key, x in part.data.items()}
    structure = _Structure(sides, tuple(read.items()), tuple(part.observe for part in parts))
    return programs.shared((structure, *numbers), lambda: structure.build(numbers)), numbers


def _start(starts: list[Start], errors: int, seed: int) -> Array:
    return np.concatenate([*(start(seed + i) for i, start in enumerate(starts)), np.zeros(errors)])
