"""Laws, attached to the elements of a model's or a run's variables."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from opbayes.checks.claims.joint import JointLaw, ProductLaw, Scalar
from opbayes.checks.claims.marginals import MarginalLaw
from opbayes.checks.claims.stated import Names
from opbayes.errors import InputError
from opbayes.sampling.elements import Element, Shape, Variables


@dataclass(frozen=True)
class ClaimedLaw:
    """A joint law, and the element in each of its columns."""

    names: Names
    law: JointLaw
    elements: tuple[Element, ...]


@dataclass(frozen=True)
class Claim:
    """Each entry is a claim about a marginal law. Nothing is claimed of how the entries depend on each other."""

    entries: tuple[ClaimedLaw, ...]

    @classmethod
    def of(cls, laws: Mapping[Names, JointLaw], variables: Variables) -> Claim:
        selected = variables.select([name for names in laws for name in names])
        entries = []
        for names, law in laws.items():
            elements = tuple(element for name in names for element in selected[name][0])
            entries.append(ClaimedLaw(names, _fitted(law, names, [selected[name][1] for name in names]), elements))
            _require_distinct(elements, "one law")
        return cls(tuple(entries))

    @property
    def elements(self) -> list[Element]:
        return list(dict.fromkeys(element for entry in self.entries for element in entry.elements))

    @property
    def marginals(self) -> list[tuple[Element, MarginalLaw]]:
        """Those that are known by formula."""
        pairs = (pair for entry in self.entries for pair in zip(entry.elements, entry.law.marginals, strict=True))
        return [(element, marginal) for element, marginal in pairs if marginal]

    @property
    def continuous(self) -> set[Element]:
        return {element for element, marginal in self.marginals if not marginal.discrete}

    def covering(self, unknowns: Sequence[Element]) -> list[ClaimedLaw]:
        """The entries that between them name each unknown once, leaving out those on Deterministics; or none."""
        wanted = set(unknowns)
        entries = [entry for entry in self.entries if not wanted.isdisjoint(entry.elements)]
        if whole := [entry for entry in entries if wanted <= set(entry.elements)]:
            return whole[:1]
        named = [element for entry in entries for element in entry.elements if element in wanted]
        return entries if len(named) == len(set(named)) == len(wanted) else []

    def joined(self, entries: Sequence[ClaimedLaw]) -> Claim:
        """This claim, with the product of these entries in their place, and first."""
        others = tuple(entry for entry in self.entries if entry not in entries)
        if len(entries) == 1:
            return Claim((entries[0], *others))
        elements = tuple(element for entry in entries for element in entry.elements)
        _require_distinct(elements, "a product of independent laws")
        names = tuple(name for entry in entries for name in entry.names)
        return Claim((ClaimedLaw(names, ProductLaw([entry.law for entry in entries]), elements), *others))


def _fitted(law: JointLaw, names: Names, shapes: list[Shape]) -> JointLaw:
    """The law, if it has the variables' shapes. The law of one number serves for each element, independently."""
    size = sum(map(math.prod, shapes))
    if not size:
        raise InputError(f"{' and '.join(names)} has no elements")
    if isinstance(law, Scalar) and len(names) == 1 and size > 1:
        return ProductLaw([law] * size, shapes[0])
    is_flat = len(law.shapes) == 1 and len(law.shapes[0]) <= 1  # a vector runs through its variables in C order
    if law.size == size and (is_flat or list(map(_squeezed, law.shapes)) == list(map(_squeezed, shapes))):
        return law
    raise InputError(
        f"{' and '.join(names)} has the shape {' and '.join(map(str, shapes))}, but its posterior has "
        f"{' and '.join(map(str, law.shapes))}; give draws as (chain, draw, ...), and a law of the variable's shape"
    )


def _squeezed(shape: Shape) -> Shape:
    return np.empty(shape, dtype=bool).squeeze().shape


def _require_distinct(elements: Sequence[Element], what: str) -> None:
    if repeated := [element for element, count in Counter(elements).items() if count > 1]:
        raise InputError(f"{what} cannot name {repeated[0].label} twice")
