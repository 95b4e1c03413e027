"""The severities that come with opbayes: each law with its wide priors, and what its posterior implies."""

import math
from collections.abc import Collection

from numpy.typing import ArrayLike

from opbayes import domains
from opbayes.distributions import Distribution, HalfNormal, LogNormal, Normal
from opbayes.distributions.truncated import untruncated
from opbayes.domains import Array, Values
from opbayes.evidence.experts import Panels
from opbayes.industry.hierarchical import HierarchicalPrior
from opbayes.inference import Posterior
from opbayes.laws.gpd import GPDLaw
from opbayes.laws.lognormal import LognormalLaw
from opbayes.laws.pareto import ParetoLaw
from opbayes.models.severity import Severity

WIDE_TAIL_INDEX = LogNormal(mu=math.log(2), sigma=0.75)
LEAST_RECORDED_SHARE = 0.1
"""A fit that puts less of the lognormal than this above the threshold draws a warning."""

_RESOLVED = {"quadrature": 1e-15, "weighted points": 1e-6}  # the least probability that each method can give


class _LawSeverity(Severity):
    def pointwise_log_likelihood(self, p: Values) -> Array:
        return self.loss_log_pdf(self.losses, p)


class ParetoSeverity(ParetoLaw, _LawSeverity):
    """P(X > x) = (x / threshold)^−tail_index for x ≥ threshold. A Gamma or GIG prior gives a GIG posterior."""

    def __init__(
        self, prior: Distribution, losses: ArrayLike = (), *, threshold: float, experts: Panels = None
    ) -> None:
        super().__init__(prior, losses, threshold=domains.positive("threshold", threshold), experts=experts)

    @classmethod
    def wide_priors(cls, threshold: float, typical: float) -> dict[str, Distribution] | None:
        return {"tail_index": WIDE_TAIL_INDEX} if threshold else None

    def infinite_mean_cause(self, fixed: Collection[str] = ()) -> str | None:
        return None if "tail_index" in fixed else heavy_tail_cause(self.posterior)


class GPDSeverity(GPDLaw, _LawSeverity):
    """P(X > x) = (1 + (x − threshold) / (tail_index · scale))^−tail_index. The usual shape ξ is 1 / tail_index."""

    def __init__(
        self,
        prior: Distribution,
        losses: ArrayLike = (),
        *,
        scale: float | Distribution,
        threshold: float = 0,
        experts: Panels = None,
    ) -> None:
        super().__init__(prior, losses, threshold=threshold, experts=experts, scale=scale)

    @classmethod
    def wide_priors(cls, threshold: float, typical: float) -> dict[str, Distribution]:
        log_excess = math.log(min(max(typical - threshold, 1e-43), 1e43))
        return {"tail_index": WIDE_TAIL_INDEX, "scale": LogNormal(mu=log_excess, sigma=1.5)}

    def infinite_mean_cause(self, fixed: Collection[str] = ()) -> str | None:
        if "scale" in self.priors and "scale" not in fixed and math.isinf(self.posterior["scale"].mean()):
            return (
                "the scale has no finite posterior mean; give it a prior with a lighter tail, or truncate it with high"
            )
        return None if "tail_index" in fixed else heavy_tail_cause(self.posterior)


class LognormalSeverity(LognormalLaw, _LawSeverity):
    """log X ~ Normal(mu, sigma); with a threshold, conditioned on X ≥ threshold.

    A normal prior gives a normal posterior when sigma is known and there is no threshold.
    """

    def __init__(
        self,
        prior: Distribution,
        losses: ArrayLike = (),
        *,
        sigma: float | Distribution,
        threshold: float = 0,
        experts: Panels = None,
    ) -> None:
        super().__init__(prior, losses, threshold=threshold, experts=experts, sigma=sigma)

    @classmethod
    def wide_priors(cls, threshold: float, typical: float) -> dict[str, Distribution]:
        return {"mu": Normal(mean=math.log(typical), sd=3), "sigma": LogNormal(mu=math.log(1.5), sigma=0.5)}

    def _twin_data(self) -> dict[str, ArrayLike]:
        return super()._twin_data() if self.threshold else {"losses_data": self.losses}

    def _cautions(self, posterior: Posterior) -> tuple[str, ...]:
        if not self.threshold:
            return ()
        medians = {name: posterior[name].median() for name in self.law_parameters if name in posterior}
        recorded = math.exp(self._log_recorded({**self._known, **medians}))
        if recorded >= LEAST_RECORDED_SHARE:
            return ()
        return (
            f"the fit implies that only {100 * recorded:.2g}% of all losses reach the threshold and the rest went "
            "unrecorded, so mu and sigma mean little by themselves; rely on the law above the threshold only, and "
            "compare it with a Pareto or GPD severity",
        )

    def infinite_mean_cause(self, fixed: Collection[str] = ()) -> str | None:
        sigma = self._priors.get("sigma")
        if sigma is not None and "sigma" not in fixed and not _tames_the_mean(sigma, self.losses.size):
            return (
                "sigma's prior allows values so large that the mean of exp(sigma² / 2), and so of a loss, is "
                "infinite; truncate that prior with high"
            )
        informed = "mu" in fixed or self.losses.size or any(one.on.experts and not one.priors for one in self._panels)
        if not informed and math.isinf(_tail_sd(self.prior)) and getattr(self.prior, "omega", 0) <= 1:
            return "mu's prior has so heavy a tail that the mean of exp(mu) is infinite; truncate it with high"
        return None


def heavy_tail_cause(posterior: Posterior) -> str | None:
    """The cause of an infinite mean in a family with a tail index."""
    law = posterior["tail_index"]
    if law.support()[0] > 1:
        return None
    least = _RESOLVED.get(posterior.method, 0)
    chance = f"< {least:g}" if law.cdf(1) < least else f"= {law.cdf(1):.2g}"
    return (
        f"the tail index can be 1 or less, or arbitrarily close to 1 (P(tail index ≤ 1) {chance}), so a "
        "loss has no finite mean; truncate its prior above 1, for example with low = 1.1"
    )


def _tames_the_mean(sigma: Distribution, losses: int) -> bool:
    """Whether exp(sigma² / 2) · sigma^−losses has a finite mean under this prior."""
    if _tail_sd(sigma) != 1:
        return _tail_sd(sigma) < 1
    base = untruncated(sigma)
    centre = base.mean() if isinstance(base, Normal) else 0
    return centre < 0 or (centre == 0 and losses >= 2)


def _tail_sd(law: Distribution) -> float:
    """The sd of the normal law whose upper tail matches this one's: 0 if it is bounded, infinite if it is heavier."""
    base = untruncated(law)
    if math.isfinite(law.support()[1]):
        return 0.0
    if isinstance(law, HierarchicalPrior):  # a normal of unbounded sd has a heavier tail than any
        return math.hypot(_tail_sd(law.hierarchy.mean), law.hierarchy.spread.support()[1])
    return base.sd if isinstance(base, Normal) else base.sigma if isinstance(base, HalfNormal) else math.inf
