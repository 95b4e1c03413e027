"""Faults on the way into a model, which both routes share. Each is planted at several depths."""

import dataclasses
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import opbayes as ob
from opbayes.domains import Array
from opbayes.modelfile import cells, opinions, priors
from opbayes.models import Frequency, Severity, cell
from opbayes.records import Json
from opbayes.registers.period import Period
from opbayes.registers.side_table import VolumeTable
from validation.faults.cases import COUNTS, LOSSES, VOLUMES, Patch, Planted, alone, together, wrapping

_AMOUNTS = [12, 3, 45, 7, 18, 25, 6, 11, 90, 14, 8, 33]
FILES = {
    "losses.csv": "Date,Amount\n" + "".join(f"{2020 + i // 3}-0{4 + i % 3}-15,{x}\n" for i, x in enumerate(_AMOUNTS)),
    "volumes.csv": "Year,Income\n2020,2\n2021,3\n2022,4\n2023,5\n2024,6\n",
    "model.toml": """
        losses = { file = "losses.csv", date = "Date", amount = "Amount", period = [2020-03-01, 2023-12-31] }
        volumes = { file = "volumes.csv", year = "Year", volume = "Income" }

        [cells.a.frequency]
        family = "poisson"
        prior = { family = "gamma", mean = 0.6, cv = 0.5 }
        experts = { opinions = [0.4, 0.7, { once_in = 0.3 }] }

        [cells.a.severity]
        family = "pareto"
        threshold = 10
        prior = { family = "gamma", mean = 2.5, cv = 0.2, low = 1.5 }
        experts = { opinions = [{ above = 200, once_in = 100 }], cv = 0.3 }
    """,
}


def from_file() -> ob.Bank:
    with tempfile.TemporaryDirectory() as folder:
        for name, text in FILES.items():
            (Path(folder) / name).write_text(text, encoding="utf-8")
        return ob.load_model(Path(folder) / "model.toml")


def frequency() -> ob.PoissonFrequency:
    prior = ob.Gamma.from_mean_cv(mean=0.5, cv=0.6)
    return ob.PoissonFrequency(prior, COUNTS, volumes=VOLUMES, next_volume=2, experts=ob.Experts([0.4, 0.7, 0.9]))


def severity() -> ob.ParetoSeverity:
    return ob.ParetoSeverity(ob.Gamma.from_quantiles({0.05: 2, 0.95: 6}), LOSSES, threshold=2)


def both() -> ob.Bank:
    return ob.Bank({"a": ob.BankCell(frequency(), severity())})


def _constructed(owner: type, change: Callable[[dict[str, Json]], dict[str, Json]]) -> Patch:
    """The base class's constructor changes its arguments."""
    data = "counts" if owner is Frequency else "losses"

    def changed(right: Json, model: object, prior: object, observed: object = (), **others: object) -> None:
        arguments: dict[str, Json] = {data: observed, **others}
        right(model, prior, **{**arguments, **(change(arguments) if len(arguments[data]) > 1 else {})})

    return wrapping(owner, "__init__", changed)


def _loaded(part: str, change: Callable[[dict[str, Json]], dict[str, Json]]) -> Patch:
    """The model file's loader changes the arguments that it has gathered."""

    def changed(right: Json, keys: Json, *args: object, **more: object) -> tuple[object, ...]:
        arguments, *rest = right(keys, *args, **more)
        return arguments | (change(arguments) if keys.kind == part else {}), *rest

    return wrapping(cells, "_arguments", changed)


def _in_both_routes(change: Callable[[Array], Array]) -> Callable[[], ob.Bank]:
    """The formulas and the twin each change the volumes as they read them, and the model's own stay right."""

    class Misread(ob.PoissonFrequency):
        def exposures(self, p: Json) -> Array:
            return change(super().exposures(p))

        @classmethod
        def observe(cls, p: Json, data: Json) -> None:
            super().observe(p, {**data, "volumes": change(data["volumes"])})

    arguments: Json = frequency().__getstate__()
    return alone(lambda: Misread(**arguments))


def _sd_for_cv(right: Json, experts: ob.Experts, key: str) -> Array:
    return right(experts, key) * (experts.opinions.mean() if experts and experts.estimated else 1)


def _without_first_year(data: Json) -> Json:
    later = {key: getattr(data, key)[1:] for key in ("years", "counts", "shares", "midpoints")}
    return dataclasses.replace(data, **later)


def faults() -> Iterator[Planted]:
    first, second = alone(frequency), alone(severity)

    def halved(key: str) -> Callable[[dict[str, Json]], dict[str, Json]]:
        return lambda given: {key: given[key] / 2}

    def shortened(given: dict[str, Json]) -> dict[str, Json]:
        return {key: given[key][1:] for key in ("counts", "volumes")}

    def half(right: Json, *args: object) -> Json:
        return right(*args) / 2

    variance_for_cv = wrapping(ob.Gamma, "_with_mean", lambda _, mean, cv: ob.Gamma(shape=1 / cv, scale=mean * cv))
    in_model = {
        "Volumes ignored": (first, _constructed(Frequency, lambda _: {"volumes": None})),
        "Volumes ignored by their property": (first, wrapping(Frequency, "volumes", lambda right, m: 1 + 0 * right(m))),
        "next_volume halved": (first, _constructed(Frequency, halved("next_volume"))),
        "next_volume halved by its property": (first, wrapping(Frequency, "next_volume", half)),
        "next_volume halved in capital": (both, wrapping(cell, "next_volume", half)),
        "from_mean_cv takes cv for its square": (first, variance_for_cv),
        "An estimated cv left as an sd": (first, wrapping(ob.Experts, "spread", _sd_for_cv)),
        "The first year dropped": (first, _constructed(Frequency, shortened)),
        "The threshold halved": (second, _constructed(Severity, halved("threshold"))),
        "The threshold halved by its property": (second, wrapping(Severity, "threshold", half)),
    }
    for name, (bank, patch) in in_model.items():
        yield Planted(name, "model", bank, patch)
    in_loader = {
        "Volumes ignored": _loaded("frequency", lambda given: {"volumes": np.ones(len(given["volumes"]))}),
        "Volumes a year late": wrapping(VolumeTable, "volumes", lambda right, *a: (np.roll(right(*a)[0], 1), 6.0)),
        "next_volume halved": _loaded("frequency", halved("next_volume")),
        "A prior's mean and cv swapped": wrapping(priors, "_forms", _with_keys_swapped),
        "An estimated cv left as an sd": _loaded("frequency", _stated_as_sd),
        "The first year dropped": together(
            wrapping(cells, "cell_data", lambda right, *args: _without_first_year(right(*args))),
            _loaded("frequency", lambda given: {"volumes": given["volumes"][1:]}),
        ),
        "A year's rows taken to lie outside the period": wrapping(
            Period, "holds", lambda right, period, days: right(period, days) & (days // 10_000 != 2022)
        ),
        "A part year counted whole": wrapping(Period, "shares", lambda right, period: np.ceil(right(period))),
        "The threshold halved": _loaded("severity", halved("threshold")),
        "The register cut at half the threshold": wrapping(cells, "cell_data", _counted_from_half),
        "once_in converted without the volume": wrapping(opinions, "once_in", lambda _, years, volume: 1 / years),
        "A scenario converted at half the rate": wrapping(cells, "_yearly_rate", half),
    }
    for name, patch in in_loader.items():
        yield Planted(name, "loader", from_file, patch)
    yield Planted("Volumes ignored", "twin and formula", _in_both_routes(lambda volumes: volumes**0))
    yield Planted(
        "The first year all but dropped",
        "twin and formula",
        _in_both_routes(lambda volumes: volumes * ((volumes > VOLUMES[0]) + 1e-9)),
    )


def _with_keys_swapped(right: Json, law: Json) -> Json:
    return {**right(law), ("mean", "cv"): lambda mean, cv: law.from_mean_cv(mean=cv, cv=mean)}


def _stated_as_sd(given: dict[str, Json]) -> dict[str, Json]:
    return {"experts": [ob.Experts(one.opinions, cv=one.opinions.std(ddof=1)) for one in given["experts"]]}


def _counted_from_half(right: Json, name: str, threshold: float, register: object) -> Json:
    return dataclasses.replace(right(name, threshold / 2, register), losses=right(name, threshold, register).losses)
