"""Drafting a model file for a register."""

import os
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from opbayes.messages import AmbiguityError, at, counted, listed, quoted
from opbayes.modelfile.output import MODEL_NAME, write_new
from opbayes.modelfile.schema import FORMAT, UNSTATED
from opbayes.registers.amounts import SKIPS
from opbayes.registers.guess import Guess, guess_columns
from opbayes.registers.keys import RegisterOptions
from opbayes.registers.register import Register, load_register
from opbayes.sections import key_path, toml_string

_TEMPLATE = """\
# A draft. Check the columns and years, replace every "{unstated}", then run: opbayes validate {name}
format = {format}
title = {title}
unit = {unit}

[losses]
{losses}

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


def draft_model(register_path: str | os.PathLike[str], directory: str | os.PathLike[str]) -> Path:
    """Write a model file for a register, and return its path. It loads once its priors are stated.

    The register stays where it is, and no file is replaced.
    """
    path = Path(register_path)
    with at(str(path)):
        guess = guess_columns(path)
        register, open_keys = _read(path, guess)
    cells = register.cells or (None,)
    losses = np.concatenate([register.losses(cell) for cell in cells])
    step = 10.0 ** np.floor(np.log10(losses.min()) - 1)
    threshold = min(float(f"{np.floor(losses.min() / step + 1e-9) * step:.3g}"), losses.min())
    text = _TEMPLATE.format(
        unstated=UNSTATED,
        name=MODEL_NAME,
        format=FORMAT,
        title=toml_string(path.stem),
        unit=toml_string(register.reading["currency"] or ""),
        losses="\n".join(_losses_table(_reference(path, Path(directory)), guess, register, open_keys)),
        threshold=threshold,
        scenario=100 * threshold,
        example=key_path("cells", cells[0] or "all"),
        cells="\n".join(
            f"[{key_path('cells', cell or 'all')}]   # {counted(register.losses(cell).size, 'row')}" for cell in cells
        ),
    )
    return write_new(directory, {MODEL_NAME: text.encode()})


def _read(path: Path, guess: Guess) -> tuple[Register, dict[str, AmbiguityError]]:
    """The register under some reading, and the keys that the user must settle."""
    keys: dict[str, Any] = {"amount": guess.amount, "date": guess.date, "by": guess.by, "sheet": guess.sheet}
    open_keys: dict[str, AmbiguityError] = {}
    while True:
        try:
            options = RegisterOptions.model_construct(**keys, years=None, skip=list(SKIPS))
            return load_register(path, options), open_keys
        except AmbiguityError as error:
            open_keys[error.key], keys[error.key] = error, error.choices[0]


def _reference(path: Path, directory: Path) -> str:
    try:
        return PurePath(os.path.relpath(path.resolve(), directory.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _losses_table(file: str, guess: Guess, register: Register, open_keys: dict[str, AmbiguityError]) -> list[str]:
    def line(key: str, value: str, others: list[str]) -> str:
        return f"{key} = {value}" + (f"   # other candidates: {listed(map(quoted, others))}" if others else "")

    lines = [f"file = {toml_string(file)}"]
    if guess.sheet:
        lines.append(line("sheet", toml_string(guess.sheet), guess.others["sheet"]))
    lines += [line(key, toml_string(getattr(guess, key)), guess.others[key]) for key in ("amount", "date")]
    if guess.by or guess.others["by"]:
        lines.append(line("by", f"[{', '.join(map(toml_string, guess.by))}]", guess.others["by"]))
    lines.append(f"years = {[register.years[0], register.years[-1]]}   # its span; keep only whole years of collection")
    lines += [f'{key} = "{UNSTATED}"   # {error}' for key, error in open_keys.items()]
    if register.skipped:
        lines.append("# These rows stop the run. Correct them, or leave them out with the line below.")
        lines += [f"#   {kind}: {listed(rows['rows'])}" for kind, rows in register.skipped.items()]
        lines.append(f"# skip = [{', '.join(map(toml_string, register.skipped))}]")
    return lines
