"""The models of a draft: with priors left to its user, or with wide ones that run as they are."""

import math

import numpy as np

from opbayes.messages import counted
from opbayes.modelfile.schema import UNSTATED
from opbayes.registers.register import Ledger
from opbayes.sections import key_path

YEARS_FOR_TREND = 5
PLACEHOLDER_KEY = "placeholder_priors = true   # the results say so; delete this line once the priors are your own\n"

_UNSTATED_INTRODUCTION = """\
# Priors come from outside the bank: from industry data, or from what you believed before you saw these losses.
# Taken from this register, they would count its losses twice. That is why the draft leaves them to you.
"""
_UNSTATED_FREQUENCY = f"""\
[defaults.frequency]
family = "poisson"
prior = {{ family = "gamma", mean = "{UNSTATED}", cv = "{UNSTATED}" }}   # losses a year, at or above the threshold
# experts = {{ opinions = [{{ once_in = 4 }}], cv = 0.5 }}

"""
_UNSTATED_SEVERITY = """\
[defaults.severity]
family = "pareto"   # or "lognormal" with `sigma`, or "gpd" with `scale`
{threshold}
prior = {{ family = "gamma", mean = "{unstated}", cv = "{unstated}" }}   # the tail index
# experts = {{ opinions = [{{ above = {scenario:.15g}, once_in = 20 }}], cv = 0.5 }}

# Each cell takes the defaults. To differ, add a table such as [{example}.frequency] with its own prior.
"""

_WIDE_INTRODUCTION = """\
# Every prior below is a PLACEHOLDER: wide, and based on no industry data or expert opinion. Replace them with
# what you know from outside this register before you rely on the capital.
"""
_WIDE_FREQUENCY = f"""\
[defaults.frequency]
family = "negative-binomial"
dispersion = {{ family = "lognormal", mu = {math.log(10):.10f}, sigma = 1.5 }}   # a median of 10
"""
_TREND = 'trend = { family = "normal", mean = 0, sd = 0.1 }   # yearly growth of the log rate\n'
_WIDE_SEVERITY = """\
[defaults.severity]
family = "pareto"
{threshold}
prior = {{ family = "lognormal", mu = {mu:.10f}, sigma = 0.75 }}   # the tail index, with a median of 2
tail_from = "average"   # capital comes from all the tail study's candidates, each by its weight

"""
_WIDE_RATES = "# A rate's prior is centred on the cell's mean yearly count, and spans a factor of 50 to either side.\n"
_WIDE_RATE = """\
[{cell}.frequency]   # {size}
prior = {{ family = "lognormal", mu = {mu:.10f}, sigma = 2 }}
"""
_NO_FREQUENCY = "# Capital also needs a frequency. Without dates, give each cell one with its `counts` in place.\n"


def unstated_models(register: Ledger, amounts_in_doubt: bool) -> str:
    severity = _UNSTATED_SEVERITY.format(
        unstated=UNSTATED,
        threshold=_threshold_line(register, amounts_in_doubt),
        scenario=100 * _threshold(register),
        example=next(iter(_sizes(register))),
    )
    frequency = _UNSTATED_FREQUENCY if register.period else _NO_FREQUENCY
    return _UNSTATED_INTRODUCTION + frequency + severity + _bare_cells(register)


def wide_models(register: Ledger, amounts_in_doubt: bool) -> str:
    severity = _WIDE_SEVERITY.format(threshold=_threshold_line(register, amounts_in_doubt), mu=math.log(2))
    if register.period is None:
        return _WIDE_INTRODUCTION + _NO_FREQUENCY + severity + _bare_cells(register)
    trend = _TREND if len(register.years) >= YEARS_FOR_TREND else ""
    rates = [
        _WIDE_RATE.format(cell=cell, size=counted(size, "event"), mu=math.log(max(size, 0.5) / sum(register.shares)))
        for cell, size in _sizes(register).items()
    ]
    return f"{_WIDE_INTRODUCTION}{_WIDE_FREQUENCY}{trend}\n{severity}{_WIDE_RATES}" + "\n".join(rates)


def _bare_cells(register: Ledger) -> str:
    return "".join(f"[{cell}]   # {counted(size, 'event')}\n" for cell, size in _sizes(register).items())


def _sizes(register: Ledger) -> dict[str, int]:
    """The number of losses, by each cell's table in the model file."""
    return {key_path("cells", cell or "all"): register.losses(cell).size for cell in register.cells or (None,)}


def _threshold_line(register: Ledger, amounts_in_doubt: bool) -> str:
    if amounts_in_doubt:
        return f'threshold = "{UNSTATED}"   # the amount from which losses were collected'
    return f"threshold = {_threshold(register):.15g}   # the smallest loss, rounded down; set that of your collection"


def _threshold(register: Ledger) -> float:
    """The smallest loss, rounded down to two digits."""
    smallest = min(register.losses(cell).min(initial=np.inf) for cell in register.cells or (None,))
    step = 10.0 ** np.floor(np.log10(smallest) - 1)
    return min(float(f"{np.floor(smallest / step + 1e-9) * step:.3g}"), smallest)
