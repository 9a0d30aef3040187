"""Plots with a row for each candidate: who lasted, who won where, who beats whom."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sktime_ssre._core.results.plots import style
from sktime_ssre._core.results.plots.evidence import headline
from sktime_ssre._core.results.plots.style import COLOURS, GREY, labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Beyond this many candidates, only the best-ranked get a row.
MOST_ROWS = 60
#: With more candidates than this, the cells have no room for their numbers.
_MOST_WRITTEN = 14
_STATUS = {
    "in set": (COLOURS[0], ">", "still in the set"),
    "dropped": (COLOURS[1], "o", "dropped"),
    "failed": ("black", "x", "failed"),
}


def plot_race(
    candidates: pd.DataFrame, times: pd.Index, decided: bool, ax: Axes | None
) -> Axes:
    """Draw a line per candidate for as long as it was in the confidence set."""
    table = candidates.sort_values("rank")
    shown = table.head(MOST_ROWS)
    ax = style.axes(ax, height_for(len(shown)))
    x, legend = style.time_axis(ax, times), []
    for status, (colour, marker, text) in _STATUS.items():
        rows = np.flatnonzero(shown["status"] == status)
        ends = x[np.maximum(shown["n_steps"].to_numpy()[rows] - 1, 0)]
        if len(rows):
            ax.hlines(rows, x[0], ends, color=colour, linewidth=2)
            legend.append((ax.plot(ends, rows, marker, color=colour, ms=5)[0], text))
    indent = name_rows(ax, shown.index, out_of=len(table))
    return style.finish(ax, headline(table, times, decided, ax), legend, indent=indent)


def plot_selection(
    selection: pd.DataFrame, ax: Axes | None, unit: str = "series"
) -> Axes:
    """Draw how many series each candidate won, by the strength of the evidence."""
    has_forecaster = selection["best_name"].notna()
    won = selection[has_forecaster & selection["error"].isna()]
    names = won["best_name"].value_counts().index[:MOST_ROWS]
    ax = style.axes(ax, height_for(len(names)))
    groups = [
        (won["discovery"], COLOURS[0], "decided, and passes false\ndiscovery control"),
        (won["decided"] & ~won["discovery"], COLOURS[5], "decided"),
        (~won["decided"], GREY, "undecided"),
    ]
    left, legend = np.zeros(len(names)), []
    for chosen, colour, text in groups:
        counts = won["best_name"][chosen].value_counts().reindex(names, fill_value=0)
        bars = ax.barh(
            range(len(names)), counts, 0.7, left, color=colour, edgecolor="white"
        )
        legend.append((bars, text))
        left = left + counts.to_numpy()
    ax.bar_label(bars, [f"{count:g}" for count in left], padding=3, fontsize="small")
    ax.set_xlim(0, 1.12 * left.max())
    ax.xaxis.get_major_locator().set_params(integer=True)
    indent = name_rows(ax, names)
    ax.set_xlabel(f"{unit} where it is chosen")
    title = f"{int(won['decided'].sum()):,} of {len(selection):,} {unit} decided"
    others = {
        "untested": has_forecaster.sum() - len(won),
        "failed": (~has_forecaster).sum(),
    }
    title += "".join(f", {count:,} {fate}" for fate, count in others.items() if count)
    return style.finish(ax, title, legend, indent=indent)


def height_for(n_rows: int) -> float:
    """Return the height in inches of a figure with a row for each name."""
    return max(2.4, 1.2 + 0.17 * n_rows)


def name_rows(ax: Axes, names: pd.Index, out_of: int = 0) -> int:
    """Label the rows, the best `out_of` so many; return the longest label's length."""
    if out_of > len(names):
        ax.set_ylabel(f"the best {len(names)} of {out_of}")
    size = "small" if len(names) <= 20 else "x-small"
    texts = labels(names, int(np.clip(style.width_of(ax) // 2, 16, 48)))
    ax.set_yticks(range(len(names)), texts, fontsize=size)
    ax.set_ylim(len(names) - 0.4, -0.6)
    return max(map(len, texts), default=0)


def plot_win_rates(pairs: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw a `pairwise` table as a matrix, over the steps of all its groups."""
    pairs = pairs.dropna(subset="win_rate")
    if pairs.empty:
        raise ValueError(
            "There are no win rates to draw. In random order they need every cell, so "
            "pass stop_early=False."
        )
    counts = pairs[["n_steps"]].assign(wins=pairs["win_rate"] * pairs["n_steps"])
    totals = counts.groupby(level=["name", "rival"], sort=False).sum()
    rates = (totals["wins"] / totals["n_steps"]).unstack("rival")
    names = rates.mean(axis=1).sort_values(ascending=False).index[:MOST_ROWS]
    shown = rates.reindex(index=names, columns=names).to_numpy()

    ax = style.axes(ax, min(3.2 + 0.2 * len(names), 10))
    image = ax.imshow(shown, cmap="RdBu", vmin=0, vmax=1, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="win rate, with ties as a half")
    name_rows(ax, names, out_of=len(rates))
    size = "small" if len(names) <= 20 else "x-small"
    slant = {"rotation": 45, "horizontalalignment": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(names)), labels(names, 24), fontsize=size, **slant)
    ax.set_xlabel("rival")
    for row, column in np.argwhere(~np.isnan(shown) & (len(names) <= _MOST_WRITTEN)):
        rate = shown[row, column]
        colour = "white" if abs(rate - 0.5) > 0.3 else "black"
        ax.text(column, row, f"{rate:.0%}", color=colour, ha="center", va="center")
    ax.set_title("Share of the steps in which the row wins", loc="left", wrap=True)
    return ax
