"""The models of a draft: with priors left to its user, or with wide ones that run as they are."""

import math

import numpy as np

from opbayes.messages import counted
from opbayes.modelfile.schema import UNSTATED
from opbayes.registers.register import Register
from opbayes.sections import key_path

YEARS_FOR_TREND = 5
PLACEHOLDER_KEY = "placeholder_priors = true   # the results say so; delete this line once the priors are your own\n"

_UNSTATED = """\
# Priors come from outside the bank: from industry data, or from what you believed before you saw these losses.
# Taken from this register, they would count its losses twice. That is why the draft leaves them to you.
[defaults.frequency]
family = "poisson"
prior = {{ family = "gamma", mean = "{unstated}", cv = "{unstated}" }}   # losses a year, at or above the threshold
# experts = {{ opinions = [{{ once_in = 4 }}], cv = 0.5 }}

[defaults.severity]
family = "pareto"   # or "lognormal" with `sigma`, or "gpd" with `scale`
threshold = {threshold:.15g}   # the smallest loss, rounded down; set the threshold of your collection
prior = {{ family = "gamma", mean = "{unstated}", cv = "{unstated}" }}   # the tail index
# experts = {{ opinions = [{{ above = {scenario:.15g}, once_in = 20 }}], cv = 0.5 }}

# Each cell takes the defaults. To differ, add a table such as [{example}.frequency] with its own prior.
{cells}
"""

_WIDE = """\
# Every prior below is a PLACEHOLDER: wide, and based on no industry data or expert opinion. Replace them with
# what you know from outside this register before you rely on the capital.
[defaults.frequency]
family = "negative-binomial"
dispersion = {{ family = "lognormal", mu = {log_10:.10f}, sigma = 1.5 }}   # a median of 10
{trend}
[defaults.severity]
family = "pareto"
threshold = {threshold:.15g}   # the smallest loss, rounded down; set the threshold of your collection
prior = {{ family = "lognormal", mu = {log_2:.10f}, sigma = 0.75 }}   # the tail index, with a median of 2
tail_from = "average"   # capital comes from all the tail study's candidates, each by its weight

# A rate's prior is centred on the cell's mean yearly count, and spans a factor of 50 to either side.
{cells}"""
_TREND = 'trend = { family = "normal", mean = 0, sd = 0.1 }   # yearly growth of the log rate\n'
_WIDE_CELL = """\
[{cell}.frequency]   # {size}
prior = {{ family = "lognormal", mu = {mu:.6f}, sigma = 2 }}
"""


def unstated_models(register: Register) -> str:
    sizes, threshold = _sizes(register), _threshold(register)
    return _UNSTATED.format(
        unstated=UNSTATED,
        threshold=threshold,
        scenario=100 * threshold,
        example=next(iter(sizes)),
        cells="\n".join(f"[{cell}]   # {counted(size, 'row')}" for cell, size in sizes.items()),
    )


def wide_models(register: Register) -> str:
    years = len(register.years)
    cells = [
        _WIDE_CELL.format(cell=cell, size=counted(size, "row"), mu=math.log(max(size, 0.5) / years))
        for cell, size in _sizes(register).items()
    ]
    return _WIDE.format(
        log_10=math.log(10),
        log_2=math.log(2),
        trend=_TREND if years >= YEARS_FOR_TREND else "",
        threshold=_threshold(register),
        cells="\n".join(cells),
    )


def _sizes(register: Register) -> dict[str, int]:
    """The number of losses, by each cell's table in the model file."""
    return {key_path("cells", cell or "all"): register.losses(cell).size for cell in register.cells or (None,)}


def _threshold(register: Register) -> float:
    """The smallest loss, rounded down to two digits."""
    smallest = min(register.losses(cell).min(initial=np.inf) for cell in register.cells or (None,))
    step = 10.0 ** np.floor(np.log10(smallest) - 1)
    return min(float(f"{np.floor(smallest / step + 1e-9) * step:.3g}"), smallest)
