"""The model file and data that `opbayes init` writes."""

import os
from importlib import resources
from pathlib import Path

from opbayes.modelfile.output import MODEL_NAME, write_new


def write_starter(directory: str | os.PathLike[str]) -> Path:
    """Write a commented model file with its data, ready to run, and return its path. No file is replaced."""
    package = resources.files(__name__)
    return write_new(directory, {name: (package / name).read_bytes() for name in (MODEL_NAME, "losses.csv")})
