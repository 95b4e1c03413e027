"""A column of text that Arrow holds."""

from collections.abc import Iterator, Sequence
from typing import overload

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opbayes.domains import Array
from opbayes.tables.table import PLAIN, Codes, Column, Mask, Values

POOL = pa.system_memory_pool()  # Arrow's own keeps what it frees, which NumPy then cannot use


class Texts(Values):
    def __init__(self, texts: pa.StringArray) -> None:
        self.texts = with_plain_line_ends(texts)

    def __len__(self) -> int:
        return len(self.texts)

    @overload
    def __getitem__(self, index: int) -> object: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[object]: ...
    def __getitem__(self, index: int | slice) -> object:
        return self.texts[index].to_pylist() if isinstance(index, slice) else self.texts[index].as_py()

    def __iter__(self) -> Iterator[object]:
        return iter(self.texts.to_pylist())

    def pick(self, indices: Codes) -> list[object]:
        return self.texts.take(indices).to_pylist()

    def plain_numbers(self) -> tuple[Array, Mask]:
        plain = pc.match_substring_regex(self.texts, f"^(?:{PLAIN})$")
        numbers = np.full(len(self), np.nan)
        numbers[np.asarray(plain)] = pc.cast(
            pc.filter(self.texts, plain, memory_pool=POOL), pa.float64(), memory_pool=POOL
        )
        return numbers, np.asarray(pc.match_substring(self.texts, "."))


def text_column(name: str, texts: pa.ChunkedArray, is_money: bool) -> Column:
    """Finding the distinct values is the costliest step, and is saved for plain amounts and for serial numbers."""
    if pc.any(pc.starts_with(texts, " ")).as_py():
        texts = pc.ascii_ltrim(texts, " ")
    if is_money or _ascends(texts.chunks[0]):
        column = Column(name, Texts(whole := pa.concat_arrays(texts.chunks, POOL)), np.arange(len(texts)))
        if not column.others[1] if is_money else _ascends(whole):
            return column
    chunks = pc.dictionary_encode(texts, memory_pool=POOL).chunks  # which share one dictionary
    codes = np.concatenate([np.asarray(chunk.indices) for chunk in chunks], dtype=np.intp)
    return Column(name, Texts(chunks[0].dictionary), codes)


def may_match(chunks: Sequence[pa.StringArray], pattern: str) -> bool:
    """A search of all the texts run together, which is far faster than one of each."""
    whole = pa.chunked_array(map(_as_one_text, chunks), pa.binary())
    return bool(pc.any(pc.match_substring_regex(whole, pattern.replace(r"\b", ""))).as_py())


def with_plain_line_ends(texts: pa.StringArray) -> pa.StringArray:
    return pc.replace_substring_regex(texts, "\r\n?", "\n") if may_match([texts], "\r") else texts


def _ascends(texts: pa.StringArray) -> bool:
    """By length, and then by the alphabet, so that no two are equal."""
    growth = np.diff(pc.binary_length(texts))
    return bool(((growth > 0) | ((growth == 0) & np.asarray(pc.less(texts[:-1], texts[1:])))).all())


def _as_one_text(texts: pa.StringArray) -> pa.BinaryArray:
    data = texts.buffers()[2]
    return pa.Array.from_buffers(pa.binary(), 1, [None, pa.py_buffer(np.array([0, data.size], np.int32)), data])
