"""The plot of a final test: each candidate's gap to the best, with its interval."""

from __future__ import annotations

from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.batch_means import COVERAGE
from sktime_ssre._core.results.plots import style
from sktime_ssre._core.results.plots.evidence import headline
from sktime_ssre._core.results.plots.overview import MOST_ROWS, height_for, name_rows
from sktime_ssre._core.results.plots.style import COLOURS, GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A gap is off the scale at this many times the width that the better ones take.
_FAR = 10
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

    is_far = _is_off_the_scale(shown)
    legend: style.Legend = []
    for status, (colour, marker, text) in _LOOKS.items():
        rows = np.flatnonzero((shown["status"] == status) & ~is_far)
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
    _mark_far_gaps(ax, shown, is_far)

    indent = name_rows(ax, shown.index, out_of=len(ranked))
    label_width = max(style.width_of(ax) * 2 // 3 - indent, 24)
    units = fill(f"in mean {score_name}", label_width)
    ax.set_xlabel(f"gap to the top row\n{units}")
    return style.finish(ax, headline(ranked, steps, decided, ax), legend, indent=indent)


def _is_off_the_scale(shown: pd.DataFrame) -> Array:
    """Mark the rows from the first whose gap dwarfs those of two or more others."""
    sizes = shown[["gap_lower", "gap_to_best", "gap_upper"]].abs().max(axis=1)
    gaps = shown["gap_to_best"].to_numpy()
    order = np.argsort(gaps)
    widths = np.fmax.accumulate(sizes.to_numpy()[order])
    for place in range(2, len(gaps)):
        if gaps[order[place]] > _FAR * widths[place - 1] > 0:
            return np.asarray(gaps >= gaps[order[place]])
    return np.zeros(len(gaps), dtype=bool)


def _mark_far_gaps(ax: Axes, shown: pd.DataFrame, is_far: Array) -> None:
    """Write the gaps that are off the scale at the right edge."""
    for row in np.flatnonzero(is_far):
        gap, status = shown[["gap_to_best", "status"]].iloc[row]
        colour, _, text = _LOOKS[status]
        ax.annotate(
            f"{text}, off the scale: {gap:.3g} →",
            (0.99, row),
            xycoords=ax.get_yaxis_transform(),
            horizontalalignment="right",
            verticalalignment="center",
            fontsize="small",
            color=colour,
        )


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
