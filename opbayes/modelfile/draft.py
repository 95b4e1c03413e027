"""Drafting a model file for a register."""

import os
import shlex
from pathlib import Path, PurePath
from typing import Any

from opbayes.messages import AmbiguityError, at, listed, quoted
from opbayes.modelfile.draft_models import PLACEHOLDER_KEY, unstated_models, wide_models
from opbayes.modelfile.output import MODEL_NAME, write_new
from opbayes.modelfile.schema import FORMAT, UNSTATED
from opbayes.registers.amounts import SKIPS
from opbayes.registers.guess import Guess, guess_columns
from opbayes.registers.keys import RegisterOptions
from opbayes.registers.register import Register, load_register
from opbayes.sections import toml_string

_OPENING = """\
# A draft. Check the columns and years, {task}then run: opbayes validate {model} --out {results}
format = {format}
title = {title}
unit = {unit}
"""


def draft_model(
    register_path: str | os.PathLike[str], directory: str | os.PathLike[str], wide_priors: bool = False
) -> Path:
    """Write a model file for a register, and return its path. It loads once its priors are stated.

    With `wide_priors` it runs as it is, on placeholder priors and an averaged tail. The register stays where it is,
    and no file is replaced.
    """
    path, folder = Path(register_path), Path(directory)
    with at(str(path)):
        guess = guess_columns(path)
        register, open_keys = _read(path, guess)
    opening = _OPENING.format(
        task=f'replace every "{UNSTATED}", ' if open_keys or not wide_priors else "",
        model=_in_command(folder / MODEL_NAME),
        results=_in_command(folder / "results"),
        format=FORMAT,
        title=toml_string(path.stem),
        unit=toml_string(register.reading["currency"] or ""),
    )
    losses = "\n".join(["[losses]", *_losses_table(_reference(path, folder), guess, register, open_keys)])
    models = wide_models(register) if wide_priors else unstated_models(register)
    text = f"{opening}{PLACEHOLDER_KEY if wide_priors else ''}\n{losses}\n\n{models}"
    return write_new(directory, {MODEL_NAME: text.encode()})


def _in_command(path: Path) -> str:
    """A path as a shell takes it, on one line."""
    return shlex.quote("".join(c if c.isprintable() else "?" for c in path.as_posix()))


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
