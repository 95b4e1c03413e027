"""Graphs of one point, evaluated at many points in one pass."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.sampling.graphs import Interpreted, Numbers, built_once

if TYPE_CHECKING:
    from pytensor.graph.basic import Variable

_BATCH = 250  # points at a time, since a graph may have a term for each observation at each


class Batched:
    """Arguments and results have a leading axis of points."""

    def __init__(self, inputs: Sequence[Variable], outputs: Sequence[Variable]) -> None:
        self._inputs, self._outputs = list(inputs), list(outputs)

    @built_once
    def one(self) -> Interpreted:
        return Interpreted(self._inputs, self._outputs, stabilise=True)

    @built_once
    def _many(self) -> Interpreted | None:
        import pytensor.tensor as pt
        from pytensor.graph.replace import vectorize_graph

        stacks = [pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in self._inputs]
        try:
            outputs = vectorize_graph(self._outputs, dict(zip(self._inputs, stacks, strict=True)))
            lifted = zip(outputs, self._outputs, strict=True)
            stacked = [many if many.ndim > one.ndim else many[None] for many, one in lifted]
            return Interpreted(stacks, stacked, stabilise=True)
        except Exception:  # PyTensor cannot vectorise every operation, and has no one error for that
            return None

    def __call__(self, arguments: Sequence[Array], numbers: Numbers) -> list[Array]:
        starts = range(0, len(arguments[0]), _BATCH)
        batches = [self._batch([x[start : start + _BATCH] for x in arguments], numbers) for start in starts]
        return [np.concatenate(parts) for parts in zip(*batches, strict=True)]

    def _batch(self, arguments: list[Array], numbers: Numbers) -> list[Array]:
        if (many := self._many) is not None:
            with suppress(InputError):  # one invalid parameter stops the whole batch
                return [np.broadcast_to(x, (len(arguments[0]), *x.shape[1:])) for x in many(arguments, numbers)]
        one = self.one
        results = [one(point, numbers) for point in zip(*arguments, strict=True)]
        return [np.array(values) for values in zip(*results, strict=True)]
