"""Currency signs and codes. The list is closed, so that an unknown word beside a number makes it unreadable."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from opbayes.names import fold

_CODE_LIST = """
AED ARS ATS AUD BDT BEF BGN BHD BRL CAD CHF CLP CNH CNY COP CZK DEM DKK DZD EGP ESP EUR FIM FRF GBP GHS GRD HKD HRK
HUF IDR IEP ILS INR ISK ITL JOD JPY KES KRW KWD KZT LKR MAD MUR MXN MYR NGN NLG NOK NZD OMR PEN PHP PKR PLN PTE QAR
RON RSD RUB SAR SEK SGD THB TND TRY TWD TZS UAH UGX USD UYU VND XAF XOF ZAR
"""
_CODES = frozenset(_CODE_LIST.split())
_SIGNS = {
    **dict.fromkeys(("€", "EURO", "EUROS"), "EUR"),
    **dict.fromkeys(("FR", "SFR"), "CHF"),
    **dict.fromkeys(("₹", "RS"), "INR"),
    **{"£": "GBP", "US$": "USD", "A$": "AUD", "AU$": "AUD", "C$": "CAD", "CA$": "CAD", "HK$": "HKD", "S$": "SGD"},
    **{"NZ$": "NZD", "R$": "BRL", "₩": "KRW", "₽": "RUB", "₺": "TRY", "₪": "ILS", "₦": "NGN", "฿": "THB", "₱": "PHP"},
    **{"ZŁ": "PLN", "KČ": "CZK", "FT": "HUF", "RMB": "CNY", "R": "ZAR", "RM": "MYR", "円": "JPY", "￥": "¥"},
}
_SHARED_SIGNS = {
    "$": {"USD", "AUD", "CAD", "HKD", "NZD", "SGD", "MXN", "TWD", "ARS", "CLP", "COP"},
    "¥": {"JPY", "CNY"},
    "KR": {"DKK", "NOK", "SEK", "ISK"},
}


@dataclass(frozen=True, slots=True)
class Money:
    """A workbook's number, with the currency that its format shows."""

    amount: float
    currency: str

    def __str__(self) -> str:
        return f"{self.amount:.15g} {self.currency}"


@lru_cache(maxsize=1024)
def read_currency(text: str) -> str | None:
    """The ISO code for a sign or code, the sign itself where currencies share it, or None if it is neither."""
    mark = text.strip().upper().rstrip(".")
    mark = _SIGNS.get(mark, mark)
    return mark if mark in _CODES or mark in _SHARED_SIGNS else None


def as_currency(text: str) -> str:
    """The name of a currency where text is known to be one, whether or not it is on the list."""
    return read_currency(text) or read_currency(fold(text)) or text.strip().upper()


def same_currency(a: str, b: str) -> bool:
    return a == b or a in _SHARED_SIGNS.get(b, ()) or b in _SHARED_SIGNS.get(a, ())


def main_currency(counts: Iterable[tuple[str, int]]) -> str:
    """The currency of most rows, by its code if any row gives it: "USD" rather than "$"."""
    marks = [mark for mark, _ in sorted(counts, key=lambda item: -item[1])]
    return next((mark for mark in marks if mark not in _SHARED_SIGNS and same_currency(mark, marks[0])), marks[0])
