"""Reading a file's bytes, and finding its encoding."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from opbayes.errors import InputError
from opbayes.messages import quoted, suggest
from opbayes.names import fold
from opbayes.tables.limits import require_at_most

# Most usual first: of equally good readings, the earlier wins.
CODE_PAGES = (
    *("cp1252", "mac_roman", "cp1250", "cp1251", "cp850", "cp1254", "cp1253", "cp1257", "cp1255", "cp1256"),
    *("cp932", "gb18030", "cp949", "cp950"),
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CHUNK = 1 << 20


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError("is a folder; name a file in it")
        require_at_most(limit, path.stat().st_size, "bytes", "check that it is the right file, or leave out columns")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        siblings = [other.name for other in path.parent.glob(f"*{path.suffix}")] if path.suffix.isascii() else []
        raise InputError(f"no such file; {suggest(path.name, siblings) if siblings else 'check the path'}") from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path and its permissions") from None
    require_at_most(limit, len(data), "bytes or more", "check that it is the right file")
    return data


def find_encoding(data: bytes, stated: str | None = None, expected: Iterable[str] = ()) -> str:
    """The encoding of `data`. Among code pages, the one that spells most of the `expected` names wins."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or stated
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) / 8:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None:
        if len(re.findall(rb"[\0-\x08\x0e-\x19]", head)) > len(head) / 50:
            raise InputError("is not a text file; save it as UTF-8 text")
        return "utf-8" if data.isascii() or _decodes(data, "utf-8") else _code_page(data, expected)
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f"encoding {quoted(encoding)} is unknown; {suggest(encoding, CODE_PAGES)}") from None
    if not _decodes(data, encoding):
        raise InputError(f"is not valid {encoding} text; save it as UTF-8, or correct `encoding` if it is set")
    return encoding


def _decodes(data: bytes, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for start in range(0, len(data), _CHUNK):
            decoder.decode(data[start : start + _CHUNK])
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _code_page(data: bytes, expected: Iterable[str]) -> str:
    from charset_normalizer import from_bytes

    lines = _distinct_foreign_lines(data)
    sample = b"\n".join(lines)
    if len(re.findall(rb"[a-z]\xc3[\xa0-\xbc]|\xe2\x82\xac", sample)) > 0.1 * len(lines):
        return "utf-8"  # with stray bytes, which matter only where they are read
    candidates = [name for name in CODE_PAGES if _decodes(data, name)]
    names = {fold(name) for name in expected if not name.isascii()}

    def evidence(encoding: str) -> tuple[int, int]:
        text = sample.decode(encoding, errors="replace")
        folded = fold(text)
        return sum(name in folded for name in names), -len(_IMPLAUSIBLE.findall(text))

    scores = {name: evidence(name) for name in candidates}
    best = [name for name in candidates if scores[name] == max(scores.values())]
    # Statistical detection tells scripts apart, but errs between Western code pages on a few accents.
    if best[0] in CODE_PAGES[:2] and not re.search(rb"[\x80-\xff]{4}", sample):
        return best[0]
    match = from_bytes(sample, cp_isolation=best).best()
    return match.encoding if match else best[0]


# What a wrong code page makes of text: an accented capital or a symbol inside a word, or a letter inside a number.
_IMPLAUSIBLE = re.compile(
    r"[a-z][À-ÞŸŠŽŒ]|[^\W\d][^\w\s\x00-\x7f’“”«»–—…€£¥°]+[^\W\d]|[^\W\d][‚„†‡ˆ‰‹›˜ƒ¸¨¯ˇ˘˙˚˝˛]|[ƒ‰ˆ¸∂∑∏∫√≈∆◊¬⁄─-▓]"
    r"|\d ?[^\W\x00-\x7f](?![^\W\d])|(?<![^\W\d])[^\W\x00-\x7f] ?\d|\d[†‡]\d|[a-zA-Z][｡-ﾟ]"
)


def _distinct_foreign_lines(data: bytes, most: int = 2000) -> list[bytes]:
    """Lines with bytes beyond ASCII. Those that differ only in their digits count once."""
    lines: dict[bytes, bytes] = {}
    for start in range(0, len(data), _CHUNK):
        for line in data[start : start + _CHUNK].splitlines():
            if not line.isascii():
                lines.setdefault(line.translate(None, b"0123456789"), line[:1000])
        if len(lines) >= most:
            break
    return list(lines.values())[:most]
