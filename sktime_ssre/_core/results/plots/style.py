"""What the plots have in common."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, require

#: Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#9A9A9A"
#: The names of indexes that count something other than time.
CELLS, SERIES = "cells drawn", "series"


def axes(ax: Any, height: float = 4.2) -> Any:
    """Return the given axes or new ones."""
    pyplot = require("matplotlib.pyplot", "Plotting")
    if ax is None:
        _, ax = pyplot.subplots(figsize=(8.5, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def time_axis(ax: Any, index: pd.Index) -> Any:
    """Label the x axis for an index, and return the index as x values."""
    from matplotlib import dates, ticker

    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime"):
        index = pd.to_datetime(index, utc=getattr(index[0], "tzinfo", None) is not None)
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return index.tz_localize(None).to_numpy()
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    if pd.api.types.is_numeric_dtype(index):
        ax.set_xlabel(index.name if index.name in (CELLS, SERIES) else "time")
        return index.to_numpy()
    ax.set_xlabel("step")
    return np.arange(1, len(index) + 1)


def log_axis(ax: Any, logs: Array, around: tuple[float, float]) -> Array:
    """Set a log y axis and return the values to draw, from their natural logs.

    The axis stops some decades beyond `around`, so that huge values leave the plot
    instead of flattening what matters.
    """
    from matplotlib import ticker

    low, high = np.log(around)
    bottom = np.clip(logs.min(initial=0), low - np.log(1e3), low) - 0.3
    top = np.clip(logs.max(initial=0), high, high + np.log(1e6)) + 0.5
    ax.set_yscale("log")
    ax.set_ylim(np.exp([bottom, top]))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda v, _: power(np.log(v))))
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    return np.exp(np.clip(logs, bottom - 50, top + 50))


def power(log: float) -> str:
    """Write a number from its natural log, however large it is."""
    decades = log / np.log(10)
    if -3.01 < decades < 3.01:
        return f"{np.exp(log):.4g}" if decades > 2.99 else f"{np.exp(log):.3g}"
    whole = int(np.floor(decades + 0.003))
    return f"{10 ** (decades - whole):.2g}e{whole}"


def label(name: Any, width: int = 32) -> str:
    """Return a user's name as plain text that fits."""
    text = str(name)
    if len(text) > width:
        text = f"{text[: width // 2 - 1]}…{text[-width // 2 :]}"
    return text.replace("$", r"\$")


def legend(ax: Any, entries: list[tuple[Any, str]], title: str | None = None) -> None:
    """Put a legend beside the plot, where it hides nothing."""
    handles, texts = zip(*entries, strict=True)
    where = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "alignment": "left"}
    sizes = {"fontsize": "small", "title_fontsize": "small"}
    # Older matplotlib drops an entry whose text starts with an underscore.
    blanks = [" "] * len(texts)
    box = ax.legend(handles, blanks, title=title, frameon=False, **where, **sizes)
    for slot, text in zip(box.get_texts(), texts, strict=True):
        slot.set_text(text)
