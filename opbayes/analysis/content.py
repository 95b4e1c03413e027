"""Names for the plain data of results.json. docs/results.md says what its keys mean."""

from typing import Literal

from opbayes.records import Json

JsonDict = dict[str, Json]
"""The results, or any mapping within them."""

Number = float | Literal["inf", "-inf"]
"""Strict JSON holds an infinite number as text. Read it with `float`."""

Part = Literal["frequency", "severity"]
