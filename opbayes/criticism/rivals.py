"""The models that a stated one is compared with by default, and the keys that would choose each."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from opbayes.distributions import Distribution, LogNormal, Normal
from opbayes.evidence.experts import speaking_of
from opbayes.models import Frequency, Model, NegativeBinomialFrequency, PoissonFrequency, Severity
from opbayes.models.averaging.candidates import FEWEST_LOSSES, rival, study_families

FEWEST_YEARS = 3
WIDE_DISPERSION = LogNormal(mu=math.log(10), sigma=1.5)
WIDE_TREND = Normal(mean=0, sd=0.1)
WITH_TREND = " with a trend"

Rivals = dict[str, Callable[[], Model | None]]
"""By name, how to build each. That can fail, or give None for a family that cannot describe these losses."""


def name_of(model: Model) -> str:
    return model.family + (WITH_TREND if _given(model, "trend") is not None else "")


def default_rivals(model: Model) -> Rivals:
    """They keep the stated priors and opinions where they can. No prior reads the data."""
    if isinstance(model, Frequency):
        enough = model.counts.size >= FEWEST_YEARS and model.counts.sum() >= FEWEST_LOSSES
        rivals = dict(_frequencies(model)) if enough else {}
    else:
        assert isinstance(model, Severity)
        share = _given(model, "tail_share")
        families = study_families(model, None) if model.tail.losses.size >= FEWEST_LOSSES else []
        rivals = {family.family: partial(rival, model, family, model.tail_from, share) for family in families}
    return {name: build for name, build in rivals.items() if name != name_of(model)}


def keys_for(model: Model, stated: Model) -> str:
    """What to change in the model file to get from the stated model to this one."""
    changed = [f'family = "{model.family}"'] if model.family != stated.family else []
    changed += [
        f"{'prior' if name == model.parameter else name} = {toml_prior(law)}"
        for name, law in model.priors.items()
        if law != stated.priors.get(name)
    ]
    return " and ".join(changed) or "no trend"


def toml_prior(law: Distribution) -> str:
    entries = (f'{key} = "{x}"' if isinstance(x, str) else f"{key} = {x:.3g}" for key, x in law.describe().items())
    return f"{{ {', '.join(entries)} }}"


def _given(model: Model, name: str) -> float | Distribution | None:
    return model.priors.get(name, model.known.get(name))


def _frequencies(model: Frequency) -> Iterator[tuple[str, Callable[[], Model | None]]]:
    own_trend, dispersion = _given(model, "trend"), _given(model, "dispersion") or WIDE_DISPERSION
    years = {key: getattr(model, key) for key in ("counts", "volumes", "next_volume", "midpoints")}
    for suffix, trend in (("", None), (WITH_TREND, WIDE_TREND if own_trend is None else own_trend)):
        for family, others in ((PoissonFrequency, {}), (NegativeBinomialFrequency, {"dispersion": dispersion})):
            experts = speaking_of(model.experts, {model.parameter, *others, *["trend"] * bool(suffix)}, model.parameter)
            arguments: dict[str, Any] = {**years, **others, "trend": trend, "experts": experts}
            yield family.family + suffix, partial(family, model.prior, **arguments)
