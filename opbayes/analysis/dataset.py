"""The results as labelled arrays."""

from collections import ChainMap, defaultdict

import numpy as np
import xarray as xr

from opbayes import figures
from opbayes.analysis import lookup
from opbayes.analysis.content import JsonDict


def dataset(results: JsonDict) -> xr.Dataset:
    cells, shares = results["cells"], lookup.shares(results)
    numbers = [_numbers(cell, shares.get(name)) for name, cell in cells.items()]
    texts = [_texts(cell) for cell in cells.values()]
    variables = {key: np.array([row.get(key) for row in numbers], float) for key in ChainMap(*numbers)}
    variables |= {key: np.array([row.get(key, "") for row in texts], str) for key in ChainMap(*texts)}
    attributes = {"title": results["title"], "unit": results["unit"], "level": results["settings"]["capital"]["level"]}
    found = xr.Dataset({key: ("cell", values) for key, values in variables.items()}, {"cell": list(cells)}, attributes)
    return found.assign(_posteriors(list(cells.values())))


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
