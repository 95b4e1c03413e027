"""What a command writes into the folder of results: the results first, then what is drawn from them."""

import tempfile
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from opbayes.analysis import Bank, Results, executors
from opbayes.analysis.content import JsonDict
from opbayes.cli import terminal
from opbayes.errors import InputError
from opbayes.messages import quoted
from opbayes.storage import saving
from opbayes.storage.opening import RESULTS
from opbayes.storage.saving import REPORT, WORKBOOK, Receipt, origin
from opbayes.storage.workbook import workbook_bytes


@dataclass
class Written:
    """`lines` end the summary. `problems` are the files that could not be made; if `refused`, all of them."""

    lines: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    refused: bool = False


@dataclass(frozen=True)
class Destination:
    """`replaces` describes the results in `directory`, where they are more than an earlier run of the same job."""

    directory: Path
    model_file: Path
    replaces: str | None = None


def destination(out: Path, bank: Bank, model_file: Path, command: str) -> Destination:
    """Before any work: refuses a folder that will not do, and says what would be lost there."""
    if (earlier := saving.check_destination(out, report=True)) is None:
        return Destination(out, model_file)
    replaces = _other_model(earlier.content, bank, Receipt.read(out).origin, origin(model_file, out))
    if replaces is None and command == "fit" and earlier.verdict:
        replaces = "the results of validate, with their checks and draws"
    if replaces:
        advice = "To keep them, stop it and give another --out."
        terminal.say(f"Note: in {out}, this run replaces {replaces}. {advice}", error=True)
    return Destination(out, model_file, replaces)


def _other_model(earlier: JsonDict, bank: Bank, was_at: str | None, is_at: str) -> str | None:
    """Most model files are called model.toml, and all get edited, so neither a name nor a hash tells them apart."""
    title = earlier.get("title")
    if earlier.get("hashes") == bank.hashes or (was_at == is_at and title == bank.title):
        return None
    same_name = earlier.get("inputs", {}).get("model_file") == bank.inputs.get("model_file")
    unsure = was_at == is_at or (was_at is None and same_name and title == bank.title)
    named = f" ({quoted(title)})" if title else ""
    return f"the results of a different model file{named}{', or of another version of this one' * unsure}"


def write(results: Results, to: Destination, workers: int, steps: terminal.Meter) -> Written:
    steps.start("Saving")
    try:
        saved = saving.save(results, to.directory, {}, to.model_file)
    except InputError as error:
        return Written(problems=[f"Error: {error}{_rescue(results)}"], refused=True)
    steps.start("Writing the report")
    written = write_beside(results, saved.directory / RESULTS, workers)
    written.lines.insert(0, f"Wrote {saved.directory / RESULTS}{' and the draws' if results.runs else ''}")
    written.lines += saved.remarks
    if to.replaces and saved.directory == to.directory:
        written.lines.append(f"They replace {to.replaces}.")
    if written.problems:
        again = f"opbayes report {terminal.quoted(saved.directory)}"
        written.problems += [*saving.left_over(saved.directory), f"The results are saved. To try again, run: {again}"]
    return written


def write_beside(results: Results, file: Path, workers: int = 1) -> Written:
    """The report and the workbook, for the results that are saved in `file`. Neither depends on the other."""
    makers = {REPORT: partial(_page, results, workers), WORKBOOK: partial(workbook_bytes, results)}
    written = Written()
    for name, make in makers.items():
        try:
            remarks = saving.save_beside(results, file, name, make())
        except saving.ForeignFileError as error:
            written.lines.append(str(error))
        except Exception as error:
            written.problems.append(f"Error: there is no new {name}: {executors.Failure.of(error).message}")
        else:
            written.lines += [f"Wrote {file.parent / name}", *remarks]
    return written


def _page(results: Results, workers: int) -> bytes:
    from opbayes.report import render

    with executors.local_cores(workers) as executor:  # new workers, without PyMC's memory
        return render(results, executor=executor).encode()


def _rescue(results: Results) -> str:
    """Saves among the temporary files what could not be saved in its place, and says where."""
    with suppress(OSError):
        folder = Path(tempfile.mkdtemp(prefix="opbayes-results-"))
        with suppress(InputError):
            saving.save(results, folder, {})
            return f". This run's results are in {folder} instead"
        folder.rmdir()
    return ""
