"""Where sktime will not do what a candidate says, and why a forecast may be lacking."""

from __future__ import annotations

from contextlib import suppress

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.batched.recipe import NotBatched, recipe_of
from sktime_ssre._core.backtest.batched.transformers import CALENDARS
from sktime_ssre._core.backtest.candidates.locality import pools_globally, reconciles
from sktime_ssre._core.backtest.candidates.models import (
    components_of,
    sktime_name,
    uses_X,
)
from sktime_ssre._core.common import SeriesOrFrame, is_number, show


def is_direct_and_global(forecaster: BaseForecaster) -> bool:
    """Tell whether it holds a reduction that sktime 1.3 trains on the wrong rows."""
    return any(
        sktime_name(each) == "DirectTabularRegressionForecaster"
        and each.pooling == "global"
        for each in components_of(forecaster)
    )


def has_calendar_in_X(forecaster: BaseForecaster) -> bool:
    """Tell whether it has calendar features that sktime skips if there is no X."""
    return any(
        sktime_name(pipeline) == "ForecastingPipeline"
        and pipeline.steps_[0][1].get_tag("requires_X", False, raise_error=False)
        and any(
            sktime_name(step) in CALENDARS
            for step in components_of(pipeline.steps_[:-1])
        )
        for pipeline in components_of(forecaster)
    )


def shares_fourier_terms(forecaster: BaseForecaster) -> bool:
    """Tell whether it pools terms whose phase counts from each series' start."""
    return pools_globally(forecaster) and any(
        sktime_name(each) == "FourierFeatures" and any(map(is_number, each.sp_list))
        for each in components_of(forecaster)
    )


TRAITS = is_direct_and_global, has_calendar_in_X, shares_fourier_terms, reconciles


def gap_in_y(forecaster: BaseForecaster, y: SeriesOrFrame, is_fit: bool) -> str | None:
    """Name the first missing value that a fit would meet, or a forecast's last one."""
    if not is_fit:
        with suppress(NotBatched):
            y = y.iloc[-recipe_of(forecaster).n_rows_needed :]
    gaps = y.index[pd.DataFrame(y).isna().any(axis=1)]
    if len(gaps) == 0:
        return None
    return f"y has no value at {_place_of(gaps[:1] if is_fit else gaps[-1:])}"


def gap_in_X(forecaster: BaseForecaster, X: pd.DataFrame | None) -> str | None:
    """Name the first missing value of an X that the forecaster reads."""
    if X is None or not uses_X(forecaster) or not X.isna().any(axis=None):
        return None
    name = X.columns[X.isna().any()][0]
    return f"X has no value of {name!r} at {_place_of(X.index[X[name].isna()][:1])}"


def _place_of(label: pd.Index) -> str:
    time = show(label.get_level_values(-1)[0])
    if label.nlevels == 1:
        return time
    return f"{time} in series {label.droplevel(-1).tolist()[0]!r}"
