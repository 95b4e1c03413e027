"""Opening saved results."""

import json
import os
import re
from pathlib import Path

from opbayes.analysis import lookup
from opbayes.analysis.results import FORMAT, Results
from opbayes.errors import InputError
from opbayes.storage.draws import SavedRuns
from opbayes.storage.replace import locked, stranded

RESULTS = "results.json"
_DRAWS_FILE = re.compile(r"draws/[a-z0-9-]+\.nc")


def load_results(path: str | os.PathLike[str]) -> Results:
    """Read saved results with their draws, from their folder or their JSON file. A later run does not change them."""
    file = results_file(Path(path))
    with locked(file.parent):
        record = read_record(file)
        return Results(record, SavedRuns({key: file.parent / name for key, name in draw_files(record).items()}))


def results_file(path: Path) -> Path:
    return path / RESULTS if path.is_dir() else path


def read_record(file: Path) -> Results:
    """The results without their draws."""
    try:
        record = json.loads(file.read_bytes(), parse_constant=_refuse)  # bytes, so that a BOM or UTF-16 is detected
    except OSError as error:
        refuse_half_saved(file.parent)
        raise InputError(f"{file}: {error.strerror}; give a folder that `opbayes validate` wrote") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not the JSON that opbayes wrote: {error}") from None
    if not isinstance(record, dict) or not isinstance(record.get("format"), int) or "versions" not in record:
        raise InputError(f"{file} does not hold opbayes results")
    if record["format"] > FORMAT:
        raise InputError(f"{file} has format {record['format']}, and this opbayes reads up to {FORMAT}; upgrade it")
    cells = record.get("cells")
    if not isinstance(cells, dict) or not all(isinstance(cell, dict) for cell in cells.values()):
        raise InputError(f"{file} is damaged: it has no cells")
    return Results(record)


def refuse_half_saved(directory: Path) -> None:
    if not (directory / RESULTS).exists() and (folder := stranded(directory, RESULTS)):
        raise InputError(
            f"a save in {directory} stopped half way. To get the earlier results back, "
            f"move the files in {folder} into {directory}, over any of the same name"
        )


def draw_files(results: Results) -> dict[tuple[str, str], str]:
    """The file of each model's draws, relative to the results."""
    files: dict[tuple[str, str], str] = {
        (name, part): str(model["draws_file"])
        for name, cell in results.content["cells"].items()
        for part, model in lookup.models(cell).items()
        if isinstance(model, dict) and "draws_file" in model
    }
    if odd := [file for file in files.values() if not _DRAWS_FILE.fullmatch(file)]:
        raise InputError(f"the results are damaged: {odd[0]!r} is not the name of a file of draws")
    return files


def _refuse(token: str) -> None:
    raise ValueError(f"it holds {token}")
