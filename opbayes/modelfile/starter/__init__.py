"""The model file and data that `opbayes init` writes, into a folder that may hold a user's own files."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from importlib import resources
from pathlib import Path

from opbayes.errors import InputError

MODEL_NAME = "model.toml"


def write_starter(directory: str | os.PathLike[str]) -> Path:
    """Write a commented model file with its data, ready to run, and return its path. No file is replaced."""
    package = resources.files(__name__)
    return write_new(directory, {name: (package / name).read_bytes() for name in (MODEL_NAME, "losses.csv")})


def write_new(directory: str | os.PathLike[str], files: Mapping[str, bytes]) -> Path:
    """Write all of `files` or none, replacing nothing. Returns the path of the model file among them."""
    folder = Path(directory)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as undo:
            for name, content in files.items():
                with (folder / name).open("xb") as file:
                    undo.callback((folder / name).unlink)
                    file.write(content)
            undo.pop_all()
    except FileExistsError as error:
        raise InputError(f"{error.filename} already exists, so nothing was written; choose another folder") from None
    except OSError as error:
        raise InputError(f"cannot write to {folder} ({error.strerror}); choose another folder") from None
    return folder / MODEL_NAME
