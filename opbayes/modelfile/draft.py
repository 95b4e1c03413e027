"""Drafting a model file for a register: with priors left to its user, or with wide ones that run as they are."""

import math
import os
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath

import numpy as np

from opbayes.messages import at, counted, figure, listed, quoted
from opbayes.modelfile.schema import FORMAT, UNSTATED
from opbayes.modelfile.starter import MODEL_NAME, write_new
from opbayes.registers.faults import MUCH_SKIPPED
from opbayes.registers.guess import Guess
from opbayes.registers.headers import unit_in
from opbayes.registers.register import Ledger
from opbayes.registers.survey import survey
from opbayes.sections import key_path, toml_string

_OPENING = """\
# A draft. Check the columns and years, {task}then run: opbayes validate {model} --out {results}
format = {format}
title = {title}
unit = {unit}
"""
_ORDER = (
    *("sheet", "amount", "amount_in_text", "sign", "decimal", "date", "date_order", "by", "event"),
    *("recoveries", "insurance_recoveries", "currency", "currency_column", "exchange"),
)
YEARS_FOR_TREND = 5
_PLACEHOLDER_KEY = "placeholder_priors = true   # the results say so; delete this line once the priors are your own\n"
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

# Each cell takes the defaults. To differ, add a table such as [{example}.frequency] with its own prior.
"""
_WORKSHOP = """
# What a workshop says of a cell goes in like this, with its own figures. cv is how far off a frequency typically is.
# [[{cell}.workshops]]
# cv = 0.5
# statements = [{{ above = {amount:.15g}, {rarity} }}]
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


def draft_model(
    register_path: str | os.PathLike[str], directory: str | os.PathLike[str], wide_priors: bool = False
) -> Path:
    """Write a model file for a register, and return its path. It loads once its priors are stated.

    With `wide_priors` it runs as it is, on placeholder priors and an averaged tail. The register stays where it is,
    and no file is replaced.
    """
    path, folder = Path(register_path), Path(directory)
    with at(str(path)):
        guess, ledger, remedies = survey(path)
    doubts = guess.doubts
    opening = _OPENING.format(
        task=f'replace every "{UNSTATED}", ' if doubts or not wide_priors else "",
        model=_in_command(folder / MODEL_NAME),
        results=_in_command(folder / "results"),
        format=FORMAT,
        title=toml_string(path.stem),
        unit=toml_string(unit_in(str(guess.keys["amount"])) or str(ledger.reading["currency"] or "")),
    )
    file = f"file = {toml_string(_reference(path, folder))}"
    losses = ["[losses]", file, *_columns(guess), *_years(ledger), *_bad_rows(ledger, remedies, wide_priors)]
    unknown = "amount" in doubts
    models = _wide_models(ledger, unknown or "decimal" in doubts) if wide_priors else _unstated_models(ledger, unknown)
    rarity = "once_in = 20" if ledger.period else "one_loss_in = 200"
    models += _WORKSHOP.format(cell=next(iter(_sizes(ledger))), amount=100 * _threshold(ledger), rarity=rarity)
    text = "\n".join([opening + _PLACEHOLDER_KEY * wide_priors, *losses, "", models])
    return write_new(directory, {MODEL_NAME: text.encode()})


def _in_command(path: Path) -> str:
    """A path as a shell takes it, on one line."""
    return shlex.quote("".join(c if c.isprintable() else "?" for c in path.as_posix()))


def _reference(path: Path, directory: Path) -> str:
    try:
        return PurePath(os.path.relpath(path.resolve(), directory.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _columns(guess: Guess) -> Iterator[str]:
    for key in _ORDER:
        value, others = guess.keys.get(key), guess.others.get(key)
        if key in guess.doubts:
            unstated = dict.fromkeys(value, UNSTATED) if isinstance(value, dict) else UNSTATED
            yield f"{key} = {_toml(unstated)}   # {guess.doubts[key]}"
        elif key in guess.hints:
            yield f"# {key} = {_toml(guess.hints[key][0])}   # {guess.hints[key][1]}"
        elif value is not None and (value != [] or others):
            value = value[0] if key == "sheet" and isinstance(value, list) and len(value) == 1 else value
            remark = f"   # other candidates: {listed(map(quoted, others))}" if others else ""
            yield f"{key} = {_toml(value)}{remark}"


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key_path(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return toml_string(value) if isinstance(value, str) else str(value).lower()


def _years(ledger: Ledger) -> Iterator[str]:
    if (period := ledger.period) is None:
        yield "# No column of dates was found. Name one as `date`, with `years`, to count the losses of each year."
        return
    if (period.shares < 1).any():
        yield f"period = [{period.start}, {period.end}]   # the months of its losses; set the days of your collection"
    else:
        yield f"years = {[period.years[0], period.years[-1]]}   # its span; for part years, give `period` instead"
        counts = np.sum([ledger.counts(cell) for cell in ledger.cells or (None,)], axis=0)
        for end, beside in ((0, counts[1:4]), (-1, counts[-4:-1])):
            if beside.size == 3 and beside.mean() >= 20 and 3 * counts[end] < beside.mean():
                few = f"{period.years[end]} has {counted(counts[end], 'event')}"
                yield f"# {few}, and the years beside it about {beside.mean():,.0f}. Leave it out if it is incomplete."
    if outside := ledger.rows["outside_years"]:
        yield f"# Outside these years: {counted(outside, 'row')}, whose dates look like placeholders or slips."


def _bad_rows(ledger: Ledger, remedies: list[str], may_skip: bool) -> Iterator[str]:
    """A draft that is to run as it is leaves out rows itself, if they are few and nothing would read them."""
    if not ledger.skipped:
        return
    losses = [rows for kind, rows in ledger.skipped.items() if kind != "zero"]
    data_rows = ledger.rows["total"] - ledger.rows["footer"] - ledger.rows["blank"]
    few_rows = sum(rows["count"] for rows in losses) <= MUCH_SKIPPED * data_rows
    little = sum(abs(rows.get("amount") or 0) for rows in losses) <= MUCH_SKIPPED * ledger.reconciliation["used"]
    skips = may_skip and few_rows and little and not remedies
    fate = "are left out by" if skips else "stop the run. Correct them, or leave them out with"
    yield f"# These rows {fate} the line below."
    for kind, rows in ledger.skipped.items():
        worth = f", with amounts of {figure(amount)}" if (amount := rows.get("amount")) else ""
        first = listed(rows["rows"][:10]) + ", ..." * (rows["count"] > 10)
        yield f"#   {kind}: {counted(rows['count'], 'row')}{worth} ({first})"
    yield from (f"# {remedy}." for remedy in remedies)
    yield f"{'' if skips else '# '}skip = {_toml(list(ledger.skipped))}"


def _unstated_models(register: Ledger, amounts_in_doubt: bool) -> str:
    severity = _UNSTATED_SEVERITY.format(
        unstated=UNSTATED,
        threshold=_threshold_line(register, amounts_in_doubt),
        example=next(iter(_sizes(register))),
    )
    frequency = _UNSTATED_FREQUENCY if register.period else _NO_FREQUENCY
    return _UNSTATED_INTRODUCTION + frequency + severity + _bare_cells(register)


def _wide_models(register: Ledger, amounts_in_doubt: bool) -> str:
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
