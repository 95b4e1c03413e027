"""One cell's capital figures, as results show them."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from opbayes.capital.annual import ROUGH_TABLE, AnnualLoss, Risk, moment_note
from opbayes.capital.inversion.table import RAREST, tabulate
from opbayes.capital.net import NetCapital, net_capital
from opbayes.capital.settings import CapitalSettings
from opbayes.errors import InputError
from opbayes.records import Layout, Record

if TYPE_CHECKING:
    import pandas as pd

CURVE_POINTS = 40
NOTABLE_BODY_ERROR = 0.05  # of the VaR


@dataclass(frozen=True)
class MainFigures(Record):
    var: float
    var_error: float
    mean: float
    expected_shortfall: float
    mean_error: float | None = None
    expected_shortfall_error: float | None = None


@dataclass(frozen=True)
class ExceedanceCurve(Record):
    """The annual loss that is exceeded with each probability, with and without parameter uncertainty."""

    probability: tuple[float, ...]
    loss: tuple[float, ...]
    loss_at_posterior_means: tuple[float, ...] | None

    _layout = Layout(("probability",))


@dataclass(frozen=True)
class CellCapital(Record):
    """Capital of one cell. With a floor, the figures are floored and `unfloored` holds those without it.

    All are after any `cap` on one loss, and but for `net` before insurance. The mean, the shortfall and the chance of
    a loss have errors only where they come from weighted points.
    """

    level: float
    var: float
    var_error: float
    accurate: bool
    var_at_posterior_means: float | None
    mean: float
    expected_shortfall: float
    probability_of_loss: float
    next_volume: float
    floor: float | None
    floored_parameters: tuple[str, ...]
    unfloored: MainFigures | None
    notes: tuple[str, ...]
    exceedance: ExceedanceCurve
    annual_loss: AnnualLoss = field(repr=False, compare=False)
    cap: float | None = None
    net: NetCapital | None = None
    var_at_posterior_means_error: float | None = None
    mean_error: float | None = None
    expected_shortfall_error: float | None = None
    probability_of_loss_error: float | None = None

    def to_pandas(self) -> pd.DataFrame:
        return super().to_pandas().drop("exceedance")


def summarise(cell: Risk, settings: CapitalSettings | None = None) -> CellCapital:
    """Every capital figure of a cell. Whatever would be a warning is among the notes."""
    settings = settings or CapitalSettings()
    level, loss = settings.level, cell.annual_loss(floor=settings.floor)
    figures, notes = _figures(loss, level)
    accurate, compound = loss.value_at_risk(level).accurate, loss.law.compound
    widened = [
        name for _, counts, sizes in compound.parts for name in (counts.parameters.widened, sizes.parameters.widened)
    ]
    floored = tuple(dict.fromkeys(filter(None, widened)))
    unfloored = None if settings.floor is None else figures
    if floored:
        unfloored, more = _figures(cell.annual_loss(), level)
        notes += [f"without the floor, {note}" for note in more if note not in notes]
    if figures.var == 0:
        notes.append(
            f"the VaR is 0, because a year has a loss with probability {compound.any_loss:.3g}, which is within the "
            f"{1 - level:.3g} that the level leaves out; read the expected shortfall, or raise the level"
        )
    notes += _body_notes(loss, figures.var)
    try:
        plain = loss.at_posterior_means()
    except InputError as error:
        plain = None
        notes.append(f"there is no VaR at the posterior means: {error}")
    if plain is not None and (note := plain.value_at_risk(level).note):
        notes.append(f"at the posterior means, {note}")
    if not loss.law.table.accurate:
        notes.append(ROUGH_TABLE)
    net, on_net = net_capital(loss, level)
    return CellCapital(
        level=level,
        **dataclasses.asdict(figures),
        accurate=accurate,
        var_at_posterior_means=None if plain is None else plain.value_at_risk(level).value,
        probability_of_loss=compound.any_loss,
        probability_of_loss_error=max(counts.any_loss_error for _, counts, _ in compound.parts) or None,
        next_volume=compound.components[0].counts.volume,
        floor=settings.floor,
        floored_parameters=floored,
        unfloored=unfloored,
        notes=(*notes, *on_net),
        exceedance=_curve(loss, plain, level),
        annual_loss=loss,
        cap=cell.cap,
        net=net,
        var_at_posterior_means_error=None if plain is None else plain.value_at_risk(level).error,
    )


def _figures(loss: AnnualLoss, level: float) -> tuple[MainFigures, list[str]]:
    var, mean, shortfall = loss.value_at_risk(level), loss.law.mean, loss.law.shortfall(level)
    if math.isinf(mean.value):
        notes = [var.note, f"the mean and the expected shortfall are infinite: {mean.cause}"]
    else:
        notes = [var.note, moment_note("the mean", mean), moment_note("the expected shortfall", shortfall)]
    errors = [one.error if loss.law.compound.is_sampled and one.value < math.inf else None for one in (mean, shortfall)]
    return MainFigures(var.value, var.error, mean.value, shortfall.value, *errors), [note for note in notes if note]


def _body_notes(loss: AnnualLoss, var: float) -> list[str]:
    """A body is taken as exact, so say where its own sampling error could move the VaR."""
    compound, moves = loss.law.compound, []
    for _, counts, sizes in compound.parts:
        error = sizes.small_losses.standard_error()
        moves.append(counts.mean() * (1 - sizes.mean_share) * error if error else 0.0)
    if not (move := float(compound.weights @ moves)) > NOTABLE_BODY_ERROR * var > 0:
        return []
    return [
        f"the body of the losses is taken as exact, but one standard error of its mean moves the annual loss by "
        f"{move:.3g}, which is {move / var:.0%} of the VaR; lower tail_from, or add that error to the figure"
    ]


def _curve(loss: AnnualLoss, plain: AnnualLoss | None, level: float) -> ExceedanceCurve:
    """From an ordinary year with a loss to ten times rarer than the level."""
    likeliest = max(0.9 * loss.law.compound.any_loss, 10 * RAREST)
    probability = np.geomspace(likeliest, max(min(1 - level, likeliest / 10) / 10, RAREST), CURVE_POINTS)
    return ExceedanceCurve(
        tuple(probability.tolist()),
        tuple(loss.law.table.isf(probability).tolist()),
        None if plain is None else tuple(tabulate(plain.law.compound, probability[-1], 0.9).isf(probability).tolist()),
    )
