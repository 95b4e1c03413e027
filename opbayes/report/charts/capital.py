"""Charts of the annual loss."""

import numpy as np

from opbayes.analysis.content import JsonDict
from opbayes.report import words
from opbayes.report.charts.criticism import ranges_by_year
from opbayes.report.charts.description import (
    BLUE,
    DASHED,
    INK,
    ORANGE,
    Chart,
    Mark,
    numbers,
)


def exceedance(capital: JsonDict, unit: str = "") -> Chart:
    curve = capital["exceedance"]
    marks = [Mark("line", curve["loss"], curve["probability"], BLUE, "With parameter uncertainty")]
    if (plain := curve["loss_at_posterior_means"]) is not None:
        marks.append(Mark("line", plain, curve["probability"], ORANGE, "At the posterior means", DASHED))
    if 0 < float(capital["var"]) < np.inf:
        label = f"{words.level(capital['level'])} VaR"
        marks.append(Mark("points", capital["var"], 1 - capital["level"], INK, label))
    x_label = words.with_unit("Annual loss", unit)
    return Chart("Next year's loss", x_label, "Probability of exceeding it", marks, x_log=True, y_log=True)


def past_years(record: JsonDict, unit: str = "") -> Chart:
    title, y_label = "Each past year against the model's range for it", words.with_unit("Annual loss", unit)
    marks = ranges_by_year(record, "Median", "Total")
    values = numbers([*record["observed"], *record["low"], *record["high"]])
    return Chart(title, "Year", y_label, marks, whole_x=True, y_log=bool(values.min() > 0))
