"""Opinions and their spread, read back out of the twin. A scenario is read back as the return period it implies."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from opbayes.audit import Covered, Held
from opbayes.checks.inputs.given import CHECK, MODEL, RESULTS, TWIN, GivenPanel, Subject, read_back
from opbayes.checks.inputs.priors import prior_names, read_parameter, read_prior
from opbayes.distributions import InverseGamma, Normal
from opbayes.domains import Array
from opbayes.evidence.opinions import Panel, panels_of
from opbayes.models import Severity
from opbayes.records import Json
from opbayes.sampling.reader import TwinReader

_ANY_SPREAD = 0.7
_hold = partial(read_back, "experts.opinions", "Opinions")


def count_opinions(subject: Subject) -> Iterator[Held]:
    terms = panels_of(subject.model.source_terms)
    for on in dict.fromkeys([*(panel.on for panel in subject.given.panels), *(term.on.name for term in terms)]):
        given = [len(panel.opinions) for panel in subject.given.panels if panel.on == on]
        found = [subject.twin.observed(f"opinions{term.suffix}").size for term in terms if term.on.name == on]
        yield _hold(sum(given), {TWIN: sum(found)}, what=f"the number of opinions on {on}")
        yield _hold(given, {TWIN: found}, what=f"the sizes of the panels on {on}")


def given_panel(term: Panel, subject: Subject) -> GivenPanel | None:
    """The panels on a parameter keep their order. None if their sizes have changed, which `count_opinions` reports."""
    terms = [one for one in panels_of(subject.model.source_terms) if one.on.name == term.on.name]
    given = [panel for panel in subject.given.panels if panel.on == term.on.name]
    return given[terms.index(term)] if [len(panel.opinions) for panel in given] == [one.size for one in terms] else None


def read_panel(term: Panel, subject: Subject) -> Iterator[Held]:
    panel, opinions = given_panel(term, subject), subject.twin.observed(f"opinions{term.suffix}").tolist()
    if panel is None or len(opinions) != len(panel.opinions):
        return
    place = panels_of(subject.model.source_terms).index(term)
    printed = subject.printed["panels"][place] if "panels" in subject.printed else {}
    yield _hold(opinions, {MODEL: term.opinions, RESULTS: printed.get("opinions")})
    for number, (said, value) in enumerate(zip(panel.opinions, opinions, strict=True), start=1):
        if panel.on in said:
            yield _hold(said[panel.on], {TWIN: value}, what=f"opinion {number}")
        else:
            years = _return_period(subject, said, value)
            yield _hold(said["once_in"], {TWIN: years}, what=f"the years between the losses of opinion {number}")
    yield from _read_spread(term, subject.twin, panel, opinions, printed)


def _return_period(subject: Subject, said: Mapping[str, float], opinion: float) -> float:
    if "above" not in said:  # it speaks of a loss of any size, and so of the rate
        return 1 / (opinion * (subject.given.next_volume or 1))
    model: Severity = subject.model
    values = {name: law.mean() for name, law in model.tail.priors.items() if name in model.law_parameters}
    values |= {**model.known, model.parameter: opinion}
    if "tail_share" in model.priors:
        values["tail_share"] = model.for_capital().posterior_of("tail_share")["tail_share"].mean()
    rate = said.get("losses_per_year") or subject.yearly_losses()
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
    spreads = np.resize(spreads, wanted.size)
    rounding = 1e-12 * ((wanted.max() / wanted.min()) ** 2 + wanted.max() ** 2)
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
