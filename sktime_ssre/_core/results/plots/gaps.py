"""The plot of a final test: each candidate's gap to the best, with its interval."""

from __future__ import annotations

from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sktime_ssre._core.evidence.batch_means import COVERAGE
from sktime_ssre._core.results.plots import style
from sktime_ssre._core.results.plots.evidence import headline
from sktime_ssre._core.results.plots.overview import MOST_ROWS, height_for, name_rows
from sktime_ssre._core.results.plots.style import COLOURS, GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The colour, the marker and the legend's text for each status.
_LOOKS = {
    "in set": (COLOURS[0], "o", "still in the set"),
    "dropped": (COLOURS[1], "s", "dropped"),
    "failed": (GREY, "x", "failed"),
}


def plot_gaps(
    candidates: pd.DataFrame,
    steps: pd.Index,
    decided: bool,
    score_name: str,
    ax: Axes | None,
) -> Axes:
    """Draw a row for each candidate of a leaderboard, with the best at the top."""
    ranked = candidates.sort_values("rank")
    shown = ranked.head(MOST_ROWS)
    ax = style.axes(ax, height_for(len(shown)) + 0.4)
    ax.axvline(0, color="black", linewidth=1)

    legend: style.Legend = []
    for status, (colour, marker, text) in _LOOKS.items():
        rows = np.flatnonzero(shown["status"] == status)
        if len(rows):
            of_status = shown.iloc[rows]
            lower, upper = of_status["gap_lower"], of_status["gap_upper"]
            ax.hlines(rows, lower, upper, color=colour, linewidth=2)
            (points,) = ax.plot(of_status["gap_to_best"], rows, marker, color=colour)
            legend.append((points, text))
    if (shown["gap_upper"] > shown["gap_lower"]).any():
        (line,) = ax.plot([], [], color=GREY, linewidth=2)
        legend.append((line, f"{100 * COVERAGE:g}% interval"))
    _mark_missing_gaps(ax, shown)

    indent = name_rows(ax, shown.index)
    if len(ranked) > len(shown):
        ax.set_ylabel(f"the best {len(shown)} of {len(ranked)}")
    label_width = max(style.width_of(ax) * 2 // 3 - indent, 24)
    units = fill(f"in mean {score_name}", label_width)
    ax.set_xlabel(f"gap to the top row\n{units}")
    return style.finish(ax, headline(ranked, steps, decided, ax), legend, indent=indent)


def _mark_missing_gaps(ax: Axes, shown: pd.DataFrame) -> None:
    """Say why a row is empty."""
    for row in np.flatnonzero(shown["gap_to_best"].isna()):
        ax.annotate(
            "no forecast in common",
            (0, row),
            xytext=(4, 0),
            textcoords="offset points",
            verticalalignment="center",
            fontsize="small",
            color=GREY,
        )
