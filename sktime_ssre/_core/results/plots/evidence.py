"""Plots of evidence over time."""

from __future__ import annotations

from collections.abc import Hashable
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.results.plots import style
from sktime_ssre._core.results.plots.style import COLOURS, GREY, labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", "-.", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), ":")


def headline(candidates: pd.DataFrame, steps: pd.Index, decided: bool, ax: Axes) -> str:
    """Return the outcome as a title."""
    width = max(style.width_of(ax) // 2, 20)
    best = labels(candidates.index, width)[candidates["rank"].argmin()]
    units = {style.CELLS: "cells", style.FOLDS: "folds", style.SERIES: "series"}
    unit = units.get(steps.name, "steps")
    taken = f"{len(steps):,} {unit}"
    # A long name gets a line of its own, so that the title does not wrap inside it.
    is_long = len(best) > width // 2
    if not decided:
        separator = "\n" if is_long else " "
        return f"Undecided after {taken}; using{separator}{best}"
    if is_long:
        return f"Decided after {taken} for\n{best}"
    return f"Decided for {best} after {taken}"


def plot_e_values(
    candidates: pd.DataFrame,
    logs: pd.DataFrame,
    levels: pd.Series,
    decided: bool,
    ax: Axes | None,
) -> Axes:
    """Draw the evidence against each candidate, from its logs and the boundaries."""
    ax = style.axes(ax)
    x = style.time_axis(ax, logs.index)
    e_values = style.log_axis(ax, logs.to_numpy(), (0.5, max(levels, default=2)))
    legend = _draw_candidates(ax, candidates, x, e_values, logs.iloc[-1].to_numpy())
    if len(levels):
        legend += _draw_boundaries(ax, levels)
    if decided:
        legend.append((ax.axvline(x[-1], color="black", linestyle=":"), "decision"))
    ax.set_ylabel("e-value" if style.is_narrow(ax) else "evidence against (e-value)")
    title = headline(candidates, logs.index, decided, ax)
    return style.finish(ax, title, legend, "last e-value")


def _draw_candidates(
    ax: Axes, candidates: pd.DataFrame, x: Array, e_values: Array, last_log_e: Array
) -> style.Legend:
    """Draw (n_steps, n_candidates) e-values. Only the best-ranked get a colour."""
    n_candidates = len(candidates)
    n_named = n_candidates if n_candidates <= len(COLOURS) else len(COLOURS) - 1
    if style.is_narrow(ax):
        line_width = max(style.width_of(ax) - 10, 16)
        names = labels(candidates.index, line_width)
    else:
        line_width = 32
        names = labels(candidates.index, 2 * line_width - 4)  # on up to two lines

    legend = []
    for place, candidate in enumerate(np.argsort(candidates["rank"].to_numpy())):
        is_named = place < n_named
        look: dict[str, object] = {"color": GREY, "linewidth": 0.7, "alpha": 0.6}
        if is_named:
            look = {"color": COLOURS[place], "linestyle": _DASHES[place], "zorder": 3}
        n_steps = candidates["n_steps"].iloc[candidate]
        path = x[:n_steps], e_values[:n_steps, candidate]
        (line,) = ax.plot(*path, marker="." if n_steps == 1 else "", **look)
        if candidates["status"].iloc[candidate] == "dropped":
            end = x[n_steps - 1], e_values[n_steps - 1, candidate]
            ax.plot(*end, "o", color=look["color"], markersize=6 if is_named else 3)
        if is_named:
            last_value = style.power(last_log_e[candidate])
            legend.append((line, f"{fill(names[candidate], line_width)}: {last_value}"))
        elif place == n_named:
            legend.append((line, f"{n_candidates - n_named} others"))
    return legend


def _draw_boundaries(ax: Axes, levels: pd.Series) -> style.Legend:
    """Draw the boundary of all candidates, or that of each if they differ."""
    legend = []
    for name, level in levels.drop_duplicates().items():
        whose = ""
        if levels.nunique() > 1:
            whose = f" for {labels(levels.index, 20)[levels.index.get_loc(name)]}"
        dashes = "-" if level == levels.min() else "--"
        line = ax.axhline(level, color="black", linewidth=1, linestyle=dashes)
        legend.append((line, f"boundary{whose}, {level:.3g}"))
    bottom, _ = ax.get_ylim()
    band = ax.axhspan(bottom, levels.min(), color="0.94", linewidth=0, zorder=0)
    return [*legend, (band, "undecided region")]


def plot_difference(
    totals: pd.DataFrame, pair: list[Hashable], coverage: float, ax: Axes | None
) -> Axes:
    """Draw a pair's cumulative score difference with its time-uniform interval."""
    ax = style.axes(ax)
    first, second = labels(pair, max(style.width_of(ax) * 2 // 3, 20))
    x = style.time_axis(ax, totals.index)
    (line,) = ax.plot(x, totals["mean"], color=COLOURS[0])
    known = np.isfinite(totals["lower"]).to_numpy()
    lower, upper = (totals[end].to_numpy()[known] for end in ("lower", "upper"))
    band = ax.fill_between(
        x[known], lower, upper, color=COLOURS[0], alpha=0.2, linewidth=0
    )
    ax.axhline(0, color="black", linewidth=1)
    text = (
        f"{100 * coverage:g}% time-uniform interval\n(asymptotic, from step {WARM_UP})"
    )
    sampled = totals.index.name in (style.CELLS, style.FOLDS)
    what = (
        "mean difference over the backtest"
        if sampled
        else "cumulative score difference"
    )
    ax.set_ylabel(fill(what, 16) if style.is_narrow(ax) else what)
    better = second if len(second) <= 20 else "the second"
    title = f"{first} less {second}\nAbove zero, {better} is better"
    legend = [(line, "estimated" if sampled else "observed"), (band, text)]
    return style.finish(ax, title, legend)


def plot_omegas(
    logs: pd.DataFrame, table: pd.DataFrame, h: float, error: float, ax: Axes | None
) -> Axes:
    """Draw the in-sample statistic for each learning rate."""
    ax = style.axes(ax)
    x = style.time_axis(ax, logs.index)
    legend = []
    for place, row in enumerate(table.itertuples()):
        look = {
            "color": COLOURS[place % len(COLOURS)],
            "ls": "-" if row.supported else "--",
        }
        (line,) = ax.plot(x, logs.iloc[:, place], **look)
        verdict = "supported" if row.supported else "too large"
        legend.append((line, f"{row.Index:.3g}: {row.mean_factor:.3g}, {verdict}"))
    ax.axhline(0, color="black", linewidth=1)
    ax.set_ylabel("log statistic, in sample")
    spread = f"standard error {error:.2g}"
    title = f"omega must be at most |h| = {abs(h):.3g} ({spread})"
    return style.finish(ax, title, legend, "omega: mean one-step factor")
