"""The form for NUTS of a twin with a funnel.

Where the spread of the experts, of the industry or of a few losses is unknown, a parameter is pinned down ever
more tightly as that spread nears 0, and no one step size fits. So NUTS moves a score: the parameter's distance from
where its sources put it, in units of their joint width, both given the spreads. An industry's mean gets a score too.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from opbayes.distributions.axis import Axis
from opbayes.distributions.frames import Frame, Tensor, View, link_of, pooled
from opbayes.domains import Array, Numbers, Values
from opbayes.industry.hierarchy import MEAN
from opbayes.industry.peers import mean_view
from opbayes.models.structure import Structure
from opbayes.sampling.parts import Locate
from opbayes.sampling.twins import ScalarTwin

if TYPE_CHECKING:
    import pymc as pm

_LOWEST_LINK = -300.0  # a likelihood that allows less is flat there, and its gradient would underflow


@dataclass(frozen=True)
class Reparametrised:
    """A structure in which the parameters of `frames` are Deterministics.

    Each has the input NAME_frame: the bounds of its link, and the view of those sources whose width is fixed.
    """

    structure: Structure
    frames: tuple[tuple[str, Frame], ...]
    views: tuple[tuple[str, Locate], ...]
    positive: frozenset[str]

    @property
    def softened(self) -> list[str]:
        """The half-normal unknowns. In logs their tail is a wall, so each is sigma · log(1 + exp(score))."""
        halves = (name for name, form in self.structure.priors if form.is_half_normal)
        return [name for name in halves if name not in dict(self.frames)]

    def build(self, numbers: Mapping[str, Array], scope: str = "") -> pm.Model:
        import pymc as pm
        import pytensor.tensor as pt

        structure, forms = self.structure, dict(self.structure.priors)
        with pm.Model(scope) as model:
            data = {name: pm.Data(name, value) for name, value in numbers.items()}
            p = dict(data)
            for name in (name for name in forms if name not in dict(self.frames)):
                form, prior = forms[name], data[f"{name}_prior"]
                if name in self.softened:
                    t = pm.Flat(f"{name}_score")
                    p[name] = pm.Deterministic(name, prior[0] * pt.softplus(t))
                    pm.Potential(f"{name}_density", form.logp(p[name], prior) + pt.log(prior[0]) - pt.softplus(-t))
                else:
                    p[name] = form.declare(name, prior)
            for name, frame in self.frames:
                (centre, width), score = self.place(name, p, pt), pm.Flat(f"{name}_score")
                t = centre + width * score
                if (stretch := self.stretch(name, p)) is not None:
                    t, width = t - stretch * pt.softplus(-score), width + stretch * pt.sigmoid(-score)
                link, density = _bounded(t, frame, data[f"{name}_frame"])
                held = link if stretch is None else pt.maximum(link, _LOWEST_LINK)
                positive, p[f"{name}_link"] = name in self.positive, link
                p[name] = pm.Deterministic(name, pt.exp(held) if positive else link)
                if name in forms:
                    density += forms[name].logp(p[name], data[f"{name}_prior"]) + (link if positive else 0)
                elif structure.industry:
                    density += structure.industry.collapsed(link, p[f"{MEAN}_link"], p)
                pm.Potential(f"{name}_density", density + pt.log(width))
            structure.observe(p, data)
        return model

    def stretch(self, name: str, p: Values) -> Tensor | None:
        """With no loss and no opinion, a Gamma population alone holds the link up, by a tail of length cv²."""
        industry, is_free = self.structure.industry, dict(self.frames)[name] == Frame(has_low=False, has_high=False)
        if not (industry and name == self.structure.main and name in self.positive and is_free):
            return None
        return p["uninformed"] * p[industry.spread] ** 2

    def place(self, name: str, p: Values, xp: ModuleType) -> tuple[Tensor, Tensor]:
        """The centre and width of this parameter's coordinate. They depend only on what is declared before it."""
        structure, numbers = self.structure, p[f"{name}_frame"]
        own, positive = structure.main if name == MEAN else name, name in self.positive
        view = pooled(_fixed_view(p[f"{own}_frame"]), *(locate(p) for on, locate in self.views if on == own))
        if structure.industry and own == structure.main:
            spread = p[structure.industry.spread]
            if name == MEAN:
                mean, precision = mean_view(p["rough_estimates"], p["rough_noise"], spread**2)
                peers = View(link_of(mean, positive, xp), precision)
                view = pooled(view.blurred(spread), peers, _fixed_view(numbers))
            else:
                view = pooled(view, View(link_of(p[MEAN], positive, xp), 1 / spread**2))
        return dict(self.frames)[name].place(view, numbers[0], numbers[1], xp)


def _fixed_view(frame_numbers: Tensor) -> View:
    return View(frame_numbers[2], frame_numbers[3])


def _bounded(t: Tensor, frame: Frame, bounds: Tensor) -> tuple[Tensor, Tensor]:
    """The link at this coordinate, and the log of its derivative."""
    import pytensor.tensor as pt

    low, high = bounds[0], bounds[1]
    if frame.has_low and frame.has_high:
        return low + (high - low) * pt.sigmoid(t), pt.log(high - low) - pt.softplus(t) - pt.softplus(-t)
    if frame.has_low:
        return low + pt.exp(t), t
    return (high - pt.exp(-t), -t) if frame.has_high else (t, 0.0)


def _score(offset: Array, width: float, stretch: float) -> Array:
    """Solves width · score − stretch · log(1 + exp(−score)) = offset. It is concave, so Newton's steps close in."""
    score = offset / (width + stretch)
    for _ in range(60 if stretch else 0):
        excess = width * score + stretch * special.log_expit(score) - offset
        score = score - excess / (width + stretch * special.expit(-score))
    return score


@dataclass(frozen=True, kw_only=True)
class ScoredTwin(ScalarTwin):
    """NUTS runs on the scores, while `log_density` is that of the parameters.

    It goes back to the scores by the inverse map, whose Jacobian is worked out apart from the one in the program.
    So the identity fails if the program's map or Jacobian is wrong.
    """

    scored: Reparametrised

    def log_density(self, points: Mapping[str, Array]) -> Array:
        inner = [self.names[name] for name in points]
        return np.array(
            [self._at(dict(zip(inner, point, strict=True))) for point in zip(*points.values(), strict=True)]
        )

    def _at(self, point: dict[str, float]) -> float:
        free, log_jacobian = dict[str, Numbers](point), 0.0
        with np.errstate(all="ignore"):
            for name in self.scored.softened:
                scaled = free.pop(name) / (sigma := self.numbers[f"{name}_prior"][0])
                slope = np.log(-np.expm1(-scaled))
                free[f"{name}_score"], log_jacobian = scaled + slope, log_jacobian + np.log(sigma) + slope
            for name, _ in self.scored.frames:
                positive = name in self.scored.positive
                centre, width = self.scored.place(name, {**self.numbers, **point}, np)
                axis, link = Axis(*self.numbers[f"{name}_frame"][:2]), link_of(np.array(free.pop(name)), positive)
                t = axis.coordinate(link)
                stretch = self.scored.stretch(name, {**self.numbers, **point}) or 0.0
                free[f"{name}_score"] = score = _score(t - centre, width, stretch)
                width += stretch * special.expit(-score)
                log_jacobian += np.log(width) + axis.log_jacobian(t) + (link if positive else 0)
        if not all(np.isfinite(value) for value in (*free.values(), log_jacobian)):  # past a bound
            return -math.inf
        return (
            self.program.log_density({name: np.array([x]) for name, x in free.items()}, self.numbers)[0] - log_jacobian
        )
