"""Faults in workshops: in their likelihood, their twin, the way in, and capital's pairs. The statements are made up."""

from collections.abc import Iterator

import numpy as np

import opbayes as ob
from opbayes.capital import moments
from opbayes.capital.inversion import paired
from opbayes.evidence.statements import Statements
from opbayes.laws.pareto import ParetoLaw
from opbayes.models import joint
from opbayes.records import Json
from validation.faults.cases import Planted, altered, wrapping


def bank() -> ob.Bank:
    """The statements pin down a product of the rate and the tail, so the two depend strongly on each other."""
    frequency = ob.PoissonFrequency(ob.Gamma(shape=2, scale=2), next_volume=1.5)
    severity = ob.ParetoSeverity(ob.Gamma(shape=16, scale=0.125).truncate(low=1.1), [12, 31], threshold=10)
    said = [ob.Scenario(above=300, once_in=40), ob.Scenario(between=[500, 2000], once_in=120)]
    return ob.Bank({"cell": ob.BankCell(frequency, severity, workshops=[ob.Workshop(said, cv=0.2, shared=0.1)])})


def _steeper_twin() -> ob.Bank:
    (cell,) = bank().cells.values()
    assert isinstance(cell.severity, ob.ParetoSeverity)
    steeper = altered(cell.severity, twin_log_sf=staticmethod(lambda *args: 1.01 * ParetoLaw.twin_log_sf(*args)))
    return ob.Bank({"cell": ob.BankCell(cell.frequency, steeper, workshops=cell.workshops)})


def _unshared(right: Json, term: Statements, p: Json) -> Json:
    workshop = ob.Workshop(term.workshop.statements, cv=term.workshop.cv)
    return right(Statements(workshop, term.bands.tail, term.volume), p)


def _shuffled(right: Json, counts: Json, sizes: Json) -> Json:
    weights, of_counts, of_sizes = right(counts, sizes)
    drawn = np.random.default_rng(0).choice(weights.size, weights.size, p=weights)
    return weights, {name: x[drawn] for name, x in of_counts.items()}, of_sizes


def faults() -> Iterator[Planted]:
    yield Planted("The twin's survival at 1.01 times the index", "twin", _steeper_twin)
    for name, place, patch in (
        ("A workshop's shared error left out", "formula", wrapping(Statements, "log_likelihood", _unshared)),
        ("Next year's volume left out of the statements", "model", wrapping(joint, "next_volume", lambda *_: 1.0)),
        ("Rates and tails paired at random", "capital", wrapping(paired, "cell_points", _shuffled)),
        ("The mean taken as count times loss", "capital", wrapping(moments, "_paired", lambda *_: None)),
    ):
        yield Planted(name, place, bank, patch)
