"""The ways to write one number, with its sign, currency and scale, alone or in a sentence."""

import math
import re
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import NamedTuple

from opbayes.tables.currencies import Money, read_currency

# By power of ten. "mil" is a million in English and a thousand in Spanish, so it is not among them.
_SCALE_WORDS = {
    3: "k tsd thousand thousands tausend",
    5: "lakh lakhs",
    6: "m mm mn mio mln mill million millions millionen milione milioni millones miljoen",
    7: "crore crores",
    9: "b bn bln billion billions mrd mld md mds milliard milliards milliarde milliarden miliardi miljard",
}
POWERS = {word: power for power, words in _SCALE_WORDS.items() for word in words.split()}

# A number in a sentence, and what may stand before and after it.
_NUMBER = re.compile(r"(?<![\d.,])(?:\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?(?!\d)|\d(?:[\d.,]*\d)?)")
_SIGN = r"[A-Z]{0,2}\$|[€£¥₹₩₽₺₪₦฿₱円]"
_BEFORE = re.compile(rf"(?:(?<![^\s(])(-))?(?:{_SIGN}|\b(?:[TkM]?[A-Z]{{3}}|Euro|S?Fr\.?|Rs\.?|kr\.?)) ?-?$")
_AFTER = re.compile(rf" ?((?:{_SIGN}|[^\W\d]+\.?))(?: ?((?:{_SIGN}|[^\W\d]+)))?")
_NAMES = {"dollar": "$", "dollars": "$", "pound": "£", "pounds": "£", "yen": "JPY", "francs": "CHF", "franken": "CHF"}
_UNKNOWN_SCALE = re.compile(r"[ -]?(?:mil+(?:\b|[hij])|bil+[hij]|tril|hundred|tn\b)", re.IGNORECASE)
_RANGE = re.compile(r" ?(?:-|to\b|bis\b) ?\d"), re.compile(r"\d ?(?:-|to|bis) ?$")
_YEAR = re.compile(r"(?:19|20)\d\d")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{group}' ])\d{{3}}(?:\1\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    return re.compile(
        rf"(?:(?:\d+|{grouped}{lakhs})(?:[{decimal}](?:\d*|--?))?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_POINT, _COMMA = _pattern(".", ","), _pattern(",", ".")
_AFFIXES = re.compile(r"(\D*?)([.,]?\d(?:.*\d)?(?:[.,]--?|[.,])?)(\D*)")
_TYPOGRAPHY = str.maketrans("\xa0\u202f\u2009’‘´ʼ−–—", "   ''''---")
_TYPOGRAPHY |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # full-width forms
_TYPOGRAPHY |= dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"), 0x20)
_ORNATE = re.compile("[" + "".join(map(chr, _TYPOGRAPHY)) + "]")


class Number(NamedTuple):
    """A value with a decimal point and with a decimal comma, each NaN where it cannot be so read."""

    point: float = math.nan
    comma: float = math.nan
    currency: str = ""
    scale: str = ""  # one of POWERS, which the values include

    @property
    def readable(self) -> bool:
        return math.isfinite(self.point) or math.isfinite(self.comma)


def read_number(value: object) -> Number:
    if isinstance(value, Money):
        return Number(value.amount, value.amount, value.currency)
    if not isinstance(value, str):
        return Number(float(value), float(value)) if isinstance(value, Real | Decimal) else Number()
    if not (match := _AFFIXES.fullmatch(_plainly(value))):
        return Number()
    before, digits, after = match.groups()
    if digits[0] == "." and before[-1:].isalpha():  # the full stop of "Fr.500"
        digits = digits[1:]
    sign, currency, scale = _read_affixes(before, after)
    if scale and "e" in digits.lower():
        return Number()
    bare = digits.rstrip("-").replace("'", "").replace(" ", "") + (f"e{POWERS[scale]}" if scale else "")
    return Number(
        sign * float(bare.replace(",", "")) if _POINT.fullmatch(digits) else math.nan,
        sign * float(bare.replace(".", "").replace(",", ".")) if _COMMA.fullmatch(digits) else math.nan,
        currency,
        scale,
    )


def _plainly(text: str) -> str:
    """`text` with ASCII spaces, apostrophes, dashes and digits."""
    return text if text.isascii() else _ORNATE.sub(lambda match: match[0].translate(_TYPOGRAPHY), text)


@lru_cache(maxsize=1024)
def read_unit(text: str, leading: bool = False) -> tuple[str, str] | None:
    """The currency and the scale in "€", "Mio.", "bn USD", "€m" or "TEUR", each "" if absent; None for other text.

    Few forms are `leading` ones: before a number, "K" and "B$" are currencies that are not on the list.
    """
    if not text or read_currency(text):
        return read_currency(text) or "", ""
    if _scale(text) and not leading:
        return "", _scale(text)
    for cut in range(1, min(len(text), 20)):
        head, tail = text[:cut], text[cut:].strip()
        is_code = len(tail) == 3 or tail == "€"
        scale = "k" if head in "Tt" else _scale(head)
        if scale and (currency := read_currency(tail)) and tail.upper() != "R" and (is_code or not leading):
            return currency, scale
        if _scale(tail) and (currency := read_currency(head)) and head.upper() != "R" and not leading:
            return currency, _scale(tail)
    return None


def _scale(text: str) -> str:
    word = text.strip().rstrip(".").casefold()
    return word if word in POWERS else ""


@lru_cache(maxsize=1024)
def _read_affixes(before: str, after: str) -> tuple[float, str, str]:
    """The sign, the currency and the scale around a number. The sign is NaN if there is anything else."""
    signs = "".join(character for character in before + after if character in "+-()")
    first, last = read_unit(before.lstrip("' ").strip("+-() \t\n"), leading=True), read_unit(after.strip("+-() \t\n"))
    if signs not in ("", "+", "-", "()") or first is None or last is None or (first[1] and last[1]):
        return math.nan, "", ""
    return -1 if signs in ("-", "()") else 1, max(first[0], last[0], key=len), first[1] or last[1]


def sum_in_text(value: object) -> Number:
    """`value` as a number if it is one, and otherwise the only sum of money in its sentence.

    A number is a sum only beside a currency, since dates and counts have none.
    """
    if (whole := read_number(value)).readable or not isinstance(value, str):
        return whole
    text = _plainly(value)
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
