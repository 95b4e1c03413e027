"""Calibration of any sampler, through two functions of the user's."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from opbayes.checks.ranks import RANKS, Replicate, by_element, quantities
from opbayes.domains import Array
from opbayes.errors import InputError, NumericalError
from opbayes.messages import quoted
from opbayes.sampling.runs import Run

Data = TypeVar("Data")

_FEWEST_DRAWS, _FEWEST_THINNED = 20, 4
_MOST_DRAWS = 2000  # a fit's; more are thinned first, since the log likelihood is computed at each


@dataclass(frozen=True, kw_only=True)
class Simulator(Generic[Data]):
    """Any model and sampler, for `calibrate`.

    simulate(rng): the truth by name, drawn from the prior, and data drawn given it, as a pair.
    fit(data, rng): posterior draws by name, of shape (draw, ...) or (chain, draw, ...); or an ArviZ container.
    log_likelihood(values, data): optional, at one point by name. Without it, a fit that ignores the data passes.

    A ValueError or ArithmeticError from one of them counts as a failed fit.
    """

    simulate: Callable[[np.random.Generator], tuple[Mapping[str, ArrayLike], Data]]
    fit: Callable[[Data, np.random.Generator], object]
    log_likelihood: Callable[[dict[str, Array], Data], ArrayLike] | None = None

    def __post_init__(self) -> None:
        for name, function in vars(self).items():
            if not callable(function) and not (name == "log_likelihood" and function is None):
                raise InputError(f"a Simulator's {name} must be a function, not {quoted(function)}")


def replicate(simulator: Simulator[Data], index: int, rng: np.random.Generator) -> Replicate:
    """A function that fails spoils one fit. One that returns the wrong kind of thing is an error."""
    try:
        simulated = simulator.simulate(rng)
    except (ValueError, ArithmeticError) as error:
        return Replicate(index, {}, None, f"simulate raised {error!r}")
    truth, data = _read_truth(simulated), simulated[1]
    labelled = by_element(truth, Run({}))
    try:
        draws = simulator.fit(data, rng)
    except (ValueError, ArithmeticError) as error:
        return Replicate(index, labelled, None, f"fit raised {error!r}")
    run, function = _read_draws(draws, truth), simulator.log_likelihood
    try:
        ranks = {}
        for name, quantity in quantities(truth, run, function and partial(_at_each, function, data, truth)).items():
            if (among := int(min(quantity.effective_size / 2, quantity.draws.size, RANKS - 1))) < _FEWEST_THINNED:
                raise NumericalError(f"the draws of {name} have an ESS of {quantity.effective_size:.0f}; draw more")
            ranks[name] = quantity.rank(rng, among)
    except (ValueError, ArithmeticError) as error:
        return Replicate(index, labelled, None, str(error))
    return Replicate(index, labelled, ranks)


def _read_truth(simulated: object) -> dict[str, Array]:
    if isinstance(simulated, tuple | list) and len(simulated) == 2 and isinstance(simulated[0], Mapping):
        truth = {str(name): np.array(value) for name, value in simulated[0].items()}
        if truth and all(value.dtype.kind in "biuf" and value.size for value in truth.values()):
            return truth
    raise InputError(f"simulate must return a pair, numbers by name and the data, not {quoted(simulated)}")


def _read_draws(draws: object, truth: Mapping[str, Array]) -> Run:
    run = Run.of(draws, {name: value.shape for name, value in truth.items()})
    for name, (_, shape) in run.variables.select(list(truth)).items():
        if name not in run.values or shape != truth[name].shape:
            raise InputError(
                f"the truth of {quoted(name)} has the shape {truth[name].shape}, so fit must return its draws as "
                "(draw, ...) or (chain, draw, ...) with that shape last"
            )
    (chains, length), *others = {run.values[name].shape[:2] for name in truth}
    if others or chains * length < _FEWEST_DRAWS or chains > length:
        raise InputError(
            f"fit must return equally many draws of each variable, at least {_FEWEST_DRAWS}, and more draws a chain "
            f"than chains; it returned {chains} × {length}"
        )
    step = max(min(chains * length // _MOST_DRAWS, length // _FEWEST_DRAWS), 1)
    return Run({name: run.values[name][:, ::step] for name in truth}, labels=run.labels)


def _at_each(
    log_likelihood: Callable[[dict[str, Array], Data], ArrayLike],
    data: Data,
    truth: Mapping[str, Array],
    points: Mapping[str, Array],
) -> Array:
    """Where the truth and the draws are whole numbers, they are passed as integers."""
    columns = [
        x.astype(truth[name].dtype) if truth[name].dtype.kind != "f" and (x == np.round(x)).all() else x
        for name, x in points.items()
    ]
    rows = (dict(zip(points, row, strict=True)) for row in zip(*columns, strict=True))
    return np.array([np.sum(log_likelihood(row, data)) for row in rows], dtype=float)
