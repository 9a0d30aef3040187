"""The plot of how often each candidate beats each rival."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sktime_ssre._core.results.plots import style
from sktime_ssre._core.results.plots.overview import MOST_ROWS, name_rows
from sktime_ssre._core.results.plots.style import labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: With more candidates than this, the cells have no room for their numbers.
_MOST_WRITTEN = 14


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
