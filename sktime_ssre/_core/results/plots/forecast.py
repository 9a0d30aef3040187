"""The plot of one series: its recent past, backtest, and forecast with bands."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import pandas as pd

from sktime_ssre._core.results.plots import style
from sktime_ssre._core.results.plots.style import COLOURS, labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COVERAGES = (0.8, 0.95)
#: The plot begins this many rows before the backtest, or three horizons if longer.
_ROWS_BEFORE = 18


def plot_forecast(
    past: pd.Series,
    backtest: list[pd.Series],
    points: pd.Series,
    bands: pd.DataFrame | None,
    series: Hashable,
    name: str | None,
    ax: Axes | None,
) -> Axes:
    """Draw a series. `bands` has the two ends of each of `COVERAGES` in turn."""
    n_rows = max(_ROWS_BEFORE, 3 * len(points))
    n_rows += (past.index >= backtest[0].index[0]).sum() if backtest else 0
    ax, past = style.axes(ax), past.iloc[-n_rows:]
    legend: style.Legend = []

    def draw(values: pd.Series, colour: str) -> Any:
        x = style.time_axis(ax, values.index)
        return ax.plot(x, values.to_numpy(), ".-", color=colour, linewidth=1.2)[0]

    legend.append((draw(past, "black"), "outcome"))
    lines = [draw(path, COLOURS[1]) for path in backtest]
    legend += [(line, "backtest") for line in lines[:1]]
    legend.append((draw(points, COLOURS[0]), "forecast"))
    x = style.time_axis(ax, points.index)
    for place, coverage in enumerate(() if bands is None else COVERAGES):
        assert bands is not None
        lower, upper = bands.to_numpy()[:, 2 * place : 2 * place + 2].T
        look = {"color": COLOURS[0], "alpha": 0.3 - 0.15 * place}
        if len(x) > 1:
            band = ax.fill_between(x, lower, upper, linewidth=0, **look)
        else:
            band = ax.vlines(x, lower, upper, linewidth=8, **look)
        legend.append((band, f"{coverage:.0%} interval"))
    title = (
        "Forecast"
        if series is None
        else f"Forecast of series {labels([series], 40)[0]}"
    )
    by_whom = "" if name is None else f" by {labels([name], 40)[0]}"
    return style.finish(ax, title + by_whom, legend)
