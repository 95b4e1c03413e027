"""What one piece of evidence adds to a twin."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from numpy.typing import ArrayLike

from opbayes.distributions.frames import View
from opbayes.domains import Array, Values

MAIN = "main"
"""A second name of the main parameter, so that several families can share one compiled model."""

Form = Literal["stated", "compact", "scored"]
"""With a term for each observation, as `to_pymc` gives it; reduced for NUTS; and reduced for NUTS in a funnel."""

Observe = Callable[[Values, Values], None]
"""Adds a likelihood to the PyMC model in context, given the parameters and the data by name. Equal ones share a
compiled model, so all numbers belong in the data."""

Locate = Callable[[Values], View]
"""Roughly what the evidence says of one parameter, given the other parameters and the data by name."""


@dataclass(frozen=True)
class TwinPart:
    """latent: the variables that it adds beside the model's unknowns.
    anonymous: it reads the main parameter only as `MAIN`.
    views: by parameter. They only guide NUTS.
    funnel: the grip of those views changes by orders of magnitude with another unknown.
    """

    observe: Observe
    data: Mapping[str, ArrayLike]
    observed: Mapping[str, Array] = field(default_factory=dict)
    latent: tuple[str, ...] = ()
    anonymous: bool = False
    views: tuple[tuple[str, Locate], ...] = ()
    funnel: bool = False


def observe_events(p: Values, data: Values) -> None:
    """x^events · exp(−exposure·x), to which Poisson counts and Pareto losses both reduce."""
    import pymc as pm

    statistics = data["statistics"]
    events, exposure, constant = statistics[0], statistics[1], statistics[2]
    pm.Potential("likelihood", events * pm.math.log(p[MAIN]) - exposure * p[MAIN] + constant)
