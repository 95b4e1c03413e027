"""The ways to write one number, with its sign, currency and scale."""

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
    if not (match := _AFFIXES.fullmatch(plainly(value))):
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


def plainly(text: str) -> str:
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
