"""The results record: everything that the summary and the report show."""

from __future__ import annotations

import html
import json
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from opbayes.analysis.bank import PARTS
from opbayes.errors import InputError
from opbayes.sampling.runs import Run

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1


class Results(Mapping[str, Any]):
    """A mapping with the content of results.json (docs/results.md), together with the NUTS draws."""

    def __init__(self, record: Mapping[str, Any], runs: Mapping[tuple[str, str], Run] | None = None) -> None:
        self._record = dict(record)
        self.runs = {} if runs is None else runs

    @property
    def verdict(self) -> str | None:
        """None for the results of `fit`, which checks nothing."""
        return self._record.get("verdict")

    def draws(self, cell: str, part: str) -> Any:
        """The draws of a cell's "frequency" or "severity", in ArviZ's container."""
        if (cell, part) not in self.runs:
            raise InputError(f"there are no draws for the {part} of {cell!r}; only validate samples")
        return self.runs[cell, part].to_arviz()

    def to_json(self) -> str:
        return json.dumps(self._record, allow_nan=False, separators=(",", ":"))

    def to_pandas(self) -> pd.DataFrame:
        """One row for each parameter, with its model's verdict and its cell's VaR where there are such."""
        import pandas as pd

        rows = [
            {"cell": name, "parameter": parameter, "part": part, "family": cell[part]["family"]}
            | {key: float(summary[key]) for key in ("mean", "sd")}
            | ({"verdict": cell[part]["check"]["verdict"]} if "check" in cell[part] else {})
            | ({"cell_var": float(cell["capital"]["var"])} if "capital" in cell else {})
            for name, cell in self["cells"].items()
            for part in PARTS
            for parameter, summary in cell.get(part, {}).get("parameters", {}).items()
        ]
        rows += [
            {"cell": name, "parameter": "", "error": c["error"]} for name, c in self["cells"].items() if "error" in c
        ]
        return pd.DataFrame(rows).set_index(["cell", "parameter"])

    def __getitem__(self, key: str) -> Any:
        return self._record[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._record)

    def __len__(self) -> int:
        return len(self._record)

    def __repr__(self) -> str:
        return f"Results(title={self['title']!r}, cells={len(self['cells'])}, verdict={self.verdict!r})"

    def _repr_html_(self) -> str:
        headline = ": ".join(filter(None, (self["title"] or "Results", self.verdict)))
        table = self.to_pandas().to_html(float_format="{:.6g}".format, na_rep="")
        return f"<p><strong>{html.escape(headline)}</strong></p>{table}"
