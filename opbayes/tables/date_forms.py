"""The ways to write one date, month, quarter or year."""

import datetime
import re
from numbers import Real

# English, German, French, Italian, Spanish, Portuguese, Dutch, Nordic and Polish.
# A word that starts the name of just one month is that month.
_MONTHS = (
    "january januar jänner janvier gennaio enero janeiro januari styczeń stycznia",
    "february februar février fevrier febbraio febrero fevereiro februari luty lutego",
    "march märz maerz mrz mars marzo março maart mrt marts marzec marca",
    "april avril aprile abril kwiecień kwietnia",
    "may mai maggio mayo maio mei maja",
    "june juni juin giugno junio junho czerwiec czerwca",
    "july juli juillet luglio julio julho lipiec lipca",
    "august août aout agosto augustus augusti sierpień sierpnia",
    "september septembre settembre septiembre setembro wrzesień września",
    "october oktober octobre ottobre octubre outubro października",
    "november novembre noviembre novembro listopada",
    "december dezember décembre decembre dicembre diciembre dezembro desember grudzień grudnia",
)
_TIME = re.compile(
    r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?[ap]\.?m\.?)?(?: ?[a-z]{1,4})?(?: ?[+-]\d\d:?(?:\d\d)?)?\s*", re.IGNORECASE
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_THREE_NUMBERS = re.compile(r"(\d{1,4}) ?([-./ ]) ?(\d\d?) ?\2 ?(\d{1,4})\.?")
_NUMBER = re.compile(r"\d{4,8}(?:[.,]\d+)?|\d{14}")
# The timestamps of SAS, Oracle and DB2.
_STAMPED = re.compile(
    r"(\d\d?-?[A-Za-z]{3}-?\d{2,4}|\d{4}-\d\d-\d\d)[: -]\d\d?[:.]\d\d(?:[:.]\d\d(?:\.\d+)?)?(?: [AP]M)?"
)
_FISCAL = re.compile(
    r"(?:[qh][1-4][ -]?)?(fy|gj|fiscal(?: year)?)?[ '-]?(\d{4}|\d\d)(?: ?[-/–] ?(\d{4}|\d\d))?(?:[ -]?[qh][1-4])?"
)

Parts = tuple[str, str, str]  # year, month and day; month and day are "" where the value has none


def looks_like_date(value: object) -> bool:
    return bool(date_readings(value))


def without_time(value: object) -> object:
    if isinstance(value, datetime.datetime):
        return value.date()
    if isinstance(value, str):
        if stamped := _STAMPED.fullmatch(value.strip()):
            return stamped[1]
        colon = value.find(":")
        start = colon - 1 - value[colon - 2 : colon - 1].isdigit()
        if colon > 5 and not value[start - 1].isdigit() and _TIME.fullmatch(value, start):
            return value[:start].rstrip(" ,_T\xa0").removesuffix(" at")
        return value
    return int(value) if isinstance(value, float) and 10_000 <= value < 100_000 else value


def date_readings(value: object, epoch: int = 1900) -> dict[str, Parts]:
    """What `value` means: under "any" order, or under each order, or if its column holds such values.

    Those are "serial" day numbers, "fiscal" years, "named months" such as Feb-21 and "numbered months" such as 202102.
    """
    value = without_time(value)
    if isinstance(value, datetime.date):
        return {"any": (f"{value.year:04}", str(value.month), str(value.day))}
    text = f"{value:.15g}" if isinstance(value, Real) else " ".join(str(value).casefold().lstrip("'").split())
    if _NUMBER.fullmatch(text):
        return _number_readings(text, epoch)
    if match := _THREE_NUMBERS.fullmatch(text):
        a, _, b, c = match.groups()
        if len(a) == 4:
            return {"any": (a, b, c)}
        return {"day-first": (c, b, a), "month-first": (c, a, b), "year-first": (a, b, c)}
    if match := re.fullmatch(r"(\d{4})[-/m](\d\d?)|(\d\d?)[-/.](\d{4})", text):
        month, fiscal = match[2] or match[3], _fiscal_year(text)
        if fiscal and int(month) not in range(1, 13):
            return {"any": fiscal}
        return {"any": (match[1] or match[4], month, "")} | ({"fiscal": fiscal} if fiscal else {})
    if match := re.fullmatch(r"(\d{4})[- ]?q([1-4])|q([1-4])[-/ ]?(\d{4})", text):
        return {"any": (match[1] or match[4], str(3 * int(match[2] or match[3]) - 2), "")}
    if match := re.fullmatch(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]", text):
        return {"any": (match[1], match[2], match[3])}
    return {"any": fiscal} if (fiscal := _fiscal_year(text)) else _named_month_readings(text)


def _fiscal_year(text: str) -> Parts | None:
    """The first year of "FY2021/22", "2021-2022" or "FY21"."""
    if not (match := _FISCAL.fullmatch(text)) or not (match[1] or len(match[2]) == 4):
        return None
    follows = match[3] is None or (int(match[3]) - int(match[2])) % 10 ** min(len(match[2]), len(match[3])) == 1
    return (match[2], "", "") if follows else None


def _number_readings(text: str, epoch: int) -> dict[str, Parts]:
    digits, _, fraction = text.replace(",", ".").partition(".")
    if len(digits) == 5:
        start = datetime.date(1904, 1, 1) if epoch == 1904 else datetime.date(1899, 12, 30)
        return {"serial": date_readings(start + datetime.timedelta(int(digits)))["any"]}
    if fraction.strip("0") or len(digits) == 7 or (len(digits) > 4 and digits[:2] not in ("19", "20")):
        return {}
    return {"numbered months" if len(digits) == 6 else "any": (digits[:4], digits[4:6], digits[6:8])}


def _named_month_readings(text: str) -> dict[str, Parts]:
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b", "", _WEEKDAY.sub("", text))
    words, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or len(words[0]) < 3 or any(len(number) > 4 for number in numbers):
        return {}
    months = [str(number) for number, names in enumerate(_MONTHS, 1) if f" {words[0]}" in f" {names}"]
    if len(months) != 1 or len(numbers) not in (1, 2):
        return {}
    if len(numbers[0]) == 4:
        return {"any": (numbers[0], months[0], "".join(numbers[1:]))}
    if len(numbers) == 2:
        return {"any": (numbers[1], months[0], numbers[0])}
    return {"named months": (numbers[0], months[0], "")} if text.startswith(words[0]) else {}
