"""The sum of money in a sentence. A number is a sum only beside a currency, since dates and counts have none."""

import re

from opbayes.tables.number_forms import Number, plainly, read_number, read_unit

_NUMBER = re.compile(r"(?<![\d.,])(?:\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?(?!\d)|\d(?:[\d.,]*\d)?)")
_SIGN = r"[A-Z]{0,2}\$|[€£¥₹₩₽₺₪₦฿₱円]"
_BEFORE = re.compile(rf"(?:(?<![^\s(])(-))?(?:{_SIGN}|\b(?:[TkM]?[A-Z]{{3}}|Euro|S?Fr\.?|Rs\.?|kr\.?)) ?-?$")
_AFTER = re.compile(rf" ?((?:{_SIGN}|[^\W\d]+\.?))(?: ?((?:{_SIGN}|[^\W\d]+)))?")
_NAMES = {"dollar": "$", "dollars": "$", "pound": "£", "pounds": "£", "yen": "JPY", "francs": "CHF", "franken": "CHF"}
_UNKNOWN_SCALE = re.compile(r"[ -]?(?:mil+(?:\b|[hij])|bil+[hij]|tril|hundred|tn\b)", re.IGNORECASE)
_RANGE = re.compile(r" ?(?:-|to\b|bis\b) ?\d"), re.compile(r"\d ?(?:-|to|bis) ?$")
_YEAR = re.compile(r"(?:19|20)\d\d")


def sum_in_text(value: object) -> Number:
    """`value` as a number if it is one, and otherwise its only sum of money."""
    if (whole := read_number(value)).readable or not isinstance(value, str):
        return whole
    text = plainly(value)
    sums = [found for match in _NUMBER.finditer(text) if (found := _sum_at(text, match)) is not None]
    return sums[0] if len(sums) == 1 else Number()


def _sum_at(text: str, match: re.Match[str]) -> Number | None:
    """The sum that a number is part of, which may be unreadable; None if it is part of none."""
    head, tail = text[max(match.start() - 12, 0) : match.start()], text[match.end() : match.end() + 40]
    before = found[0] if (found := _BEFORE.search(head)) and read_unit(found[0].strip("- "), leading=True) else ""
    after, rest = _unit_after(tail)
    if re.match(r" ?\d", rest) and (rest[0] != " " or before or _YEAR.fullmatch(match[0])):
        after, rest = "", tail  # the currency belongs to the next number, as in "in 2021 EUR 500"
    if before and re.search(r"\d ?$", head.removesuffix(before)) and before[-1] == " " and _YEAR.fullmatch(match[0]):
        before = ""  # or to the last one, as in "500 EUR 2021"
    number = read_number(f"{before}{match[0]} {after}")
    if not (before or number.currency):
        return None
    in_range = (not after and _RANGE[0].match(rest)) or (not before and _RANGE[1].search(head))
    glued = not after and rest[:1].isalpha()
    return Number() if in_range or glued or _UNKNOWN_SCALE.match(rest) else number


def _unit_after(tail: str) -> tuple[str, str]:
    """The scale and the currency that start `tail`, and what follows them."""
    if not (match := _AFTER.match(tail)):
        return "", tail
    for count in (2, 1):
        words = [word.rstrip(".") for word in match.groups()[:count] if word]
        # Codes such as TRY and PEN are also words, and a lone capital may start the next phrase.
        if any(len(word) == 3 and word.islower() and read_unit(word) == (word.upper(), "") for word in words):
            continue
        if len(words) < count or (words[-1] in ("B", "R") and tail.startswith(" ")):
            continue
        if read_unit(unit := " ".join(_NAMES.get(word.casefold(), word) for word in words)):
            return unit, tail[match.end(count) :]
    return "", tail
