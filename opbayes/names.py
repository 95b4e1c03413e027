"""When two spellings are the same name."""

import re
import unicodedata


def tidy(name: str) -> str:
    """`name` without stray or invisible spaces."""
    return " ".join(re.sub("[\0\ufeff\u200b\u200e\u200f\xad]", "", unicodedata.normalize("NFC", name)).split())


def fold(name: str) -> str:
    """What is left of a name when case, spacing and typographic quotes and dashes are ignored."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold().translate(str.maketrans("’‘“”–—", "''\"\"--"))
