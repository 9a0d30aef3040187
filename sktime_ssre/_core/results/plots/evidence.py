"""Plots of evidence over time."""

from __future__ import annotations

from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.results.plots import style
from sktime_ssre._core.results.plots.names import labels
from sktime_ssre._core.results.plots.style import COLOURS, GREY

_DASHES = ("-", "--", "-.", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), ":")


def headline(candidates: pd.DataFrame, steps: pd.Index, decided: bool, ax: Any) -> str:
    """Return the outcome as a title."""
    width = max(style.width_of(ax) // 2, 20)
    best = labels(candidates.index, width)[candidates["rank"].argmin()]
    taken = f"{len(steps):,} {'cells' if steps.name == style.CELLS else 'steps'}"
    if decided:
        return f"Decided for {best} after {taken}"
    return f"Undecided after {taken}; using {best}"


def plot_e_values(
    candidates: pd.DataFrame,
    logs: pd.DataFrame,
    levels: pd.Series,
    decided: bool,
    ax: Any,
) -> Any:
    """Draw the evidence against each candidate, from its logs and the boundaries."""
    ax = style.axes(ax)
    x = style.time_axis(ax, logs.index)
    values = style.log_axis(ax, logs.to_numpy(), (0.5, levels.max()))
    band = ax.axhspan(
        ax.get_ylim()[0], levels.min(), color="0.94", linewidth=0, zorder=0
    )
    table, entries = candidates.reset_index().sort_values("rank"), []
    n_named = len(table) if len(table) <= len(COLOURS) else len(COLOURS) - 1
    width = max(style.width_of(ax) - 10, 16) if style.is_narrow(ax) else 32
    names = labels(candidates.index, width if style.is_narrow(ax) else 2 * width - 4)
    for place, row in enumerate(table.itertuples()):
        i, end = row.Index, row.n_steps
        look: dict[str, Any] = {"color": GREY, "linewidth": 0.7, "alpha": 0.6}
        if place < n_named:
            look = {"color": COLOURS[place], "linestyle": _DASHES[place], "zorder": 3}
        (line,) = ax.plot(
            x[:end], values[:end, i], marker="." if end == 1 else "", **look
        )
        if row.status == "dropped":
            size = 6 if place < n_named else 3
            ax.plot(x[end - 1], values[end - 1, i], "o", color=look["color"], ms=size)
        if place < n_named:
            last = style.power(logs.iloc[-1, i])
            entries.append((line, f"{fill(names[i], width)}: {last}"))
        elif place == n_named:
            entries.append((line, f"{len(table) - n_named} others"))
    for name, level in levels.drop_duplicates().items():
        whose = ""
        if levels.nunique() > 1:
            whose = f" for {labels(levels.index, 20)[levels.index.get_loc(name)]}"
        dashes = "-" if level == levels.min() else "--"
        line = ax.axhline(level, color="black", linewidth=1, linestyle=dashes)
        entries.append((line, f"boundary{whose}, {level:.3g}"))
    entries.append((band, "undecided region"))
    if decided:
        entries.append((ax.axvline(x[-1], color="black", linestyle=":"), "decision"))
    ax.set_ylabel("e-value" if style.is_narrow(ax) else "evidence against (e-value)")
    title = headline(candidates, logs.index, decided, ax)
    return style.finish(ax, title, entries, "last e-value")


def plot_difference(
    totals: pd.DataFrame, pair: list[Any], coverage: float, ax: Any
) -> Any:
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
    sampled = totals.index.name == style.CELLS
    what = (
        "mean difference over all cells" if sampled else "cumulative score difference"
    )
    ax.set_ylabel(fill(what, 16) if style.is_narrow(ax) else what)
    better = second if len(second) <= 20 else "the second"
    title = f"{first} less {second}\nAbove zero, {better} is better"
    entries = [(line, "estimated" if sampled else "observed"), (band, text)]
    return style.finish(ax, title, entries)


def plot_omegas(
    logs: pd.DataFrame, table: pd.DataFrame, h: float, error: float, ax: Any
) -> Any:
    """Draw the in-sample statistic for each learning rate."""
    ax = style.axes(ax)
    x = style.time_axis(ax, logs.index)
    entries = []
    for place, row in enumerate(table.itertuples()):
        look = {
            "color": COLOURS[place % len(COLOURS)],
            "ls": "-" if row.supported else "--",
        }
        (line,) = ax.plot(x, logs.iloc[:, place], **look)
        verdict = "supported" if row.supported else "too large"
        entries.append((line, f"{row.Index:.3g}: {row.mean_factor:.3g}, {verdict}"))
    ax.axhline(0, color="black", linewidth=1)
    ax.set_ylabel("log statistic, in sample")
    spread = f"standard error {error:.2g}"
    title = f"omega must be at most |h| = {abs(h):.3g} ({spread})"
    return style.finish(ax, title, entries, "omega: mean one-step factor")
