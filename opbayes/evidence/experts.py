"""Expert opinions on one parameter, and how precise they are."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from opbayes import domains
from opbayes.distributions import Distribution
from opbayes.distributions.arguments import KeepsArguments
from opbayes.domains import Array
from opbayes.errors import InputError

Precision = float | Sequence[float] | Array | Distribution | None


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Experts(KeepsArguments):
    """Unbiased opinions, which are independent unless they have a `shared` error.

    They speak of the model's main parameter, or of the one that `on` names, such as "sigma" or "trend". An opinion on a
    positive parameter x is Gamma with mean x and coefficient of variation `cv`. An opinion on a real one, such as `mu`,
    is normal with standard deviation `sd`. Give one number, one per expert, or a prior; or leave it out, and it is
    estimated from the scatter of two or more opinions. A model takes one such panel, or a list of independent ones.

    `shared` is the cv (for `mu`, the sd) of a further error that is common to all the opinions, as after one workshop.
    Their scatter says nothing of it, so it is a number. However many they are, they then say no more than it allows.
    """

    opinions: Array
    cv: Array | Distribution | None
    sd: Array | Distribution | None
    shared: float | None = None
    on: str | None = None

    def __init__(
        self,
        opinions: ArrayLike,
        *,
        cv: Precision = None,
        sd: Precision = None,
        shared: float | None = None,
        on: str | None = None,
    ) -> None:
        values = domains.finite_array("opinions", opinions)
        if not isinstance(on, str | None):
            raise InputError(f'on must be the name of one parameter, such as "sigma", not {on!r:.60}')
        if cv is not None and sd is not None:
            raise InputError("give the experts cv (for a rate or tail index) or sd (for mu), not both")
        if cv is None and sd is None and values.size and np.ptp(values) <= 1e-12 * np.abs(values).max():
            problem = "one opinion" if values.size == 1 else "identical opinions"
            raise InputError(
                f"the experts' precision cannot be estimated from {problem}; give cv for a rate or tail index, "
                "or sd for mu"
            )
        vars(self).update(opinions=values, cv=_precision("cv", cv, values), sd=_precision("sd", sd, values))
        vars(self).update(shared=checked_shared(shared), on=on)

    @classmethod
    def of(
        cls, opinions: ArrayLike, key: str, spread: Precision, shared: float | None = None, on: str | None = None
    ) -> Experts:
        """With the precision given as `key`, which is "cv" or "sd"."""
        return cls(
            opinions, cv=spread if key == "cv" else None, sd=spread if key == "sd" else None, shared=shared, on=on
        )

    @property
    def estimated(self) -> bool:
        """Whether the precision comes from the scatter of the opinions."""
        return self.cv is None and self.sd is None

    def spread(self, key: str) -> Array | Distribution:
        """Each expert's "cv" or "sd", or the prior of the one that they all have."""
        stated, other = (self.cv, self.sd) if key == "cv" else (self.sd, self.cv)
        if other is not None:
            subject, wrong = ("a rate or tail index", "sd") if key == "cv" else ("mu", "cv")
            raise InputError(
                f"opinions on {self.on or subject} take {key}, not {wrong}; give the experts {key} instead"
            )
        if key == "cv":
            domains.positive_array("opinions", self.opinions)
        if stated is not None:
            return stated
        if not len(self):
            return self.opinions
        return np.full(len(self), self.opinions.std(ddof=1) / (self.opinions.mean() if key == "cv" else 1))

    def __len__(self) -> int:
        return self.opinions.size

    def _stated(self) -> dict[str, object]:
        given = {"opinions": self.opinions, "cv": self.cv, "sd": self.sd, "shared": self.shared, "on": self.on}
        fields = {key: value for key, value in given.items() if value is not None}
        return {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in fields.items()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Experts) and self._stated() == other._stated()

    def __hash__(self) -> int:
        return hash(self.opinions.tobytes())

    def __repr__(self) -> str:
        return f"Experts({', '.join(f'{key}={value!r}' for key, value in self._stated().items())})"


Panels = Experts | Sequence[Experts] | None


def panels(experts: object) -> tuple[Experts, ...]:
    """Those with opinions, from one panel, a list of them, or None."""
    given = experts if isinstance(experts, list | tuple) else () if experts is None else (experts,)
    if not all(isinstance(one, Experts) for one in given):
        raise InputError(f"experts must be Experts([...], cv=...), a list of such, or None, not {experts!r:.80}")
    return tuple(filter(None, given))


def speaking_of(experts: Panels, names: Collection[str], main: str) -> list[Experts]:
    """The panels on these parameters. `main` is the one that a panel speaks of by default."""
    return [one for one in panels(experts) if (one.on or main) in names]


def combined(old: Experts, new: Experts, key: str) -> Experts:
    """Both panels as one. `key` is "cv" or "sd"."""
    if old.shared != new.shared:
        raise InputError(
            f"the old experts have shared={old.shared} and the new ones shared={new.shared}, but one error is common "
            "to all; give the new ones the same, or use replace(experts=...)"
        )
    opinions = np.append(old.opinions, new.opinions)
    if old.estimated and new.estimated:
        return Experts(opinions, shared=old.shared, on=old.on)
    ours, theirs = old.spread(key), new.spread(key)
    if isinstance(ours, Distribution) and isinstance(theirs, Distribution) and ours == theirs:
        return Experts.of(opinions, key, ours, old.shared, old.on)
    if not (old.estimated or new.estimated) and isinstance(ours, np.ndarray) and isinstance(theirs, np.ndarray):
        return Experts.of(opinions, key, np.append(ours, theirs), old.shared, old.on)
    raise InputError("the new experts state their precision in another way than the old; use replace(experts=...)")


def checked_shared(shared: object) -> float | None:
    """An error of 0 is none."""
    if isinstance(shared, Distribution | Mapping):
        raise InputError(
            "shared must be a number and not a prior, since the opinions say nothing of their common error"
        )
    if shared is None or not (size := domains.non_negative("shared", shared)):
        return None
    if not 1e-6 <= size <= 1e6:
        raise InputError(f"shared must be 0, or lie between 1e-6 and 1e6, not {size:g}")
    return size


def _precision(key: str, value: Precision, opinions: Array) -> Array | Distribution | None:
    if value is None:
        return None
    if isinstance(value, Distribution):
        if value.family == "hierarchical":
            raise InputError(f"a hierarchical prior describes a bank's parameter, and not the experts' {key}")
        if value.support()[0] < 0:
            raise InputError(f"the prior of the experts' {key} allows values below 0; truncate it with low = 0")
        return value
    if np.isscalar(value):
        value = np.full(opinions.size, domains.positive(key, value))
    spreads = domains.positive_array(key, value)
    if spreads.size != opinions.size:
        raise InputError(f"{key} has {spreads.size} entries for {opinions.size} opinions; give one number, or one each")
    domains.require_each(key, spreads, (spreads > 1e-50) & (spreads < 1e50), "must lie between 1e-50 and 1e50")
    return spreads
