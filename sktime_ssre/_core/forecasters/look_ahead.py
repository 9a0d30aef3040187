"""Keeps `update_predict` from forecasting dates that the selector has already seen.

A selector takes old rows as revisions, and stays at its latest cutoff. `update_predict`
would take its forecast from there for one from the end of those rows.
"""

from __future__ import annotations

import traceback

from sktime_ssre._core.common import SeriesOrFrame, show
from sktime_ssre._core.input.series import is_pandas, split_panel
from sktime_ssre._core.selection.panel import Panel


def refuse_a_look_ahead(y: SeriesOrFrame, panel: Panel) -> None:
    """Raise ValueError if a forecast is to follow new rows that end too early."""
    if not is_pandas(y) or not _is_within_update_predict():
        return
    rows_by_key = split_panel(y) if y.index.nlevels > 1 else {None: y}
    for key, series in panel.series().items():
        if key not in rows_by_key:
            continue
        given, seen = rows_by_key[key].index, series.index
        if given.dtype == seen.dtype and given.max() < seen[-1]:
            whose = "y" if key is None else f"Series {key!r}"
            raise ValueError(
                f"{whose} ends at {show(given.max())}, but the selector has seen data "
                f"to {show(seen[-1])} and cannot forecast from an earlier cutoff. Fit "
                "it only on the rows before those that you give to update_predict."
            )


def _is_within_update_predict() -> bool:
    """Tell whether the selector, or any wrapper around it, is to update and predict.

    A wrapper passes on only `update`, so nothing but the stack of calls shows this.
    """
    frames = traceback.walk_stack(None)
    return any(frame.f_code.co_name == "update_predict_single" for frame, _ in frames)
