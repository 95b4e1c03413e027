"""The commands, their flags and their exit statuses."""

import gc
import re
import signal
import sys
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated

import typer

from opbayes import analysis, modelfile
from opbayes.analysis import Results, changes, executors
from opbayes.analysis.cluster import dask_cluster
from opbayes.analysis.run import useful_workers
from opbayes.checks.cross_check import DRAWS
from opbayes.cli import output, summary, terminal
from opbayes.errors import InputError, NumericalError
from opbayes.modelfile.schema import UNSTATED
from opbayes.storage import opening
from opbayes.storage.comparison import comparison_files
from opbayes.version import __version__

NOT_PASSED, BAD_INPUT, INTERRUPTED = 1, 2, 130

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

ModelFile = Annotated[Path, typer.Argument(metavar="FILE", help="A model file, or a folder that holds model.toml.")]
Json = Annotated[bool, typer.Option("--json", help="Print the results as JSON, and nothing else.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Local processes. By default, all cores where that pays.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"opbayes {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Bayesian operational risk from internal losses, industry data and expert opinions.

    Exit status: 0 if all passed, 1 if a check did not or the work is incomplete, 2 for bad input.
    """


@app.command()
def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR")],
    register: Annotated[
        Path | None, typer.Option("--from", metavar="FILE", help="Draft the model file for this loss register.")
    ] = None,
    wide_priors: Annotated[
        bool, typer.Option("--wide-priors", help="With --from: put in placeholder priors, so that it runs as it is.")
    ] = False,
) -> None:
    """Write a commented model file with its data, ready to run."""
    if register is not None:
        path = modelfile.draft_model(register, directory, wide_priors=wide_priors)
    elif wide_priors:
        raise InputError("--wide-priors drafts a model file for a loss register; name one with --from FILE")
    else:
        path = modelfile.write_starter(directory)
    lines = [f"Wrote {path}"]
    if wide_priors:
        lines.append("Its priors are placeholders. Put in your own before you rely on a figure.")
    first = f'Replace each "{UNSTATED}" in it, then' if register is not None and _has_gaps(path) else "Next"
    command = f"opbayes validate {terminal.quoted(path)} --out {terminal.quoted(directory / 'results')}"
    terminal.say("\n".join([*lines, f"{first} run: {command}"]))


@app.command()
def fit(
    file: ModelFile,
    study: Annotated[bool, typer.Option("--study", help="Also compare the capital under other tails.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save the results and a report here.")] = None,
    json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Compute posteriors and capital, without sampling."""
    file = _model_path(file)
    bank, written = modelfile.load_model(file), output.Written()
    destination = None if out is None else output.destination(out, bank, file, "fit")
    default = useful_workers(bank, sampling=False, study=study)
    with terminal.Meter() as steps:
        with _executor(workers, scheduler, default) as executor:
            results = analysis.fit(bank, study=study, executor=executor, progress=steps.start("Fitting"))
        if destination is not None:
            written = output.write(results, destination, workers or default, steps)
    _finish(results, json, written)


@app.command()
def validate(
    file: ModelFile,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default, the file's name + -results.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="One seed gives one result.")] = 0,
    draws: Annotated[int, typer.Option(min=1, help="NUTS draws in each of four chains.")] = DRAWS,
    calibrate: Annotated[int, typer.Option(min=0, metavar="N", help="Also calibrate each model over N fits.")] = 0,
    json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit, check NUTS against every posterior, and write the results, the draws and the report."""
    file = _model_path(file)
    bank = modelfile.load_model(file)
    destination = output.destination(out or Path(f"{file.stem}-results"), bank, file, "validate")
    default = useful_workers(bank, sampling=True, calibrate=calibrate)
    with terminal.Meter() as steps:
        with _executor(workers, scheduler, default) as executor:
            progress = steps.start("Checking")
            results = analysis.validate(
                bank, seed=seed, draws=draws, calibrate=calibrate, executor=executor, progress=progress
            )
        written = output.write(results, destination, workers or default, steps)
    _finish(results, json, written)


@app.command()
def report(directory: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of saved results.")]) -> None:
    """Rebuild report.html and results.xlsx from saved results."""
    file = opening.results_file(directory)
    written = output.write_beside(opening.read_record(file), file)
    if written.lines:
        terminal.say("\n".join(written.lines))
    if written.problems:
        terminal.say("\n".join([*written.problems, f"If {file} is damaged, run validate again."]), error=True)
        raise typer.Exit(BAD_INPUT)


@app.command()
def compare(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="A model file, or a folder that holds model.toml.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="Its later version, or a what-if.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save a page and the JSON here; as NAME.html, the page alone.")
    ] = None,
    json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Split each cell's change in VaR into frequency, severity and the rest."""
    from opbayes.cli import comparison  # it loads the report's templates, which `fit` can do without

    banks = [modelfile.load_model(_model_path(file)) for file in (old, new)]
    comparison.require_one_currency(*banks)
    if out is not None:
        comparison_files(out)
    with terminal.Meter() as steps, _executor(workers, scheduler, changes.useful_workers_for(*banks)) as executor:
        found = changes.compare(*banks, executor=executor, progress=steps.start("Comparing"))
    comparison.finish(found, json, out)
    if found.errors:
        raise typer.Exit(NOT_PASSED)


def _has_gaps(draft: Path) -> bool:
    return re.search(rf'^[^#\n]*"{re.escape(UNSTATED)}"', draft.read_text(encoding="utf-8"), re.M) is not None


def _model_path(file: Path) -> Path:
    return file / "model.toml" if (file / "model.toml").is_file() else file


def _executor(workers: int | None, scheduler: str | None, default: int) -> AbstractContextManager[Executor]:
    if scheduler is not None and workers is not None:
        raise InputError("give --workers or --scheduler, not both")
    return executors.local_cores(workers or default) if scheduler is None else dask_cluster(scheduler)


def _finish(results: Results, as_json: bool, written: output.Written) -> None:
    if as_json:
        print(results.to_json())
    else:
        summary.show(results, terminal.console())
    if written.lines:
        terminal.say("\n".join(written.lines), error=as_json)
    content = results.content
    problems = [f"Error: the run was cut short, because {content['cut_short']}"] if "cut_short" in content else []
    if problems := problems + written.problems:
        terminal.say("\n".join(problems), error=True)
    if written.refused:
        raise typer.Exit(BAD_INPUT)
    failed = "error" in content or any("error" in cell for cell in content["cells"].values())
    if problems or failed or results.verdict not in (None, "pass"):
        raise typer.Exit(NOT_PASSED)


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that workers and staged files are cleared up
    executors.collect_garbage_less_often()
    try:
        app(prog_name="opbayes")
    except (InputError, NumericalError) as error:
        terminal.say(f"Error: {error}", error=True)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else NOT_PASSED)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        gc.freeze()  # collecting PyMC's object graph would add a second to the exit
