"""The bank's capital, under each assumption about how its cells depend on each other."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from opbayes.capital.annual import AnnualLoss, Risk, ValueAtRisk
from opbayes.capital.insured.limited import NO_WHOLE_LAW, LimitedLaw
from opbayes.capital.inversion import solver
from opbayes.capital.inversion.refinement import ACCURACY
from opbayes.capital.net import NetCapital, NetTotal, net_capital, net_total
from opbayes.capital.settings import CapitalSettings
from opbayes.capital.summary import CellCapital
from opbayes.capital.totals import copula, rearrangement
from opbayes.capital.totals.background import in_background
from opbayes.capital.totals.contributions import Contributions, to_independent
from opbayes.capital.totals.copula import CopulaTotal
from opbayes.domains import Seed
from opbayes.errors import InputError
from opbayes.messages import figure
from opbayes.records import Record

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_SEED = 0
NO_TAIL_DEPENDENCE = (
    "a Gaussian copula has no tail dependence: the rarer the year, the more independent its cells' largest losses "
    'are, at any correlation below 1; copula = "t" lets them come together'
)
_ROUGH_CONTRIBUTION = 1e-3  # of the total


@dataclass(frozen=True)
class TotalCapital(Record):
    """The VaR of the sum of the cells' annual losses. Errors are absolute.

    shares: each cell's part of the sum of VaRs; None where that sum is 0 or infinite.
    diversification: by assumption, the part of the sum of VaRs that it saves. It can be negative.
    net: after insurance; None where no cell has any. All other figures are before it.
    """

    level: float
    sum_of_vars: float
    sum_of_vars_error: float
    independent: float
    independent_error: float
    accurate: bool
    copula: CopulaTotal | None
    best: float
    best_error: float
    worst: float
    worst_error: float
    shares: dict[str, float | None]
    diversification: dict[str, float | None]
    notes: tuple[str, ...]
    contributions: Contributions | None = None
    net: NetTotal | None = None

    def to_pandas(self) -> pd.DataFrame:
        """One row for each assumption, with the range that its error allows."""
        import pandas as pd

        rows = {}
        for name in ("sum_of_vars", "independent", "best", "worst"):
            var, error = getattr(self, name), getattr(self, f"{name}_error")
            rows[name] = (var, var - error, var + error) if math.isfinite(var) else (var, var, var)
        if self.copula is not None:
            rows["copula"] = (self.copula.var, *self.copula.interval)
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["var", "low", "high"])
        return table.assign(diversification=pd.Series({"sum_of_vars": 0.0, **self.diversification}, dtype="Float64"))

    def _headline(self) -> str:
        return "; ".join((f"Total {100 * self.level:g}% VaR", *self.notes))


def total(
    cells: Mapping[str, Risk | AnnualLoss | CellCapital], settings: CapitalSettings | None = None, seed: Seed = None
) -> TotalCapital:
    """Total capital over named cells. Only a copula draws on `seed`, and without one it uses a fixed seed."""
    settings = settings or CapitalSettings()
    if not isinstance(cells, Mapping) or not cells:
        raise InputError('a total needs one or more cells by name, such as {"fraud": cell}')
    settings.correlation_matrix(len(cells))
    level, losses = settings.level, {name: _annual_loss(name, cell, settings) for name, cell in cells.items()}
    each = {name: loss.value_at_risk(level) for name, loss in losses.items()}
    added, added_error = sum(var.value for var in each.values()), sum(var.error for var in each.values())
    notes = [f"{name}: {var.note}" for name, var in each.items() if var.note]
    if len(cells) == 1:
        (independent,) = each.values()
        best = worst = added, added_error
        joined = copula.single_cell(added, added_error, settings) if settings.copula else None
        parts = to_independent(solver.Quantile(added, added_error), 1, 1 - level)
    else:
        tables = [loss.law.table for loss in losses.values()]
        seed = DEFAULT_SEED if seed is None else seed
        simulating = in_background(lambda: copula.copula_total(tables, settings, seed) if settings.copula else None)
        found = solver.quantile([loss.law.compound for loss in losses.values()], 1 - level)
        independent, parts = ValueAtRisk.of(level, found), to_independent(found, len(cells), 1 - level)
        best = _with_table_error(*rearrangement.best_var([table.isf for table in tables], level))
        worst = _with_table_error(*rearrangement.worst_var([table.isf for table in tables], level))
        joined = simulating.result()
        notes += [f"for independent cells, {independent.note}"] if independent.note else []
        # These totals are attained by some dependence, so they correct what the tables' error puts out of order.
        least = max(var.value for var in each.values())
        best = min(max(best[0], least), added, independent.value), best[1]
        worst = max(worst[0], added, independent.value), worst[1]
        notes += [NO_TAIL_DEPENDENCE] if settings.copula == "gaussian" else []
        if rough := [name for name, loss in losses.items() if not loss.law.table.accurate]:
            notes.append(f"the bounds and any copula total rest on rough tables of {', '.join(map(str, rough))}")
    if independent.value - independent.error > added + added_error:
        notes.append(
            "the VaR of independent cells exceeds the sum of their VaRs; that is right where tails are very heavy or "
            "losses very rare, and the sum is then no cautious figure"
        )
    to_copula = joined.contributions if joined else None
    contributions = Contributions.of(list(cells), parts, to_copula)
    if len(cells) > 1 and (error := contributions.independent_error or 0) > _ROUGH_CONTRIBUTION * independent.value:
        notes.append(
            f"the contributions to the independent total are right only to {figure(float(f'{error:.2g}'))} each"
        )
    nets = [(var.value, var.error, _net(cells[name], losses[name], level)) for name, var in each.items()]
    measurable = 0 < added < math.inf
    totals = {"independent": independent.value, "best": best[0], "worst": worst[0]}
    totals |= {"copula": joined.var} if joined else {}
    return TotalCapital(
        level=level,
        sum_of_vars=added,
        sum_of_vars_error=added_error,
        independent=independent.value,
        independent_error=independent.error,
        accurate=independent.accurate and added_error <= ACCURACY * added < math.inf,
        copula=joined,
        best=best[0],
        best_error=best[1],
        worst=worst[0],
        worst_error=worst[1],
        shares={name: var.value / added if measurable else None for name, var in each.items()},
        diversification={name: 1 - value / added if measurable else None for name, value in totals.items()},
        notes=tuple(notes),
        contributions=contributions,
        net=net_total(nets),
    )


def _net(given: Risk | AnnualLoss | CellCapital, loss: AnnualLoss, level: float) -> NetCapital | None:
    """None too for a loss that is net already."""
    if isinstance(given, CellCapital) and given.annual_loss is loss and given.level == level:
        return given.net
    return None if loss.net else net_capital(loss, level)[0]


def _with_table_error(value: float, error: float) -> tuple[float, float]:
    return value, error + 1e-3 * value


def _annual_loss(name: str, cell: Risk | AnnualLoss | CellCapital, settings: CapitalSettings) -> AnnualLoss:
    if isinstance(cell, Risk):
        return cell.annual_loss(floor=settings.floor)
    if not isinstance(cell, AnnualLoss | CellCapital):
        raise InputError(f"cell {name!r} must be a Cell or its annual loss, not {type(cell).__name__}")
    loss = cell.annual_loss if isinstance(cell, CellCapital) else cell
    if isinstance(loss.law, LimitedLaw):
        raise InputError(f"cell {name!r}: {NO_WHOLE_LAW}")
    if settings.floor is None or loss.floor == settings.floor:
        return loss
    return loss.cell.annual_loss(floor=settings.floor, fixed=loss.fixed, net=loss.net)
