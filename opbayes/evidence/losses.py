"""The sizes of a bank's losses, and how many of them reach the tail of a splice."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from opbayes.domains import Array, Values
from opbayes.evidence import surprise
from opbayes.evidence.order_statistics import Ladder
from opbayes.evidence.surprise import Surprise
from opbayes.evidence.term import Arguments, Edit, Observations, Others
from opbayes.inference.conjugate import BetaKernel
from opbayes.laws.base import DensityLaw, Summary
from opbayes.laws.spliced import SHARE, SplicedLaw
from opbayes.records import Json

_FEWEST_FOR_SPREAD = 20


@dataclass(frozen=True, eq=False)
class LossSizes(Observations):
    """Independent losses, from the law's threshold up."""

    name = "losses"

    law: DensityLaw

    def summarise(self, known: Values) -> Summary:
        return self.law.summarise_losses(self.values, known)

    def simulate(self, arguments: Arguments, p: Values, rng: np.random.Generator) -> Arguments:
        losses, threshold = np.array(arguments["losses"]), self.law.threshold
        own = losses >= threshold
        with np.errstate(over="ignore"):
            losses[own] = np.maximum(self.law.isf(1 - rng.random(own.sum()), p), threshold)
        return {"losses": losses}

    def describe(self) -> dict[str, Json]:
        return describe_losses(self.values, self.law.threshold)

    def variants(self) -> Iterator[tuple[str, str | None, Edit]]:
        yield "without the largest loss", None, without_largest_loss

    def _surprises(self, others: Others, false_alarm: float, rng: np.random.Generator) -> list[Surprise]:
        """The geometric mean is sufficient for a Pareto index or a mu. A second parameter needs a second statistic."""
        ladder, draws = Ladder(self.law, self.values), others.draws(self.parameters, rng)
        high, middle = ladder.rung(0.1), ladder.rung(0.5)
        # A scale of the excess over the threshold drops out of a ratio of excesses.
        origin = self.law.threshold if any(one.per_threshold for one in self.parameters) else 0.0
        several = sum(one.name not in self.known for one in self.parameters) > 1
        two = several and ladder.count >= _FEWEST_FOR_SPREAD and ladder.least[middle] > origin
        threshold = surprise.share(false_alarm, 1 + two)

        def typical(losses: Array, _: Array) -> Array:
            return np.exp(np.log(losses) @ ladder.weights / ladder.count)

        def spread(upper: Array, lower: Array) -> Array:
            with np.errstate(over="ignore"):
                return np.minimum((upper[..., high] - origin) / np.maximum(lower[..., middle] - origin, 1e-300), 1e300)

        def test(name: str, statistic: Callable[[Array, Array], Array]) -> Surprise:
            def replicate(size: int) -> Array:
                losses = ladder.replicate(draws(size), size, rng)
                return statistic(losses, losses)

            bounds = float(statistic(ladder.least, ladder.most)), float(statistic(ladder.most, ladder.least))
            return surprise.simulate(
                name, float(statistic(ladder.losses, ladder.losses)), replicate, threshold, bounds=bounds
            )

        tests = [test("typical loss", typical)]
        if two:
            tests.append(test(f"ratio of a one-in-ten {'excess' if origin else 'loss'} to the median", spread))
        return tests


def without_largest_loss(arguments: Arguments) -> Arguments:
    return {"losses": np.delete(arguments["losses"], np.argmax(arguments["losses"]))}


def describe_losses(losses: Array, threshold: float) -> dict[str, Json]:
    figures: dict[str, Json] = {"smallest": np.min, "median": np.median, "largest": np.max, "total": np.sum}
    found = {key: float(figure(losses)) if losses.size else None for key, figure in figures.items()}
    return {"size": losses.size, "threshold": threshold, **found}


@dataclass(frozen=True, eq=False)
class TailCount(Observations):
    """Binomial, with the probability `tail_share`. Under the default prior, no count is a conflict."""

    name = "losses"

    law: SplicedLaw
    has_stated_share: bool

    @property
    def large(self) -> int:
        return self.size - self.law.body.size

    @property
    def is_tested(self) -> bool:
        return bool(self.size) and self.has_stated_share

    def summarise(self, known: Values) -> Summary:
        large, small = self.large, self.size - self.large
        ways = -math.log(self.size + 1) - special.betaln(large + 1, small + 1)
        return Summary(
            lambda p: ways + special.xlogy(large, p[SHARE.name]) + special.xlog1py(small, -p[SHARE.name]),
            BetaKernel(large, small),
        )

    def simulate(self, arguments: Arguments, p: Values, rng: np.random.Generator) -> Arguments:
        """The body has no parameter to calibrate, and the tail's own term then draws the large losses."""
        body, start, large = self.law.body, self.law.tail.threshold, rng.binomial(self.size, p[SHARE.name])
        small = np.resize(body.losses if body.size else [(self.law.threshold + start) / 2], self.size - large)
        return {"losses": rng.permutation(np.append(small, np.full(large, start)))}

    def describe(self) -> dict[str, Json]:
        body, tail = self.law.body, {"tail_from": self.law.tail.threshold, "tail_size": self.large}
        of_body = {"body_mean": body.mean(), "body_standard_error": body.standard_error()}
        return describe_losses(self.values, self.law.threshold) | tail | of_body

    def variants(self) -> Iterator[tuple[str, str | None, Edit]]:
        if not self.large:  # otherwise the tail's own term has it
            yield "without the largest loss", None, without_largest_loss

    def _surprises(self, others: Others, false_alarm: float, rng: np.random.Generator) -> list[Surprise]:
        draws = others.draws(self.parameters, rng)

        def replicate(size: int) -> Array:
            return rng.binomial(self.size, np.ravel(draws(size)[SHARE.name]), size).astype(float)

        return [surprise.simulate("number of losses in the tail", self.large, replicate, false_alarm)]
