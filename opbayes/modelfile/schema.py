"""The keys of a model file, and reading them from its text. Rules on values belong to the distributions and models."""

import re
import tomllib
from collections.abc import Iterator

from opbayes.errors import InputError
from opbayes.messages import listed, quoted
from opbayes.records import Json
from opbayes.registers.keys import IndustryCounts, IndustryLosses, Losses, Opinions, Scenarios, Volumes, Workshops
from opbayes.sections import Section, key_path, parse

FORMAT = 1
UNSTATED = "?"  # what a draft writes where only its user can decide


class Industry(Section):
    counts: IndustryCounts | None = None
    losses: IndustryLosses | None = None


class CellKeys(Section):
    """The keys of a frequency or a severity depend on its family, so `parts.py` checks them."""

    frequency: dict[str, Json] | None = None
    severity: dict[str, Json] | None = None
    cap: float | None = None
    insurance: object = None
    workshops: object = []


class ModelFile(Section):
    format: int = FORMAT
    title: str = ""
    unit: str = ""
    basel: bool = False
    placeholder_priors: bool = False
    losses: Losses | None = None
    volumes: Volumes | None = None
    opinions: Opinions | None = None
    workshops: Workshops | None = None
    scenarios: Scenarios | None = None
    standardised: dict[str, object] | None = None
    industry: Industry = Industry.model_construct()
    defaults: CellKeys = CellKeys.model_construct()
    cells: dict[str, CellKeys] = {}
    capital: dict[str, Json] = {}


def parse_model(text: str) -> ModelFile:
    text = re.sub(r"\r+\n|\r", "\n", text).strip("\ufeff\x1a")
    if "\ufffd" in text:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(f"line {line} holds a character in another encoding; type it again and save the file as UTF-8")
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}; {_toml_remedy(text, str(error))}") from None
    version = data.get("format", FORMAT)
    if version != FORMAT:
        later = isinstance(version, int) and version > FORMAT
        remedy = "upgrade opbayes" if later else f"write format = {FORMAT} or leave it out"
        raise InputError(f"format: this version of opbayes reads format {FORMAT}, not {version!r:.20}; {remedy}")
    if unstated := list(_unstated(data)):
        raise InputError(f'{listed(unstated)}: not stated yet; replace each "{UNSTATED}" with your own value')
    return parse(ModelFile, data)


def _toml_remedy(text: str, error: str) -> str:
    number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
    for pattern, remedy in (
        ("[“”‘’„]", "use straight quotes"),
        ("\xa0", "replace its non-breaking spaces"),
        (r'"[^"]*\\', "write paths with / or in 'single quotes'"),
        (r"^\s*\[cells\.[^\"\]]*[^\w.\-\"\]]", 'put a name with spaces or accents in quotes: [cells."a b".frequency]'),
        (r"=\s*\d+,\d", "write numbers with a decimal point and no thousands separator"),
    ):
        if re.search(pattern, line, re.ASCII):
            return f"in {quoted(line.strip())}, {remedy}"
    return f"correct {quoted(line.strip())}"


def _unstated(data: object, *keys: str) -> Iterator[str]:
    """The keys that a draft left for its user."""
    if isinstance(data, dict):
        for key, value in data.items():
            yield from _unstated(value, *keys, key)
    elif data == UNSTATED:
        yield key_path(*keys)
