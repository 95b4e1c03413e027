"""The twin's likelihood of a model's own observations, or of any others in their place."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from opbayes.domains import Array
from opbayes.models import Model
from opbayes.sampling.reader import Points, TwinReader, Unreadable


class TwinLikelihood:
    """It is every term that reads the data, so a family may observe a transform of them, or add a Potential."""

    def __init__(self, model: Model) -> None:
        self._model, statement = model, model.statement
        self.twin, self._restated = TwinReader(statement.generative()), statement.restated is not None
        self._data, self._key = _data(model), f"{model.observed_name}_data"

    def observations(self) -> Array:
        """Those that the twin holds; the model's, where it is handed a transform of them."""
        if self._restated:
            return self.twin.observed(self._model.observed_name)
        return self.twin.numbers[self._key] if self._takes_them_as_they_are else self._model.observations

    def own(self, points: Points) -> Array:
        self._require_plain_statement()
        return self.twin.likelihood(frozenset([*self._data, self._model.observed_name]), points)

    def of(self, observations: Array, points: Points, *, rounding: bool = False) -> Array:
        """At each row of `observations`, which is as long as the model's own."""
        name = self._model.observed_name
        if self._restated:
            self._require_plain_statement()
            if observations.shape[1] > 1:
                raise Unreadable("the twin states its own PyMC model, whose data cannot be varied")
            return self.twin.density(name, observations[:, 0], points, rounding=rounding)[:, 0]
        data = {self._key: observations}
        if not self._takes_them_as_they_are:
            rows = [_data(self._model.replace(**{name: row})) for row in observations]
            data = {key: np.array([row[key] for row in rows]) for key in self._data}
        return self.twin.likelihood(frozenset([*self._data, name]), points, data, rounding=rounding)

    @cached_property
    def _takes_them_as_they_are(self) -> bool:
        other = 2 * self._model.observations + 1
        found, wanted = (
            _data(self._model.replace(**{self._model.observed_name: other})),
            {**self._data, self._key: other},
        )
        return found.keys() == wanted.keys() and all(np.array_equal(found[key], wanted[key]) for key in wanted)

    def _require_plain_statement(self) -> None:
        if self._restated and not self.is_plain:
            raise Unreadable("the twin states its own PyMC model, with a Potential or with transformed data")

    @cached_property
    def is_plain(self) -> bool:
        """Whether one variable observes the model's observations as they are."""
        seen = self.twin.observed(self._model.observed_name)
        return not self.twin.has_potentials and np.array_equal(seen, self._model.observations)


def _data(model: Model) -> dict[str, Array]:
    return {key: np.asarray(value, dtype=float) for key, value in model.source_terms[0].twin("stated").data.items()}
