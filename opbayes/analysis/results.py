"""The results record: everything that the summary and the report show."""

from __future__ import annotations

import html
import json
from collections import ChainMap, defaultdict
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from opbayes import figures
from opbayes.analysis import lookup
from opbayes.analysis.content import JsonDict
from opbayes.errors import InputError
from opbayes.records import Json
from opbayes.sampling.runs import Run

if TYPE_CHECKING:
    import arviz as az
    import pandas as pd
    import xarray as xr

FORMAT = 1


class Results(Mapping[str, Json]):
    """A mapping with the content of results.json (docs/results.md), together with the NUTS draws."""

    def __init__(self, record: Mapping[str, object], runs: Mapping[tuple[str, str], Run] | None = None) -> None:
        self._record: JsonDict = dict(record)
        self.runs = {} if runs is None else runs

    @property
    def content(self) -> JsonDict:
        """The same mapping, as a plain dict."""
        return self._record

    @property
    def verdict(self) -> str | None:
        """None for the results of `fit`, which checks nothing."""
        return self.content.get("verdict")

    def draws(self, cell: str, part: str) -> az.InferenceData:
        """The draws of a cell's "frequency" or "severity", in ArviZ's container. With workshops, they are paired."""
        if (cell, part) not in self.runs:
            raise InputError(f"there are no draws for the {part} of {cell!r}; only validate samples")
        return self.runs[cell, part].to_arviz()

    def to_json(self) -> str:
        return json.dumps(self._record, allow_nan=False, separators=(",", ":"))

    def to_pandas(self) -> pd.DataFrame:
        """One row for each parameter, with its model's verdict and its cell's VaR where there are such."""
        import pandas as pd

        cells = self.content["cells"]
        rows: list[dict[str, object]] = [
            {"cell": name, "parameter": parameter, "part": part, "family": model["family"]}
            | {"mean": float(marginal["mean"]), "sd": float(marginal["sd"])}
            | ({"verdict": model["check"]["verdict"]} if "check" in model else {})
            | ({"cell_var": float(cell["capital"]["var"])} if "capital" in cell else {})
            for name, cell in cells.items()
            for part, model in lookup.models(cell).items()
            for parameter, marginal in model["parameters"].items()
        ]
        rows += [{"cell": name, "parameter": "", "error": c["error"]} for name, c in cells.items() if "error" in c]
        return pd.DataFrame(rows).set_index(["cell", "parameter"])

    def to_xarray(self) -> xr.Dataset:
        """Capital and verdicts along `cell`, and the posteriors along `cell`, `parameter` and `probability`.

        A figure that a cell does not have is NaN, and such a text is empty.
        """
        import xarray as xr

        cells, shares = self["cells"], lookup.shares(self.content)
        numbers = [_numbers(cell, shares.get(name)) for name, cell in cells.items()]
        texts = [_texts(cell) for cell in cells.values()]
        variables = {key: np.array([row.get(key) for row in numbers], float) for key in ChainMap(*numbers)}
        variables |= {key: np.array([row.get(key, "") for row in texts], str) for key in ChainMap(*texts)}
        attributes = {"title": self["title"], "unit": self["unit"], "level": self["settings"]["capital"]["level"]}
        by_cell = {key: ("cell", values) for key, values in variables.items()}
        return xr.Dataset(by_cell, {"cell": list(cells)}, attributes).assign(_posteriors(list(cells.values())))

    def __getitem__(self, key: str) -> Json:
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


def _numbers(cell: JsonDict, share: float | None) -> dict[str, float | None]:
    listed = figures.of_cell(cell, "xarray", share=share)
    found = {figure.label: figure.value for figure in listed}
    found |= {f"{figure.label}_error": figure.error for figure in listed if figure.error is not None}
    if "criticism" in cell:
        found["findings"] = len(lookup.findings(cell))
    return found


def _texts(cell: JsonDict) -> dict[str, str]:
    found = {f"{part}_family": model["family"] for part, model in lookup.models(cell).items()}
    return found | {key: str(text) for key in ("verdict", "error") if (text := cell.get(key))}


def _posteriors(cells: list[JsonDict]) -> xr.Dataset:
    """A name that both a frequency and a severity use is given as "frequency.NAME" and "severity.NAME"."""
    import xarray as xr

    found = [
        (row, part, name, marginal)
        for row, cell in enumerate(cells)
        for part, model in lookup.models(cell).items()
        for name, marginal in model["parameters"].items()
    ]
    parts = defaultdict(set)
    for _, part, name, _ in found:
        parts[name].add(part)
    labels = [name if len(parts[name]) == 1 else f"{part}.{name}" for _, part, name, _ in found]
    names, levels = list(dict.fromkeys(labels)), list(found[0][3]["quantiles"]) if found else []
    values = np.full((len(cells), len(names), 3 + len(levels)), np.nan)
    for label, (row, _, _, marginal) in zip(labels, found, strict=True):
        quantiles = (marginal["quantiles"][level] for level in levels)
        values[row, names.index(label)] = [marginal["mean"], marginal["sd"], marginal["mode"], *quantiles]
    axes = ("cell", "parameter")
    variables = {f"posterior_{key}": (axes, values[..., i]) for i, key in enumerate(("mean", "sd", "mode"))}
    quantile = {"posterior_quantile": ((*axes, "probability"), values[..., 3:])}
    return xr.Dataset({**variables, **quantile}, {"parameter": names, "probability": np.array(levels, float)})
