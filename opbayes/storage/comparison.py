"""Saving a comparison. Its page ends with the hashes of what was written, so a rerun replaces only its own files."""

import os
import re
from contextlib import suppress
from pathlib import Path

from opbayes.errors import InputError
from opbayes.storage.replace import locked, staging
from opbayes.storage.saving import digest, require_writable

PAGE, RECORD = "comparison.html", "comparison.json"
_SEAL = b"<!-- sha256 "


def comparison_files(out: Path) -> list[Path]:
    """The page first. Raises if saving would fail, or destroy a file. An `out` that ends in .html is the page alone."""
    is_page = out.suffix.lower() in (".html", ".htm") and not out.is_dir()
    files = [out] if is_page else [out / PAGE, out / RECORD]
    require_writable(files[0].parent)
    body, _, seal = _read(files[0]).rpartition(_SEAL)
    digests = found.groups() if (found := re.fullmatch(rb"(\w+) (\w+) -->\n", seal)) else ()
    for file, content in zip(files, (body, *map(_read, files[1:])), strict=True):
        if os.path.lexists(file) and digest(content).encode() not in digests:
            raise InputError(f"{file} is not as an earlier comparison left it, so it stays; move it, or change --out")
    return files


def save_comparison(out: Path, page: str, record: str) -> list[Path]:
    """All of the files or none."""
    body, data = page.encode(), f"{record}\n".encode()
    sealed = body + _SEAL + f"{digest(body)} {digest(data)} -->\n".encode()
    directory = comparison_files(out)[0].parent
    with staging(directory) as stage, locked(directory):
        files = comparison_files(out)  # again, under the lock
        for file, content in zip(files, (sealed, data), strict=False):
            stage.write(file.name, content)
        stage.swap(directory, [file.name for file in files], last=files[0].name)
    return files


def _read(file: Path) -> bytes:
    with suppress(OSError):
        return file.read_bytes() if file.is_file() else b""
    return b""
