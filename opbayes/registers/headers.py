"""What a column holds, to judge by its name and its first values."""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from opbayes.names import fold
from opbayes.tables.currencies import read_currency
from opbayes.tables.date_forms import looks_like_date
from opbayes.tables.number_forms import POWERS, read_number, read_unit

Value = TypeVar("Value")
_USUAL_CURRENCY = ("currency", "ccy", "currency code", "currency_code", "währung", "devise", "valuta", "moneda")
_CURRENCY = re.compile(
    r"currenc|\b(?:ccy|curr?|whg|wkz)\b|w(?:ä|ae)hrung|waers|devise|divisa|valuta|valuutta|mon[ei]da|moeda|monnaie"
    r"|\bmunt|waluta|\bm[ěe]na\b|pénznem|para birimi|валюта|通貨|币种|幣別|货币|통화"
)
_SCALES = {3: "thousand", 6: "million", 9: "billion"}
_NUMBER_WORD = r"(?:id|no|nr|num|number|nummer|numero|numéro|número|n°|ref|reference|identifier|key|#)"
_EVENT_WORD = (
    r"(?:event|incident|loss|ereignis|vorfall|schadens?(?:fall)?|verlust|évènement|événement|evento|incidente)"
)
_CASE_WORD = r"(?:claim|case|fall|sinistre|sinistro|siniestro)"
_EVENT_ID, _CASE_ID = (
    re.compile(rf"(?:\w+ )?{word} ?{_NUMBER_WORD}|{_NUMBER_WORD} (?:de |del |do |d |l )*{word}{alone}")
    for word, alone in ((_EVENT_WORD, ""), (_CASE_WORD, "|id|ref|reference"))
)


def words(name: str) -> str:
    """A header in lower case, with a space between its words however they were joined."""
    return " ".join(re.findall(r"[^\W_]+°?|[#%$€£¥]", fold(re.sub(r"(?<=[a-z])(?=[A-Z\d])", " ", name))))


def mostly(values: Sequence[Value], test: Callable[[Value], object], share: float = 0.5) -> bool:
    return sum(bool(test(value)) for value in values) > share * len(values)


def names_event(name: str) -> bool:
    return bool(_EVENT_ID.fullmatch(words(name)))


def holds_ids(name: str) -> bool:
    """Whether the column may identify events. That of a policy, a customer or a category does not."""
    return names_event(name) or bool(_CASE_ID.fullmatch(words(name)))


def unit_in(name: str) -> str:
    """The unit that a header gives its amounts, such as "thousand USD"; "" if it names no currency."""
    tokens = re.findall(
        r"[A-Z]*\$|[kMT]?[€£¥]|\b[kMT]?[A-Z]{3}\b|(?i:\b(?:eur|euros?|usd|gbp|chf)\b)", name.replace("_", " ")
    )
    currency, scale = next(filter(None, map(read_unit, tokens)), ("", ""))
    scale = scale or next((word for word in words(name).split() if word in POWERS), "k" if "000" in name else "")
    return f"{_SCALES.get(POWERS.get(scale, 0), scale)} {currency}".strip() if currency else ""


def is_usual_currency(name: str) -> bool:
    return fold(name) in _USUAL_CURRENCY


def holds_currencies(name: str, sample: Sequence[object]) -> bool:
    if is_usual_currency(name):
        return not mostly(sample, looks_like_date)  # a German bank's Valuta is the value date
    if _CURRENCY.search(words(name)):
        return not mostly(sample, _is_other_than_a_currency)
    # FR, KR and RS are also countries, so letters count only as a code of three.
    return mostly(
        sample, lambda value: read_currency(text := str(value)) and (len(text) > 2 or not text.isalpha()), 0.8
    )


def _is_other_than_a_currency(value: object) -> bool:
    is_flag = fold(str(value)) in ("y", "n", "yes", "no", "true", "false")
    return is_flag or read_number(value).readable or looks_like_date(value)
