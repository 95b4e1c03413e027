"""The self-contained page, from the results record alone."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from concurrent.futures import Executor
from functools import cache, partial
from typing import Any

import jinja2
from markupsafe import Markup

from opbayes.analysis import Results
from opbayes.analysis.bank import PARTS
from opbayes.errors import InputError
from opbayes.report import charts, overview, svg, words

_BATCH = 100  # cells to a task; fewer are drawn sooner than a worker could start


def render(results: Results, executor: Executor | None = None) -> str:
    """The report on the results of `validate` or `fit`, as one HTML page that loads nothing and runs no script.

    An executor shares out the cells of a very large bank. The page is the same with and without one.
    """
    if not isinstance(results, Mapping) or "cells" not in results:
        raise InputError(f"render takes the results of fit, validate or load_results, not {type(results).__name__}")
    cells = overview.entries(results)
    batches = [cells[start : start + _BATCH] for start in range(0, len(cells), _BATCH)]
    shared = {"unit": results["unit"], "thresholds": results.get("thresholds"), "many": len(cells) > 1}
    sections = (executor.map if executor and len(batches) > 1 else map)(partial(_sections, shared), batches)
    page = _environment().get_template("page.html")
    body = Markup("".join(sections))
    return page.render(shared, results=results, cells=cells, sections=body, command=_command(results)) + "\n"


def _sections(shared: dict[str, Any], cells: list[overview.Entry]) -> str:
    template = _environment().get_template("cell.html")
    return "".join(
        template.render(
            shared, entry=entry, cell=entry.record, models={p: entry.record[p] for p in PARTS if p in entry.record}
        )
        for entry in cells
    )


def _command(results: Results) -> str:
    """What to run to get these results again."""
    options = {}
    if results["command"] == "validate":
        options = {"seed": results["seed"], **{key: results["settings"][key] for key in ("draws", "calibrate")}}
    if (file := results["inputs"].get("model_file")) is None:
        return f"opbayes.{results['command']}({', '.join(['bank', *(f'{k}={v}' for k, v in options.items())])})"
    flags = [word for key, value in options.items() if value or key == "seed" for word in (f"--{key}", str(value))]
    return shlex.join(["opbayes", results["command"], f"./{file}" if file.startswith("-") else file, *flags])


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("opbayes.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: words.visible(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = ("number", "fixed", "percent", "level", "counted", "sentence", "spoken", "family", "law", "stated")
    environment.filters |= {name: getattr(words, name) for name in filters}
    environment.globals.update(charts=charts, overview=overview, svg=svg, words=words)
    return environment
