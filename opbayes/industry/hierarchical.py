"""The prior of a further bank in an industry whose mean and spread are unknown, and where the bank lies in it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise, starmap

import numpy as np

from opbayes.distributions import Distribution, Gamma, LogNormal, Normal
from opbayes.distributions.axis import Axis
from opbayes.distributions.curve import Curve, Curved
from opbayes.distributions.frames import link_axis, link_of, prior_view
from opbayes.distributions.truncated import intersect
from opbayes.domains import Array, Values
from opbayes.errors import InputError, NumericalError
from opbayes.industry.hierarchy import Evidence, Hierarchy
from opbayes.industry.peers import Peers, TailPeers
from opbayes.industry.spread import FEWEST_BANKS
from opbayes.inference import Posterior
from opbayes.inference.importance import ImportancePosterior
from opbayes.inference.quadrature.marginal import Marginal
from opbayes.inference.weighted_marginal import WeightedMarginal
from opbayes.records import Record

WIDE_SPREAD = LogNormal(mu=-0.5, sigma=0.8)
TAIL_INDEX_CV = LogNormal(mu=math.log(0.15), sigma=0.5)
_AGREEMENT = 1e-5  # of the two routes to the peers' marginal likelihood
_RESOLVED_SCORE = 7.0
_LOWEST_LOG_RATIO, _FLAT = 20.0, 1e-3  # this far below the median, a likelihood is a power, or flat
_BATCH, _MOST_BATCHES = 500, 2000
LEVEL = 0.9


class HierarchicalPrior(Curved):
    """The mixture of Gammas or normals over the posterior of the industry's mean and spread, given the peers.

    Made by `method="hierarchical"`. Bounds cut the mixture, and not each of its components.
    """

    family = "hierarchical"
    hierarchy: Hierarchy

    def __init__(self, hierarchy: Hierarchy, bounds: tuple[float, float] | None = None) -> None:
        positive = hierarchy.peers.positive
        low, high = bounds or (0.0 if positive else -math.inf, math.inf)
        vars(self).update(hierarchy=hierarchy, positive=positive, low=low, high=high)

    @cached_property
    def curve(self) -> Curve:
        return _tabulated(self.whole)

    @property
    def whole(self) -> HierarchicalPrior:
        """This law without its bounds."""
        return HierarchicalPrior(self.hierarchy)

    @property
    def log_evidence_in_twin(self) -> float:
        """A twin holds the peers' data too, and cuts the mixture without scaling it up again."""
        return self.hierarchy.log_evidence + self.log_mass - self.whole.log_mass

    def truncate(self, low: float | None = None, high: float | None = None) -> HierarchicalPrior:
        return HierarchicalPrior(self.hierarchy, intersect(self, low, high))

    def mean(self) -> float:
        return math.inf if math.isinf(self.high) and math.isinf(self.hierarchy.mean.mean()) else super().mean()

    def var(self) -> float:
        return math.inf if math.isinf(self.high) and math.isinf(self.hierarchy.mean.var()) else super().var()

    def industry_given(self, posterior: Distribution) -> dict[str, Distribution]:
        """The laws of the industry's mean and spread, once the bank's own sources make this prior `posterior`."""
        view = prior_view(posterior, self.positive)
        ends = posterior.from_score(np.array([-_RESOLVED_SCORE, _RESOLVED_SCORE]))
        if self.positive:
            ends = np.maximum(link_of(ends, True), view.centre - _LOWEST_LOG_RATIO)
        inward = np.array([1, -1]) * (step := view.precision**-0.5) / 100
        ends += inward * 1e-6  # so that rounding cannot carry an end past a bound

        def log_ratio(link: Array) -> Array:
            x = np.exp(link) if self.positive else link
            return posterior.logpdf(x) - self.logpdf(x)

        slopes = (log_ratio(ends) - log_ratio(ends + inward)) / np.abs(inward)
        is_free = self.positive and self.low == 0 and ends[1] < math.log(self.high) - 0.1
        if is_flat := is_free and ends[0] < view.centre - 10 and abs(slopes[0]) < _FLAT:
            slopes[0] = 0

        def log_likelihood(link: Array) -> Array:
            """Past what the posterior resolves, it falls on as it did, or levels off."""
            held = np.fmin(np.fmax(link, ends[0]), ends[1])
            beyond, slope = np.abs(link - held), np.where(link < held, *slopes)
            return log_ratio(held) + slope * np.where(slope < 0, beyond, step * np.tanh(beyond / step))

        whole = link_axis(self, self.positive)
        spikes = link_of(posterior.spikes(), self.positive).tolist() if isinstance(posterior, Marginal) else []
        axes = tuple(starmap(Axis, pairwise([whole.low, *(x for x in spikes if ends[0] < x < ends[1]), whole.high])))
        return self.hierarchy.marginals(Evidence(log_likelihood, axes, view, bool(is_flat)))

    def industry_by_points(self, posterior: Posterior, name: str) -> dict[str, Distribution]:
        """The same for weighted points, whose marginal of `name` is too rough for a quadrature.

        The two join the bank's unknowns, with the weight p(mean, spread, peers) · p(bank | mean, spread) / this prior.
        The mean goes by its offset from the bank in spreads, which leaves no funnel.
        """
        hierarchy, (mean, spread), offsets = self.hierarchy, self.hierarchy.priors, Normal(mean=0, sd=2)

        def mean_link(p: Values) -> Array:
            return np.asarray(link_of(np.asarray(p[name]), self.positive) - p[spread] * p["offset"])

        def log_likelihood(p: dict[str, Array]) -> Array:
            link, s, offset = link_of(p[name], self.positive), p[spread], p["offset"]
            joint = hierarchy.log_joint(mean_link(p), s) + hierarchy.peers.log_population(link, mean_link(p), s)
            drawn = self.logpdf(p[name]) + self.positive * link + hierarchy.spread.logpdf(s) + offsets.logpdf(offset)
            return np.asarray(posterior.log_likelihood(p) + joint + np.log(s) - drawn)

        found = ImportancePosterior({**posterior.priors, spread: hierarchy.spread, "offset": offsets}, log_likelihood)
        with np.errstate(all="ignore"):
            links = mean_link(found.points.values)
            t = np.nan_to_num(Axis(*hierarchy.mean.support()).coordinate(np.exp(links) if self.positive else links))
        return {mean: WeightedMarginal(hierarchy.mean, t, found.points.weights), spread: found[spread]}

    def draw_before_peers(self, rng: np.random.Generator) -> tuple[dict[str, float], float]:
        """The industry's mean and spread from their priors, and the bank's parameter, until it is within the bounds."""
        for _ in range(_MOST_BATCHES):
            industry = {name: law.rvs(_BATCH, rng) for name, law in self.hierarchy.priors.items()}
            mean, spread = industry.values()
            own = self.hierarchy.peers.draw_population(mean, spread, _BATCH, rng)
            if (inside := np.flatnonzero((own >= self.low) & (own <= self.high))).size:
                return {name: float(x[inside[0]]) for name, x in industry.items()}, float(own[inside[0]])
        raise NumericalError("the priors of the industry's mean and spread put too little between low and high")

    def with_peers_redrawn(self, industry: Mapping[str, float], rng: np.random.Generator) -> HierarchicalPrior:
        old = self.hierarchy
        mean, spread = (industry[name] for name in old.priors)
        peers = old.peers.redrawn(old.peers.draw_population(mean, spread, len(old.peers), rng), rng)
        return HierarchicalPrior(Hierarchy(peers, old.mean, old.spread), self.support())

    def _bounds(self) -> dict[str, float]:
        pairs = zip(("low", "high"), self.support(), self.whole.support(), strict=True)
        return {name: bound for name, bound, natural in pairs if bound != natural}

    def _parameters(self) -> dict[str, float]:
        whole = self.whole
        return {"banks": len(self.hierarchy.peers), "mean": whole.mean(), "sd": whole.std(), **self._bounds()}

    def __repr__(self) -> str:
        peers, mean, spread = self.hierarchy.peers, self.hierarchy.mean, self.hierarchy.spread
        bounds = "".join(f", {name}={bound:.10g}" for name, bound in self._bounds().items())
        return f"<hierarchical prior from {len(peers)} banks, mean={mean!r}, {peers.spread_key}={spread!r}{bounds}>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, HierarchicalPrior):
            return False
        return (self.hierarchy.key, self.support()) == (other.hierarchy.key, other.support())

    def __hash__(self) -> int:
        return hash((self.hierarchy.key, self.support()))


@lru_cache(maxsize=128)  # a worker is sent the same prior with many tasks
def _tabulated(whole: HierarchicalPrior) -> Curve:
    hierarchy = whole.hierarchy
    view, spread = hierarchy.rough_view()
    curve = Curve.of(lambda link: hierarchy.log_predictive(link) - hierarchy.log_evidence, view.blurred(spread))
    vars(whole)["curve"] = curve
    if not abs(whole.log_mass) < _AGREEMENT:
        raise NumericalError(
            f"{whole!r} is too spread out to integrate (it has the mass {math.exp(whole.log_mass):.6g}); "
            f"give the industry's mean and {hierarchy.peers.spread_key} narrower priors"
        )
    return curve


def hierarchical_prior(peers: Peers, mean: Distribution | None, spread: Distribution | None) -> HierarchicalPrior:
    """With the default for each prior that is None. A tail index needs narrower ones, or its low end sets the VaR."""
    is_tail, pooled = isinstance(peers, TailPeers), peers.pooled()
    if mean is None and peers.positive:
        mean = LogNormal(mu=math.log(pooled), sigma=0.5 if is_tail else 2)
    mean = Normal(mean=pooled, sd=5) if mean is None else mean
    spread = (TAIL_INDEX_CV if is_tail else WIDE_SPREAD) if spread is None else spread
    for name, law, positive in (("mean", mean, peers.positive), (peers.spread_key, spread, True)):
        if not isinstance(law, Distribution) or isinstance(law, Curved) or law.family == "quadrature":
            raise InputError(f"the industry's {name} is unknown, so it takes a prior such as a lognormal, not {law!r}")
        if positive and law.support()[0] < 0:
            raise InputError(
                f"the industry's {name} is positive, but its prior {law!r} is not; truncate it with low = 0"
            )
    return HierarchicalPrior(Hierarchy(peers, mean, spread))


@dataclass(frozen=True)
class Standing(Record):
    """`bank` is the posterior median, and each interval holds `level`.

    peers: each one's parameter from its own data alone, in increasing order.
    percentile: the share of the industry that lies below the bank's posterior median, from 0 to 1.
    fitted_interval: that of the prior fitted by likelihood, with the same bounds; None where that fit is refused.
    widening: the length of `prior_interval` over that of `fitted_interval`.
    """

    level: float
    peers: tuple[float, ...]
    peers_below: int
    bank: float
    bank_interval: tuple[float, float]
    percentile: float
    prior_interval: tuple[float, float]
    fitted_interval: tuple[float, float] | None
    widening: float | None

    def _headline(self) -> str:
        wider = "" if self.widening is None else f" The prior is {self.widening:.2f} times as wide as the fitted one."
        return f"The bank lies above {self.peers_below} of its {len(self.peers)} peers.{wider}"


def standing(prior: HierarchicalPrior, posterior: Distribution) -> Standing:
    peers, bank = np.sort(prior.hierarchy.peers.estimates()), posterior.median()
    interval, fitted = prior.interval(LEVEL), _fitted_interval(prior)
    return Standing(
        LEVEL,
        tuple(peers.tolist()),
        int(np.count_nonzero(peers < bank)),
        bank,
        posterior.interval(LEVEL),
        float(prior.whole.cdf(bank)),
        interval,
        fitted,
        fitted and (interval[1] - interval[0]) / (fitted[1] - fitted[0]),
    )


def _fitted_interval(prior: HierarchicalPrior) -> tuple[float, float] | None:
    peers = prior.hierarchy.peers
    if len(peers) < FEWEST_BANKS or (estimate := peers.fitted()) is None:
        return None
    mean, sd = estimate.mean, math.sqrt(estimate.variance)
    law = Gamma.from_mean_cv(mean=mean, cv=sd / mean) if peers.positive else Normal(mean=mean, sd=sd)
    return law.truncate(*prior.support()).interval(LEVEL)
