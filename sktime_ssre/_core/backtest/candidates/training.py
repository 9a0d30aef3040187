"""Which rows a candidate is trained on. Folds, final fits and updates all ask here."""

from __future__ import annotations

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.candidates.locality import is_local, reconciles
from sktime_ssre._core.backtest.candidates.models import uses_X
from sktime_ssre._core.backtest.data.pools import Dataset, Pool
from sktime_ssre._core.backtest.data.series import Members
from sktime_ssre._core.common import SeriesOrFrame, show


def training_series(
    forecaster: BaseForecaster,
    data: Dataset,
    start: int,
    origin: int,
    to_forecast: Members,
) -> Members:
    """Return the series whose rows from `start` to `origin` a candidate is trained on.

    A global forecaster gets every series that has any such row, however few they are,
    and even if it has ended or is not forecast. A local one would learn nothing from
    the others, so it gets only those that it is to forecast. A reconciler gets those
    that have not ended, since its totals are to be of them.
    """
    if not isinstance(data, Pool) or is_local(forecaster):
        return to_forecast
    first_needed = origin if reconciles(forecaster) else start
    has_rows = (data.first_rows <= origin) & (data.last_rows >= first_needed)
    return tuple(np.flatnonzero(has_rows).tolist())


def training_data(
    forecaster: BaseForecaster, data: Dataset, start: int, end: int, members: Members
) -> tuple[SeriesOrFrame, pd.DataFrame | None]:
    """Return some series' y from `start` to `end`, and X if the forecaster uses it."""
    y, X = data.rows(start, end, members)
    return y, (X if uses_X(forecaster) else None)


def note_on_ragged_panel(
    forecaster: BaseForecaster, data: Dataset, start: int, origin: int
) -> str | None:
    """Name a series that may be why a global forecaster failed, and say what to do."""
    members = list(training_series(forecaster, data, start, origin, to_forecast=()))
    if not members:
        return None
    first_rows = np.maximum(data.first_rows[members], start)
    last_rows = np.minimum(data.last_rows[members], origin)
    shortest = (last_rows - first_rows).argmin()
    if (first_rows[shortest], last_rows[shortest]) == (start, origin):
        return None
    key = data.keys[members[shortest]]
    first, last = data.index[first_rows[shortest]], data.index[last_rows[shortest]]
    return (
        f"It may learn across series, so it was given all of them, though {key!r} runs "
        f"only from {show(first)} to {show(last)}. If it needs series of equal length, "
        "cut y to their common span."
    )
