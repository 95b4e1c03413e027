"""The self-contained pages: the report, from the results record alone, and that of a comparison."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from concurrent.futures import Executor
from functools import cache, partial

import jinja2
from markupsafe import Markup

from opbayes import figures
from opbayes.analysis import Results, lookup
from opbayes.analysis.changes import BankComparison
from opbayes.analysis.content import JsonDict
from opbayes.errors import InputError
from opbayes.report import changes, charts, draw_svg, overview, words

_BATCH = 100  # cells to a task; fewer are drawn sooner than a worker could start


def render(results: Results, executor: Executor | None = None) -> str:
    """The report on the results of `validate` or `fit`, as one HTML page that loads nothing and runs no script.

    An executor shares out the cells of a very large bank. The page is the same with and without one.
    """
    if not isinstance(results, Mapping) or "cells" not in results:
        raise InputError(f"render takes the results of fit, validate or load_results, not {type(results).__name__}")
    record = Results(results).content
    cells = overview.entries(record)
    batches = [cells[start : start + _BATCH] for start in range(0, len(cells), _BATCH)]
    shared = {
        "unit": record["unit"],
        "thresholds": record.get("thresholds"),
        "many": len(cells) > 1,
        "any_study": _studied(record),
    }
    sections = (executor.map if executor and len(batches) > 1 else map)(partial(_sections, shared), batches)
    page = _environment().get_template("page.html")
    named, body = {cell.name: cell for cell in cells}, Markup("".join(sections))
    return page.render(shared, results=record, cells=cells, named=named, sections=body, command=_command(record)) + "\n"


def render_comparison(comparison: BankComparison) -> str:
    """One HTML page that loads nothing and runs no script."""
    page = _environment().get_template("comparison.html")
    return page.render(comparison=comparison, changes=changes) + "\n"


def _sections(shared: Mapping[str, object], cells: list[overview.ListedCell]) -> str:
    template = _environment().get_template("cell.html")
    return "".join(
        template.render(shared, entry=entry, cell=entry.record, models=lookup.models(entry.record)) for entry in cells
    )


def _studied(results: JsonDict) -> bool:
    """Whether the run was asked for tail studies, as far as its results show."""
    studies = [cell["study"] for cell in results["cells"].values() if "study" in cell]
    return any(results["command"] == "validate" or not study["sets_capital"] for study in studies)


def _command(results: JsonDict) -> str:
    """What to run to get these results again."""
    options: dict[str, int] = {"study": True} if _studied(results) else {}
    if results["command"] == "validate":
        settings = results["settings"]
        options = {"seed": results["seed"], "draws": settings["draws"], "calibrate": settings["calibrate"]}
    if (file := results["inputs"].get("model_file")) is None:
        return f"opbayes.{results['command']}({', '.join(['bank', *(f'{k}={v}' for k, v in options.items())])})"
    flags = []
    for key, value in options.items():
        flags += [f"--{key}"] if value is True else [f"--{key}", str(value)] if value or key == "seed" else []
    return shlex.join(["opbayes", results["command"], f"./{file}" if file.startswith("-") else file, *flags])


@cache
def _environment() -> jinja2.Environment:
    found = jinja2.Environment(
        loader=jinja2.PackageLoader("opbayes.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: words.visible(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    numbers = (words.number, words.with_error, words.shown, words.rough, words.fixed, words.percent, words.level)
    texts = (words.counted, words.sentence, words.spoken, words.family, words.law, words.stated, lookup.panels)
    found.filters |= {function.__name__: function for function in (*numbers, *texts)}
    found.globals.update(charts=charts, figures=figures, overview=overview, lookup=lookup, svg=draw_svg, words=words)
    return found
