"""What is known of how sktime's estimators treat a datetime index.

`stamps` uses these facts to choose the form of the index that a forecaster is given.
"""

from __future__ import annotations

import re

import pandas as pd
from sktime.base import BaseEstimator

from sktime_ssre._core.backtest.candidates.models import sktime_name

#: These raise an error on time stamps with a time zone.
REFUSE_TIME_ZONES = {"Prophet", "ProphetPiecewiseLinearTrendForecaster"}

#: These miscount the season on time stamps at uneven distances, such as months.
DESEASONALISERS = {"ConditionalDeseasonalizer", "Deseasonalizer", "ThetaForecaster"}

REDUCTIONS = {
    "DirectTabularRegressionForecaster",
    "RecursiveTabularRegressionForecaster",
}

#: These miscount the rows, or raise an error, when the clocks change.
BROKEN_BY_CLOCK_CHANGES = {
    *DESEASONALISERS,
    *REDUCTIONS,
    "AutoETS",
    "AutoREG",
    "ConformalIntervals",
    "Differencer",
    "ExponentialSmoothing",
    "NaiveForecaster",
    "SARIMAX",
    "STLForecaster",
    "StatsModelsARIMA",
    "UnobservedComponents",
    "_GeneralisedStatsForecastAdapter",
}

#: These fit a trend against days on time stamps, and against rows on any other index.
TRENDS = {"Detrender", "PolynomialTrendForecaster", "TrendForecaster"}

#: Classes that never read the calendar themselves, though their components may.
_IGNORE_CALENDAR = {
    *BROKEN_BY_CLOCK_CHANGES,
    *TRENDS,
    # Pipelines, ensembles, searches and other wrappers
    "AutoEnsembleForecaster",
    "ColumnEnsembleForecaster",
    "EnsembleForecaster",
    "FeatureUnion",
    "FhPlexForecaster",
    "ForecastingGridSearchCV",
    "ForecastingPipeline",
    "ForecastingRandomizedSearchCV",
    "MultiplexForecaster",
    "MultiplexTransformer",
    "NaiveVariance",
    "OptionalPassthrough",
    "StackingForecaster",
    "TransformedTargetForecaster",
    "TransformerPipeline",
    # Hierarchies
    "Aggregator",
    "BottomUpReconciler",
    "MiddleOutReconciler",
    "OptimalReconciler",
    "Reconciler",
    "ReconcilerForecaster",
    "TopdownReconciler",
    # Transformers
    "BoxCoxTransformer",
    "ColumnSelect",
    "ExponentTransformer",
    "HampelFilter",
    "Id",
    "Imputer",
    "LogTransformer",
    "SqrtTransformer",
    "TabularToSeriesAdaptor",
    "WindowSummarizer",
    "YtoX",
    # Forecasters
    "ARIMA",
    "AutoARIMA",
    "Croston",
    "DirRecTabularRegressionForecaster",
    "MultioutputTabularRegressionForecaster",
    "StatsForecastAutoARIMA",
    "StatsForecastAutoCES",
    "StatsForecastAutoETS",
    "StatsForecastAutoTheta",
    "StatsForecastMSTL",
    "VAR",
    "YfromX",
}


def may_read_calendar(estimator: BaseEstimator) -> bool:
    """Tell whether an estimator may depend on the dates, as any unknown class may."""
    return sktime_name(estimator) not in _IGNORE_CALENDAR


def infers_seasonal_period(estimator: BaseEstimator) -> bool:
    """Tell whether statsmodels would take a season's length from the frequency."""
    name = sktime_name(estimator)
    if name == "UnobservedComponents":
        return bool(estimator.cycle) and estimator.cycle_period_bounds is None
    if name == "ExponentialSmoothing":
        return bool(estimator.seasonal) and estimator.sp is None
    if name == "AutoREG":
        return bool(estimator.seasonal) and estimator.period is None
    return False


def reads_only_periods(estimator: BaseEstimator, index: pd.DatetimeIndex) -> bool:
    """Tell whether an estimator is known to read no more than each stamp's period.

    Such an estimator makes the same features of March 2020 as of 31 March 2020.
    """
    name = sktime_name(estimator)
    if name == "FourierFeatures":
        return estimator.freq is None
    if name != "DateTimeFeatures" or not index.freqstr.startswith("M"):
        return False
    features = estimator.manual_selection
    if features:
        return all(re.match("month_|quarter_|year$", feature) for feature in features)
    return estimator.ts_freq in ("M", "Q", "Y")
