"""A workshop as evidence on a cell's rate and its severity together.

"Once in T years" is an opinion 1/T on the true frequency, next year's volume × rate × P(such a loss). "One loss in n"
is an opinion 1/(n − 1) on the odds of such a loss. Each is Gamma with that mean, as the paper's opinions on a rate are.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opbayes.distributions.special import exp_remainder, log_gamma_area
from opbayes.domains import Array, Numbers, Values
from opbayes.evidence.opinion_laws import GammaOpinions
from opbayes.evidence.scenarios import Scenario
from opbayes.evidence.workshops import LooseWorkshop, Workshop
from opbayes.laws.base import DensityLaw, SizeLaw, along_new_axis
from opbayes.laws.spliced import SHARE, SplicedLaw
from opbayes.sampling.parts import TwinPart

OPINIONS = GammaOpinions()
_LEAST_CHANCE = 1e-100  # keeps both routes within floating point, far from any posterior


class Bands:
    """The chance that a recorded loss lies in each of some bands of amounts. Without a law, each holds every loss.

    Of a splice's body, a bucket without any observed loss holds half a loss, and so does the rest of a stated share.
    """

    def __init__(self, law: SizeLaw | None, statements: Sequence[Scenario]) -> None:
        self.tail = law.tail if isinstance(law, SplicedLaw) else law
        self.start = self.tail.threshold if self.tail else 0.0
        low, high = np.array([one.band for one in statements]).T
        self.in_years = np.array([one.once_in is not None for one in statements])
        self.from_start, self.bounded = low <= self.start, np.isfinite(high)
        self.low, self.high = np.maximum(low, self.start), np.maximum(np.where(self.bounded, high, low), self.start)
        self.in_body = None
        if isinstance(law, SplicedLaw):
            half = 0.5 / law.body.losses.size
            seen = np.where(low <= law.threshold, 1, law.body.sf(low)) - law.body.sf(high)
            self.in_body = np.clip(seen, half * (high <= self.start), 1 - half * ~self.in_years)

    def means(self, p: Values, volume: float) -> Array:
        """Along a last axis, how many such losses a year has; or for a share, the odds of one."""
        p = along_new_axis(p)
        first, last = (self.tail.log_sf(x, p) if self.tail else np.zeros(x.size) for x in (self.low, self.high))
        inside = np.exp(first) * np.where(self.bounded, -np.expm1(np.fmin(last - first, 0)), 1)
        outside = self.bounded * np.exp(last) - np.expm1(first)
        if self.in_body is not None:
            share = p[SHARE.name]
            inside = share * inside + (1 - share) * self.in_body
            outside = share * outside + (1 - share) * (1 - self.in_body)
        scale = np.where(self.in_years, volume * p.get("rate", 1.0), 1 / np.maximum(outside, _LEAST_CHANCE))
        return np.maximum(inside, _LEAST_CHANCE) * scale


class Statements:
    """The term of one workshop. It reads both of a cell's laws, so it belongs to no one model."""

    def __init__(self, workshop: Workshop, law: SizeLaw | None, volume: float) -> None:
        self.workshop, self.volume, self.bands = workshop, volume, Bands(law, workshop.statements)
        self.cv, self.in_years = np.array(workshop.cv), self.bands.in_years
        self.opinions = 1 / (np.array([one.rarity for one in workshop.statements]) - ~self.in_years)
        self.shared = workshop.shared if self.in_years.any() else None

    def means(self, p: Values) -> Array:
        return self.bands.means(p, self.volume)

    def log_likelihood(self, p: Values) -> Array:
        """A common error moves all ratios of opinion to mean alike, so only their weighted mean meets it."""
        xi, gaps, common = self.cv**-2, np.log(self.opinions / self.means(p)), np.zeros(())
        if self.shared:
            total = xi[self.in_years].sum()
            centre = special.logsumexp(gaps[..., self.in_years], b=xi[self.in_years] / total, axis=-1)
            common = OPINIONS.fall(np.exp(centre), np.ones(()), total**-0.5, self.shared)
            gaps = gaps - self.in_years * centre[..., None]
        return np.asarray(self.highest - exp_remainder(gaps) @ xi + common)

    @property
    def highest(self) -> float:
        """The log likelihood where every mean is its opinion. No parameters give a higher one."""
        return -float(np.sum(log_gamma_area(self.cv**-2) + np.log(self.opinions)))

    def errors(self, size: int, rng: np.random.Generator) -> Numbers:
        """Draws of the factor on each statement's mean, by draw and statement."""
        common = OPINIONS.error_law(self.shared).rvs((size, 1), rng) if self.shared else np.ones((size, 1))
        return np.where(self.in_years, common, 1.0)

    def simulate(self, p: Values, rng: np.random.Generator) -> Workshop:
        """The amounts stay, and the frequencies are drawn afresh, in whatever order they fall."""
        rarities = 1 / OPINIONS.draw(np.ravel(self.means(p) * self.errors(1, rng)), self.cv, rng)
        said = [
            dataclasses.replace(one, once_in=x)
            if one.once_in
            else dataclasses.replace(one, typical=None, above=one.typical or one.above, one_loss_in=1 + x)
            for one, x in zip(self.workshop.statements, rarities.tolist(), strict=True)
        ]
        return LooseWorkshop(said, cv=self.workshop.cv, shared=self.workshop.shared)

    def twin(self, name: str) -> TwinPart:
        bands, tail = self.bands, self.bands.tail
        assert isinstance(tail, DensityLaw | None)
        anywhere = 2 * bands.start + 1  # stands in for an amount at the start, where the survival is 1
        data: dict[str, ArrayLike] = {"data": self.opinions, "cv": self.cv, "volume": self.volume}
        data |= {"low": np.where(bands.from_start, anywhere, bands.low), "past_start": ~bands.from_start * 1.0}
        data |= {"threshold": bands.start, "in_years": self.in_years * 1.0}
        if bands.bounded.any():
            data |= {"high": np.where(bands.high > bands.start, bands.high, anywhere), "bounded": bands.bounded * 1.0}
            data["high_past_start"] = (bands.bounded & (bands.high > bands.start)) * 1.0
        data |= {} if bands.in_body is None else {"in_body": bands.in_body}
        data |= {"shared": self.shared} if self.shared else {}
        graph = _WorkshopGraph(name, type(tail) if tail else None, tuple(data))
        latent = (f"{name}_error",) * bool(self.shared)
        return TwinPart(graph, {f"{name}_{key}": x for key, x in data.items()}, {name: self.opinions}, latent)

    def latent(self, points: Values, rng: np.random.Generator) -> tuple[Array, Array]:
        """For each point, a value of the common error, and its log density given the point."""
        assert self.shared
        ratios, cv = (self.opinions / self.means(points))[:, self.in_years], self.cv[self.in_years]
        shape, scale = 2 + self.shared**-2 + np.sum(cv**-2), 1 + self.shared**-2 + ratios @ cv**-2
        drawn = rng.gamma(shape, size=scale.size)  # the error is inverse Gamma
        return scale / drawn, (shape + 1) * np.log(drawn) - drawn - special.gammaln(shape) - np.log(scale)


@dataclass(frozen=True)
class _WorkshopGraph:
    """Adds a workshop to the PyMC model in context. `keys` are those of its numbers."""

    name: str
    family: type[DensityLaw] | None
    keys: tuple[str, ...]

    def __call__(self, p: Values, data: Values) -> None:
        import pytensor.tensor as pt

        own = {key: data[f"{self.name}_{key}"] for key in self.keys}

        def log_sf(x: Array, past_start: Array) -> Array:
            return past_start * (self.family.twin_log_sf(x, p, own["threshold"]) if self.family else 0.0)

        first = log_sf(own["low"], own["past_start"])
        inside, outside = pt.exp(first), -pt.expm1(first)
        if "high" in own:
            last = log_sf(own["high"], own["high_past_start"])
            inside *= 1 - own["bounded"] - own["bounded"] * pt.expm1(own["bounded"] * (last - first))
            outside += own["bounded"] * pt.exp(last)
        if "in_body" in own:
            share = p[SHARE.name]
            inside = share * inside + (1 - share) * own["in_body"]
            outside = share * outside + (1 - share) * (1 - own["in_body"])
        yearly = own["volume"] * p.get("rate", 1.0)
        if "shared" in own:
            yearly = OPINIONS.biased(yearly, OPINIONS.declare_error(f"{self.name}_error", own["shared"]))
        scale = pt.switch(own["in_years"] > 0, yearly, 1 / pt.maximum(outside, _LEAST_CHANCE))
        OPINIONS.observe(self.name, own["data"], pt.maximum(inside, _LEAST_CHANCE) * scale, own["cv"])
