"""The standardised approach, worked a second time: row by row, in decimal euros, with constants of its own."""

from collections import defaultdict
from decimal import Decimal

from opbayes.audit import Audit, Covered, Held
from opbayes.capital.standardised import BookedRows, Standardised, StandardisedCapital

TOLERANCE = 1e-8  # relative
_CHECK = "a second calculation, row by row"
_SLACK = Decimal("1e-10")
_FIGURES = {
    "bic": "Business indicator component",
    "loss_component": "Loss component",
    "multiplier": "Internal loss multiplier",
    "capital": "Standardised capital",
    "rwa": "Risk-weighted assets",
}


def check_standardised(found: StandardisedCapital, given: Standardised) -> Audit:
    """Has no randomness, and so no false alarms. It takes the reading of the register's rows on trust."""
    held = []
    for key, again in _figures(given).items():
        reported, words = getattr(found, key), _FIGURES[key]
        note = "given the register's rows as they were read" if key == "loss_component" else ""
        covered = Covered(f"standardised.{key}", words, _CHECK, TOLERANCE, note=note)
        if not _agree(reported, again):
            problem = f"{words}: {_shown(reported)} is reported, but a second calculation gives {_shown(again)}"
            held.append(Held(covered, problem))
        elif again is not None:
            held.append(Held(covered))
    return Audit.of(held, f"figures agree with {_CHECK}")


def _figures(given: Standardised) -> dict[str, float | None]:
    unit = Decimal(given.euros_per_unit)
    indicator = Decimal(given.business_indicator) * unit
    # The marginal rates rise, so the component is the highest of three lines.
    bic = max(12 * indicator, 15 * indicator - 3 * 10**9, 18 * indicator - 93 * 10**9) / 100
    losses = None if given.rows is None else _loss_component(given.rows, unit)
    multiplier = Decimal(1)
    if losses is not None and given.multiplier == "losses" and indicator > 10**9 * (1 + _SLACK):
        multiplier = (Decimal(1).exp() - 1 + (losses / bic) ** Decimal("0.8")).ln()
    return {
        "bic": float(bic / unit),
        "loss_component": None if losses is None else float(losses / unit),
        "multiplier": float(multiplier),
        "capital": float(bic * multiplier / unit),
        "rwa": float(bic * multiplier / unit / Decimal("0.08")),
    }


def _loss_component(rows: BookedRows, unit: Decimal) -> Decimal | None:
    years = {year for year in rows.whole_years if year > max(rows.whole_years) - 10}
    if len(years) < 5:
        return None
    totals: defaultdict[int, Decimal] = defaultdict(Decimal)
    for year, event, amount in zip(rows.years.tolist(), rows.events.tolist(), rows.amounts.tolist(), strict=True):
        if year in years:
            totals[event] += Decimal(amount) * unit
    least = 20_000 * (1 - _SLACK)
    return 15 * sum((total for total in totals.values() if total >= least), Decimal()) / len(years)


def _agree(reported: float | None, again: float | None) -> bool:
    if reported is None or again is None:
        return reported is again
    return abs(reported - again) <= TOLERANCE * again


def _shown(value: float | None) -> str:
    return "none" if value is None else f"{value:,.10g}"
