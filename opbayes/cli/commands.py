"""The commands, their flags and their exit statuses."""

import gc
import signal
import sys
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated

import typer

from opbayes import analysis, modelfile
from opbayes.analysis import Results, executors
from opbayes.analysis.run import useful_workers
from opbayes.checks.cross_check import DRAWS
from opbayes.cli import summary, terminal
from opbayes.errors import InputError, NumericalError
from opbayes.storage import results as saved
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

    Exit status: 0 if all passed, 1 if a check failed or was inconclusive, 2 for bad input.
    """


@app.command()
def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR")],
    register: Annotated[
        Path | None, typer.Option("--from", metavar="FILE", help="Draft the model file for this loss register.")
    ] = None,
) -> None:
    """Write a commented model file with its data, ready to run."""
    path = modelfile.write_starter(directory) if register is None else modelfile.draft_model(register, directory)
    first = "Next" if register is None else 'Replace each "?" in it with your own priors, then'
    terminal.say(f"Wrote {path}\n{first} run: opbayes validate {terminal.quoted(path)}")


@app.command()
def fit(file: ModelFile, json: Json = False, workers: Workers = None, scheduler: Scheduler = None) -> None:
    """Compute posteriors and capital, without sampling."""
    bank = modelfile.load_model(_model_path(file))
    with _executor(workers, scheduler, useful_workers(bank, sampling=False)) as executor, terminal.Steps() as steps:
        results = analysis.fit(bank, executor=executor, progress=steps.start("Fitting"))
    _finish(results, json)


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
    """Fit, check NUTS against every posterior, and write the report, the results and the draws."""
    from opbayes.report import render

    file = _model_path(file)
    bank, out = modelfile.load_model(file), out or Path(f"{file.stem}-results")
    saved.check_destination(out)
    default = useful_workers(bank, sampling=True, calibrate=calibrate)
    with terminal.Steps() as steps:
        with _executor(workers, scheduler, default) as executor:
            progress = steps.start("Checking")
            results = analysis.validate(
                bank, seed=seed, draws=draws, calibrate=calibrate, executor=executor, progress=progress
            )
        steps.start("Writing the report")
        with executors.local_cores(workers or default) as executor:  # new workers, without PyMC's memory
            page = render(results, executor=executor)
        saved.save_results(results, out, report=page)
    _finish(results, json, f"Wrote {out / saved.REPORT}, with {saved.RESULTS} and the draws beside it.")


@app.command()
def report(directory: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that validate wrote.")]) -> None:
    """Rebuild report.html from saved results."""
    from opbayes.report import render

    results = saved.load_results(directory)
    try:
        page = render(results)
    except Exception as error:
        raise InputError(f"{directory}: these results are damaged ({error!r}); run validate again") from error
    terminal.say(f"Wrote {saved.save_report(page, directory if directory.is_dir() else directory.parent)}")


def _model_path(file: Path) -> Path:
    return file / "model.toml" if (file / "model.toml").is_file() else file


def _executor(workers: int | None, scheduler: str | None, default: int) -> AbstractContextManager[Executor]:
    if scheduler is not None and workers is not None:
        raise InputError("give --workers or --scheduler, not both")
    return executors.local_cores(workers or default) if scheduler is None else executors.dask_cluster(scheduler)


def _finish(results: Results, as_json: bool, footer: str = "") -> None:
    if as_json:
        print(results.to_json())
    else:
        summary.show(results, terminal.console(), footer)
    failed = "error" in results or any("error" in cell for cell in results["cells"].values())
    if failed or results.verdict not in (None, "pass"):
        raise typer.Exit(NOT_PASSED)


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that workers and staged files are cleared up
    try:
        app(prog_name="opbayes")
    except (InputError, NumericalError) as error:
        terminal.say(f"Error: {error}", error=True)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else NOT_PASSED)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        gc.freeze()  # collecting PyMC's object graph would add a second to the exit
