"""The words by which a row calls itself a total."""

import re

_WORD = (
    r"(?:(?:grand|sub|sous)[ -]?)?(?:total[se]?|totaal|totalt|sum|summa|suma|somme)"
    r"|(?:gesamt|zwischen)?summe|gesamt(?:ergebnis)?|insgesamt|total général|i alt"
)
MENTION = rf"(?i)\b(?:{_WORD}|ergebnis)\b"  # also for Arrow, so without look-arounds
_HINTS = ("tota", "sum", "somme", "gesamt", "ergebnis", "i alt")  # one is part of every mention
_MENTION = re.compile(rf"\b(?:{_WORD})\b", re.IGNORECASE)
_TOTAL = re.compile(rf"\W*(?:{_WORD})(?: (?:losses|amount|\d{{4}}|\(.*\)))?\W*", re.IGNORECASE)
_LOOSE = re.compile(rf"\W*(?:{_WORD})\b.*|.*\b(?:{_WORD}|ergebnis)\W*", re.IGNORECASE)
_CERTAIN = re.compile(
    rf"\W*(?:(?:grand|sub|sous)[ -]?total[se]?|(?:gesamt|zwischen)summe|gesamtergebnis|total général"
    rf"|(?:{_WORD})(?: for)? \d{{4}}|\d{{4}} (?:{_WORD}|ergebnis))\W*",
    re.IGNORECASE,
)


def is_total(value: object) -> bool:
    """Whether `value` is the bare word, which could also be a company or a place."""
    return isinstance(value, str) and bool(_TOTAL.fullmatch(value.strip()))


def is_subtotal(value: object) -> bool:
    """Excel's own subtotals read "Retail Banking Total"."""
    return is_total(value) or (isinstance(value, str) and value.endswith((" Total", " Ergebnis")))


def is_certain_total(value: object) -> bool:
    return isinstance(value, str) and bool(_CERTAIN.fullmatch(value.strip()))


def may_be_total(value: object) -> bool:
    """Whether `value` is short, and starts or ends with such a word."""
    return isinstance(value, str) and len(value) <= 80 and bool(_LOOSE.fullmatch(value.strip()))


def mentions_total(text: str) -> bool:
    return bool(_MENTION.search(text))


def hints_at_total(text: str) -> bool:
    """A fast test that rules out most text."""
    text = text.lower()
    return any(hint in text for hint in _HINTS)
