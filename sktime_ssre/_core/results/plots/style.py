"""What the plots have in common: axes, legends, and names that are made to fit."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, require

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

#: The entries of a legend: what was drawn, and its text.
Legend: TypeAlias = "list[tuple[Artist, str]]"

#: Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#9A9A9A"
#: The names of indexes that count something other than time.
CELLS, FOLDS, SERIES = "cells drawn", "folds drawn", "series"
#: The name of times that are only the first of a step's several.
FIRST_TARGET = "first target time of each fold"
#: The direction in which the left, bottom, right and top edge shrink a box.
_INWARD = np.array([1, 1, -1, -1])
#: In the name of a grid's setting, the path to a nested parameter: "model__".
_PATH = re.compile(r"\b\w+__(?=\w+=)")
#: In the name of a grid's setting, a parameter: "alpha=".
_KEY = re.compile(r"\b(\w+)=")
_NUMERALS = "0123456789."


def axes(ax: Axes | None, height: float = 4.2) -> Axes:
    """Return the given axes or new ones."""
    pyplot = require("matplotlib.pyplot", "Plotting")
    if ax is None:
        _, ax = pyplot.subplots(figsize=(8.5, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def time_axis(ax: Axes, index: pd.Index) -> Array:
    """Label the x axis for an index, and return the index as x values."""
    from matplotlib import dates, ticker

    name = index.name if index.name in (CELLS, FOLDS, SERIES, FIRST_TARGET) else ""
    ax.set_xlabel(name or ax.get_xlabel())
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime"):
        index = pd.to_datetime(index, utc=getattr(index[0], "tzinfo", None) is not None)
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=2, maxticks=5 if is_narrow(ax) else 9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return index.tz_localize(None).to_numpy()
    ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True))
    if pd.api.types.is_numeric_dtype(index):
        ax.set_xlabel(name or "time")
        return index.to_numpy()
    ax.set_xlabel("step")
    return np.arange(1, len(index) + 1)


def log_axis(ax: Axes, logs: Array, around: tuple[float, float]) -> Array:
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


def width_of(ax: Axes) -> int:
    """Return how many small characters fit across the axes, as they were given."""
    return int(14 * ax.bbox.width / ax.figure.dpi)


def is_narrow(ax: Axes) -> bool:
    """Tell whether the axes have no room for a legend beside them."""
    return width_of(ax) < 80


def finish(
    ax: Axes,
    title: str,
    legend: Legend,
    heading: str | None = None,
    indent: int = 0,
) -> Axes:
    """Add the title, and a legend that hides nothing: beside the plot or under it.

    `indent` is how many characters of the axes' width go to the names of rows.
    """
    from matplotlib.transforms import offset_copy

    where: dict[str, object] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    if is_narrow(ax):
        drop = 0.46 if ax.get_xlabel() else 0.32
        under = offset_copy(ax.transAxes, ax.figure, y=-drop)
        where = {
            "loc": "upper right",
            "bbox_to_anchor": (1, 0),
            "bbox_transform": under,
            "borderaxespad": 0,
            "labelspacing": 0.2,
        }
        room = max((width_of(ax) - indent) * 5 // 6, 22)
        title = "\n".join(fill(line, room) for line in title.splitlines())
    size = "medium" if is_narrow(ax) else "large"
    ax.set_title(title, loc="left", wrap=True, fontsize=size)
    handles, texts = zip(*legend, strict=True)
    look = {"fontsize": "small", "title_fontsize": "small", "alignment": "left"}
    # Older matplotlib drops an entry whose text starts with an underscore.
    blanks = [" "] * len(texts)
    box = ax.legend(handles, blanks, title=heading, frameon=False, **where, **look)
    for slot, text in zip(box.get_texts(), texts, strict=True):
        slot.set_text(text)
    if ax.figure.figure.get_layout_engine() is None and ax.get_subplotspec():
        _make_room(ax)
    return ax


def _make_room(ax: Axes) -> None:
    """Shrink the axes until their labels fit, in a figure that will not do so."""
    spec, figure, dpi = ax.get_subplotspec(), ax.figure.bbox, ax.figure.dpi
    inner = [not spec.is_first_col(), not spec.is_last_row()]
    inner += [not spec.is_last_col(), not spec.is_first_row()]
    # Beside other axes, labels may take the usual margins only.
    usual = ax.bbox.extents + dpi * np.array([-0.55, -0.25, 0, 0.2])
    limits = np.where(inner, usual, figure.padded(-0.12 * dpi).extents)
    for _ in range(2):  # the title wraps anew once the axes have moved
        over = _INWARD * (limits - ax.get_tightbbox(for_layout_only=True).extents)
        corners = (ax.bbox.extents + _INWARD * np.maximum(over, 0)).reshape(2, 2)
        if np.diff(corners, axis=0).min() > 0.4 * dpi:
            low, high = (corners - figure.p0) / figure.size
            ax.set_position([*low, *(high - low)])
    ax.set_in_layout(True)  # so that a later tight_layout still counts them


def labels(names: Iterable[Hashable], width: int) -> list[str]:
    """Return names as plain text that fits. Any that look alike get their number."""
    texts = _shortened_alike([_shorter_forms(str(name)) for name in names], width)
    fitted = [_cut(text, width) for text in texts]
    counts = Counter(fitted)
    for place, text in enumerate(texts):
        if counts[fitted[place]] > 1:
            number = f" #{place + 1}"
            fitted[place] = _cut(text, width - len(number)) + number
    # matplotlib would take the text between dollar signs for mathematics.
    return [text.replace("$", r"\$") for text in fitted]


def _shortened_alike(forms_by_name: list[list[str]], width: int) -> list[str]:
    """Return each name in the longest form that suits all those that can fit at all."""
    first_fitting: list[int | None] = []
    for forms in forms_by_name:
        fitting = (place for place, form in enumerate(forms) if len(form) <= width)
        first_fitting.append(next(fitting, None))
    common = max((place for place in first_fitting if place is not None), default=0)
    return [
        forms[-1] if place is None else forms[common]
        for forms, place in zip(forms_by_name, first_fitting, strict=True)
    ]


def _shorter_forms(text: str) -> list[str]:
    """Return ever shorter forms of a name. Those of a grid all keep their values."""
    without_paths = _PATH.sub("", text)
    abbreviated = [
        _KEY.sub(partial(_abbreviated, most=n_letters), without_paths)
        for n_letters in (5, 3, 1)
    ]
    values_only = _KEY.sub("", without_paths)
    return [text, without_paths, *abbreviated, values_only]


def _cut(text: str, width: int) -> str:
    """Leave out the middle of a long text, but never part of a number."""
    if len(text) <= width:
        return text
    head, tail = text[: width // 2], text[1 - width + width // 2 :]
    return f"{head.rstrip(_NUMERALS)}…{tail.lstrip(_NUMERALS)}"


def _abbreviated(key: re.Match[str], most: int) -> str:
    return "_".join(word[:most] for word in key[1].split("_")) + "="
