"""The values that recur throughout the results."""

from collections.abc import Mapping
from typing import Literal

from opbayes.verdicts import Verdict

__all__ = ["Figure", "Law", "Part", "Verdict"]

Figure = float | Literal["inf", "-inf"]
"""A number that can be infinite, which strict JSON holds as text. Read it with `float`."""

Law = Mapping[str, object]
"""A distribution as the model file states it: its `family`, its parameters and any bounds."""

Part = Literal["frequency", "severity"]
