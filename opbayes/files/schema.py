"""The keys of a model file. Rules on values belong to the distributions and models, which are built from these."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from opbayes.domains import whole
from opbayes.errors import InputError
from opbayes.files import limits
from opbayes.files.amounts import Skip
from opbayes.files.messages import listed, quoted, suggest
from opbayes.files.tables.dates import FIRST_YEAR, LAST_YEAR
from opbayes.sources.basel import fold

FORMAT = 1
UNSTATED = "?"  # what a draft writes where only its user can decide


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else list(value) if isinstance(value, tuple) else value


def _distinct(names: list[str]) -> list[str]:
    if len(set(map(fold, names))) < len(names):
        raise InputError("names a column twice; remove one")
    return names


def _years(value: Any) -> tuple[int, int]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"must be the first and the last year, such as [2015, 2024], not {value!r:.60}")
    first, last = (whole("a year", year, FIRST_YEAR) for year in value)
    if not first <= last <= LAST_YEAR:
        raise InputError(f"must be the first and the last year, in that order and of four digits, not {value}")
    limits.require_at_most(limits.YEARS, last - first + 1, "years", "give only the years of collection")
    return first, last


def _column_or_false(value: Any) -> Any:
    if not (value is None or value is False or isinstance(value, str)):
        raise InputError(f"must be the name of a column, or false, not {value!r:.60}")
    return value


Names = Annotated[list[str], BeforeValidator(_as_list), AfterValidator(_distinct)]


class Section(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            require_known_keys(data, list(cls.model_fields))
        return data


class TableOptions(Section):
    by: Names = []
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


class AmountOptions(TableOptions):
    amount: str
    currency: str | None = None
    currency_column: Annotated[str | bool | None, BeforeValidator(_column_or_false)] = None
    skip: Annotated[list[Skip], BeforeValidator(_as_list)] = []


class RegisterOptions(AmountOptions):
    date: str
    years: Annotated[tuple[int, int], BeforeValidator(_years)]
    date_order: Literal["day-first", "month-first", "year-first"] | None = None

    @model_validator(mode="after")
    def _separate_columns(self) -> "RegisterOptions":
        if fold(self.amount) in map(fold, [self.date, *self.by]):
            raise InputError("`amount` must name a column of its own, apart from `date` and `by`")
        return self


class InFile(Section):
    file: str


class TableFile(InFile, TableOptions):
    pass


class Losses(TableFile, RegisterOptions):
    pass


class Volumes(TableFile):
    year: str
    volume: str


class Opinions(TableFile):
    expert: str | None = None
    once_in: str | None = None
    above: str | None = None
    losses_per_year: str | None = None
    rate: str | None = None
    tail_index: str | None = None
    mu: str | None = None
    cv: str | None = None
    sd: str | None = None


class Statement(Section):
    """One opinion as an expert gave it: in a model file's list, or as a row of `[opinions]`."""

    expert: str | None = None
    once_in: float | None = None
    above: float | None = None
    losses_per_year: float | None = None
    rate: float | None = None
    tail_index: float | None = None
    mu: float | None = None
    cv: float | None = None
    sd: float | None = None


class IndustryCounts(TableFile):
    bank: str
    count: str
    volume: str | None = None


class IndustryLosses(TableFile, AmountOptions):
    bank: str
    threshold: float = 0


class Industry(Section):
    counts: IndustryCounts | None = None
    losses: IndustryLosses | None = None


class Cell(Section):
    """The keys of a frequency or a severity depend on its family, so `parts.py` checks them."""

    frequency: dict[str, Any] | None = None
    severity: dict[str, Any] | None = None


class ModelFile(Section):
    format: int = FORMAT
    title: str = ""
    unit: str = ""
    basel: bool = False
    losses: Losses | None = None
    volumes: Volumes | None = None
    opinions: Opinions | None = None
    industry: Industry = Industry.model_construct()
    defaults: Cell = Cell.model_construct()
    cells: dict[str, Cell] = {}
    capital: dict[str, Any] = {}


S = TypeVar("S", bound=Section)
_KINDS = {
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "float_type": "a number",
    "bool_type": "true or false",
    "list_type": "a list in square brackets",
    "dict_type": "a table of keys",
    "model_type": "a table of keys",
}


def parse(section: type[S], data: Any) -> S:
    """`data` as a `section`, or an InputError for the first key that is wrong."""
    try:
        return section.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
    keys = [part for part in first["loc"] if isinstance(part, str)]
    if first["type"] == "missing":
        problem = f"needs the key `{keys.pop()}`; add it"
    elif first["type"] == "value_error":
        problem = str(first["ctx"]["error"])
    elif first["type"] == "literal_error":
        problem = f"must be {first['ctx']['expected']}, not {first['input']!r:.60}"
    else:
        problem = f"must be {_KINDS.get(first['type'], 'of another type')}, not {first['input']!r:.60}"
    raise InputError(f"{key_path(*keys)}: {problem}" if keys else problem)


def require_known_keys(data: Mapping[str, Any], known: list[str]) -> None:
    for key in data:
        if key not in known:
            raise InputError(f"unknown key {quoted(key)}; {suggest(key, known)}")


def require_keys(data: Mapping[str, Any], needed: list[str]) -> None:
    if missing := [f"`{key}`" for key in needed if key not in data]:
        raise InputError(f"needs {listed(missing)}; add {'it' if len(missing) == 1 else 'them'}")


def key_path(*keys: str) -> str:
    """Keys as TOML writes them."""
    return ".".join(key if key.isascii() and key.replace("-", "_").isidentifier() else toml_string(key) for key in keys)


def toml_string(text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in escaped) + '"'
