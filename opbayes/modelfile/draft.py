"""Drafting a model file for a register."""

import os
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath

import numpy as np

from opbayes.messages import at, counted, figure, listed, quoted
from opbayes.modelfile.draft_models import PLACEHOLDER_KEY, unstated_models, wide_models
from opbayes.modelfile.output import MODEL_NAME, write_new
from opbayes.modelfile.schema import FORMAT, UNSTATED
from opbayes.registers.faults import MUCH_SKIPPED
from opbayes.registers.headers import unit_in
from opbayes.registers.register import Ledger
from opbayes.registers.survey import Survey, survey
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


def draft_model(
    register_path: str | os.PathLike[str], directory: str | os.PathLike[str], wide_priors: bool = False
) -> Path:
    """Write a model file for a register, and return its path. It loads once its priors are stated.

    With `wide_priors` it runs as it is, on placeholder priors and an averaged tail. The register stays where it is,
    and no file is replaced.
    """
    path, folder = Path(register_path), Path(directory)
    with at(str(path)):
        found = survey(path)
    ledger, doubts = found.ledger, found.guess.doubts
    opening = _OPENING.format(
        task=f'replace every "{UNSTATED}", ' if doubts or not wide_priors else "",
        model=_in_command(folder / MODEL_NAME),
        results=_in_command(folder / "results"),
        format=FORMAT,
        title=toml_string(path.stem),
        unit=toml_string(unit_in(str(found.guess.keys["amount"])) or str(ledger.reading["currency"] or "")),
    )
    file = f"file = {toml_string(_reference(path, folder))}"
    losses = ["[losses]", file, *_columns(found), *_years(ledger), *_bad_rows(ledger, found.remedies, wide_priors)]
    unknown = "amount" in doubts
    models = wide_models(ledger, unknown or "decimal" in doubts) if wide_priors else unstated_models(ledger, unknown)
    text = "\n".join([opening + PLACEHOLDER_KEY * wide_priors, *losses, "", models])
    return write_new(directory, {MODEL_NAME: text.encode()})


def _in_command(path: Path) -> str:
    """A path as a shell takes it, on one line."""
    return shlex.quote("".join(c if c.isprintable() else "?" for c in path.as_posix()))


def _reference(path: Path, directory: Path) -> str:
    try:
        return PurePath(os.path.relpath(path.resolve(), directory.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _columns(found: Survey) -> Iterator[str]:
    guess = found.guess
    for key in _ORDER:
        value, others = guess.keys.get(key), guess.others.get(key)
        if key in guess.doubts:
            unstated = dict.fromkeys(value, UNSTATED) if isinstance(value, dict) else UNSTATED
            yield f"{key} = {_toml(unstated)}   # {guess.doubts[key]}"
        elif key in found.hints:
            yield f"# {key} = {_toml(found.hints[key][0])}   # {found.hints[key][1]}"
        elif value is not None and (value != [] or others):
            value = value[0] if key == "sheet" and isinstance(value, list) and len(value) == 1 else value
            yield f"{key} = {_toml(value)}" + (
                f"   # other candidates: {listed(map(quoted, others))}" if others else ""
            )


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
