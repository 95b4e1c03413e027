"""Writing new files into a folder that may hold a user's own."""

import os
from collections.abc import Mapping
from pathlib import Path

from opbayes.errors import InputError

MODEL_NAME = "model.toml"


def write_new(directory: str | os.PathLike[str], files: Mapping[str, bytes]) -> Path:
    """Write all of `files` or none, replacing nothing. Returns the path of the model file among them."""
    folder = Path(directory)
    written: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            with (folder / name).open("xb") as file:
                written.append(folder / name)
                file.write(content)
    except BaseException as error:
        for path in written:
            path.unlink()
        if isinstance(error, FileExistsError):
            raise InputError(
                f"{error.filename} already exists, so nothing was written; choose another folder"
            ) from None
        if isinstance(error, OSError):
            raise InputError(f"cannot write to {folder} ({error.strerror}); choose another folder") from None
        raise
    return folder / MODEL_NAME
