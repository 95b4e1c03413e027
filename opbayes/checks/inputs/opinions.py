"""Opinions and their spread, read back out of the twin. A scenario is read back as the return period it implies."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from opbayes.audit import Held
from opbayes.checks.inputs.given import Given, GivenPanel
from opbayes.checks.inputs.priors import prior_names, read_parameter, read_prior
from opbayes.checks.inputs.read_back import CHECK, MODEL, RESULTS, TWIN, read_back
from opbayes.covered import Covered
from opbayes.distributions import InverseGamma, Normal
from opbayes.domains import Array
from opbayes.evidence.opinions import Panel, panels_of
from opbayes.models import Model, Severity
from opbayes.records import Json
from opbayes.sampling.reader import TwinReader

_ANY_SPREAD = 0.7


def read_opinions(
    model: Model, twin: TwinReader, given: Given, printed: Mapping[str, Json], yearly_losses: Callable[[], float]
) -> Iterator[Held]:
    """`yearly_losses` is the number that a scenario without its own is converted at."""
    hold, terms = partial(read_back, "experts.opinions", "Opinions"), panels_of(model.source_terms)
    for on in dict.fromkeys([*(panel.on for panel in given.panels), *(term.on.name for term in terms)]):
        own, held = [panel for panel in given.panels if panel.on == on], [t for t in terms if t.on.name == on]
        sizes = [len(panel.opinions) for panel in own], [twin.observed(f"opinions{term.suffix}").size for term in held]
        yield hold(sum(sizes[0]), {TWIN: sum(sizes[1])}, what=f"the number of opinions on {on}")
        yield hold(sizes[0], {TWIN: sizes[1]}, what=f"the sizes of the panels on {on}")
        for panel, term in zip(own, held, strict=True) if sizes[0] == sizes[1] else ():
            opinions = twin.observed(f"opinions{term.suffix}")
            shown = printed["panels"][terms.index(term)] if "panels" in printed else {}
            yield hold(opinions, {MODEL: term.opinions, RESULTS: shown.get("opinions")})
            for number, (said, value) in enumerate(zip(panel.opinions, opinions.tolist(), strict=True), start=1):
                if on in said:
                    yield hold(said[on], {TWIN: value}, what=f"opinion {number}")
                else:
                    years = _return_period(model, given, said, value, yearly_losses)
                    yield hold(said["once_in"], {TWIN: years}, what=f"the years between the losses of opinion {number}")
            yield from _read_spread(term, twin, panel, opinions.tolist(), shown)


def _return_period(
    model: Model, given: Given, said: Mapping[str, float], opinion: float, yearly_losses: Callable[[], float]
) -> float:
    if not isinstance(model, Severity):
        return 1 / (opinion * (given.next_volume or 1))
    values = {name: law.mean() for name, law in model.tail.priors.items() if name in model.law_parameters}
    values |= {**model.known, model.parameter: opinion}
    if "tail_share" in model.priors:
        values["tail_share"] = model.for_capital().posterior_of("tail_share")["tail_share"].mean()
    rate = said.get("losses_per_year") or yearly_losses()
    return float(np.exp(-model.log_sf(said["above"], values))) / rate


def _read_spread(
    term: Panel, twin: TwinReader, given: GivenPanel, opinions: list[float], printed: Mapping[str, Json]
) -> Iterator[Held]:
    key, name, error = term.law.key, term.precision, f"shared_error{term.suffix}"
    common, hold = given.common.get(key), partial(read_back, "experts.spread", f"The opinions' {key}")
    if isinstance(common, Mapping):
        yield from read_parameter(twin, name, common, term.priors.get(name))
        common = _ANY_SPREAD
    elif common is None and key not in given.opinions[0]:
        common = statistics.stdev(opinions) / (statistics.fmean(opinions) if key == "cv" else 1)
    wanted = np.array([said.get(key, common) for said in given.opinions], dtype=float)
    points = {given.on: 1.0, name: _ANY_SPREAD}
    if shared := given.common.get("shared"):
        assert not isinstance(shared, Mapping)
        points |= {given.on: 0.8, error: 1.25 if key == "cv" else 0.2}
        yield from _read_shared(twin, error, key, shared)
    elif error in twin.unknowns:
        yield Held(Covered(*prior_names(error), CHECK), "the twin has an error that experts share, but none was given")
        return
    reader = _gamma_opinions if key == "cv" else partial(_normal_opinions, step=max(wanted.max(), 1))
    means, spreads = reader(lambda values: twin.density(f"opinions{term.suffix}", values, points))
    spreads, rounding = (
        np.resize(spreads, wanted.size),
        1e-12 * ((wanted.max() / wanted.min()) ** 2 + wanted.max() ** 2),
    )
    yield hold(wanted, {TWIN: spreads, RESULTS: printed.get("spread")}, error=rounding * wanted)
    what = "the mean of an opinion that aims at 1"
    yield hold(np.ones(means.size), {TWIN: means}, what=what, error=rounding)


def _read_shared(twin: TwinReader, error: str, key: str, shared: float) -> Iterator[Held]:
    if error not in twin.unknowns:
        yield Held(Covered(*prior_names(error), CHECK), f"shared was given as {shared:g}, but the twin has none")
    elif key == "cv":
        guess = InverseGamma(shape=2 + shared**-2, scale=1 + shared**-2)
        yield from read_prior(twin, error, {"family": guess.family, "mean": 1, "cv": shared}, guess)
    else:
        yield from read_prior(twin, error, {"family": "normal", "mean": 0, "sd": shared}, Normal(mean=0, sd=shared))


def _gamma_opinions(log_density: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Three values of (shape − 1) · log y − rate · y + c give the mean and the cv."""
    half, one, two = log_density(np.array([0.5, 1, 2]))
    rate = -2 * (half + two - 2 * one)
    shape = (two - one + rate) / math.log(2) + 1
    return shape / rate, shape**-0.5


def _normal_opinions(log_density: Callable[[Array], Array], step: float) -> tuple[Array, Array]:
    below, one, above = log_density(1 + step * np.array([-1, 0, 1]))
    variance = step**2 / (2 * one - below - above)
    return 1 + variance * (above - below) / (2 * step), np.sqrt(variance)
