"""Read the tables that sktime's `evaluate` returns.

A table has a row per fold, with its "cutoff" and a "test_<metric>" column per metric.
Under `return_data=True`, each row also stores the fold's "y_train", "y_test" and
forecasts.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from sktime.performance_metrics.forecasting import make_forecasting_scorer

from sktime_ssre._core.common import Array, SeriesOrFrame, show, warn
from sktime_ssre._core.input.candidates import by_candidate, describe_forecast
from sktime_ssre._core.input.forecasts import offered_levels, read_forecast
from sktime_ssre._core.input.time_index import evenly_spaced
from sktime_ssre._core.scores.known_metrics import KNOWN_METRICS, REFUSED, metric_key
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.resolve import resolve_for_folds

#: For each kind of score, the pattern of the column that stores its forecasts.
_FORECAST_COLUMNS = {
    "point": "y_pred$",
    "quantiles": "y_pred_(quantiles|interval)",
    "distribution": "y_pred_proba",
}
#: The levels or coverage that `evaluate` appends to a metric's name, as in "_0.9".
_METRIC_SETTINGS = r"_[\d\[].*"


class StoredSeries(NamedTuple):
    """The series that was evaluated, and where its folds lie."""

    #: Of shape (n_rows, n_variables), with NaN in the rows that no fold stores.
    y: pd.DataFrame
    #: Each fold's origin, as a row of `y`; (n_folds,).
    origins: Array
    #: The horizons that all folds share; (n_horizons,).
    horizons: Array


def checked_tables(evaluations: object) -> dict[Hashable, pd.DataFrame]:
    """Return each candidate's table, sorted by cutoff.

    Raises
    ------
    TypeError
        If an entry is not a table from `evaluate`.
    ValueError
        If a candidate failed in a fold, or if the candidates' cutoffs differ.
    """
    tables = {}
    for name, table in by_candidate(evaluations, "evaluations").items():
        if not isinstance(table, pd.DataFrame) or "cutoff" not in table:
            raise TypeError(
                f"The entry {name!r} is not a table from sktime's evaluate."
            )
        failed_folds = np.flatnonzero(table["cutoff"].isna())
        if len(failed_folds):
            raise ValueError(
                f"Candidate {name!r} failed in fold {failed_folds[0]} of evaluate. Run "
                'it with error_score="raise" to see why.'
            )
        if table["cutoff"].duplicated().any():
            raise ValueError(
                f"The table of {name!r} repeats its cutoffs, as evaluate does for each "
                "group of series under cv_global. To make one step of each cutoff, "
                "with its groups weighed equally, pass each table as "
                'table.groupby("cutoff", as_index=False).mean(numeric_only=True)'
            )
        tables[name] = table.sort_values("cutoff")

    first_name, *other_names = tables
    cutoffs = tables[first_name]["cutoff"].tolist()
    for name in other_names:
        if tables[name]["cutoff"].tolist() != cutoffs:
            raise ValueError(
                f"The folds of {name!r} are not aligned with those of {first_name!r}: "
                "their cutoffs differ. Evaluate all candidates with the same splitter."
            )
    return tables


def score_column(table: pd.DataFrame, scoring: object) -> str:
    """Return the name of the one column that holds the scores of `scoring`.

    `scoring` is a metric, its name, a column's name, or None for the only metric.
    """
    score_columns = [str(name) for name in table if str(name).startswith("test_")]
    if scoring is None:
        matches = score_columns
    elif isinstance(scoring, str) and {scoring, f"test_{scoring}"} & set(score_columns):
        matches = ["test_" + scoring.removeprefix("test_")]
    else:
        if inspect.isroutine(scoring):
            # evaluate wraps a function, and names the column after the wrapper.
            scoring = make_forecasting_scorer(scoring)
        wanted_key = metric_key(resolve_for_folds(scoring).report.name)
        matches = [
            name
            for name in score_columns
            if metric_key(name.removeprefix("test_")) == wanted_key
        ]
    if len(matches) != 1:
        raise ValueError(
            f"The tables hold the scores {score_columns}. Name one of them as "
            "`scoring`."
        )
    return matches[0]


def metric_sign(metric_name: str, scoring: object) -> int:
    """Return 1 if lower values of a table's metric are better, and -1 if higher.

    Unless `scoring` is the metric itself, the metric is looked up by `metric_name`.
    One for which neither direction is better, such as a bias, raises a ValueError.
    """
    if scoring is None or isinstance(scoring, str):
        scoring = metric_key(re.sub(_METRIC_SETTINGS, "", metric_name))
        if scoring not in KNOWN_METRICS and scoring not in REFUSED:
            warn(
                f"The tables do not say whether lower values of {metric_name} are "
                "better; that is assumed. Pass the metric itself as `scoring` to be "
                "sure."
            )
            return 1
    metric = resolve_for_folds(scoring)
    if metric.report.sign == 0:
        raise ValueError(
            f"{metric_name} is not a proper score. Run evaluate with return_data=True, "
            f"and the forecasts are judged by {metric.score.name}."
        )
    if metric.caveat and not metric.is_raced_by_fold:
        warn(
            f"{metric_name} is not the mean of a proper score, and may favour a bad "
            "forecast."
        )
    return metric.report.sign


def stored_series(tables: Mapping[Hashable, pd.DataFrame]) -> StoredSeries:
    """Rebuild the evaluated series from the data that the folds store.

    A ValueError is raised unless all candidates have the same outcomes, and all folds
    the same horizons of 1 or more.
    """
    _check_same_outcomes(tables)
    table = next(iter(tables.values()))
    y = _join_folds(table)
    origins = y.index.get_indexer(list(table["cutoff"]))
    distinct_horizons = {
        tuple(y.index.get_indexer(y_test.index) - origin)
        for y_test, origin in zip(table["y_test"], origins, strict=True)
    }
    horizons = min(distinct_horizons)
    if len(distinct_horizons) > 1 or horizons[0] < 1:
        raise ValueError("Every fold must have the same out-of-sample horizon.")
    return StoredSeries(y, origins, np.array(horizons))


def stored_forecasts(
    table: pd.DataFrame, name: Hashable, metric: Metric, y: pd.DataFrame
) -> Array:
    """Return a candidate's stored forecasts as `(n_folds, n_parts, n_values)`."""
    score = metric.score
    forecast_columns = table.filter(regex=_FORECAST_COLUMNS[score.kind])
    if forecast_columns.empty:
        raise ValueError(
            f"The table of {name!r} holds no forecasts that {score.name} can "
            "judge. Run evaluate with that kind of metric, or change `scoring`."
        )
    what = describe_forecast(name)
    forecasts = forecast_columns.iloc[:, 0]
    folds = []
    for forecast, y_test in zip(forecasts, table["y_test"], strict=True):
        y_shape = (len(y_test), y.shape[1])
        values = read_forecast(forecast, score, y.columns, y_shape, what)
        folds.append(values.reshape(-1, values.shape[-1]))
    return np.stack(folds)


def stored_levels(table: pd.DataFrame) -> tuple[float, ...]:
    """Return the levels of any quantiles or intervals that a table stores."""
    quantile_columns = table.filter(regex=_FORECAST_COLUMNS["quantiles"])
    return offered_levels(quantile_columns.iloc[0])


def stored_overlap(table: pd.DataFrame) -> int:
    """Return the most folds that wait for their last outcome at once, in any series."""
    # Both frames have a row per series and a column per fold.
    cutoffs = pd.concat(map(_last_times, table["y_train"]), axis=1)
    last_targets = pd.concat(map(_last_times, table["y_test"]), axis=1)
    overlap = 1
    for key, cutoff_by_fold in cutoffs.iterrows():
        series_cutoffs = pd.Index(cutoff_by_fold.dropna())
        series_targets = pd.Index(last_targets.loc[[key]].iloc[0].dropna())
        # Just before each fold's last outcome, so many folds have begun and ended.
        n_begun = series_cutoffs.searchsorted(series_targets)
        n_ended = np.arange(len(series_targets))
        overlap = max(overlap, (n_begun - n_ended).max())
    return int(overlap)


def defaults_reproduce_scores(
    table: pd.DataFrame, column: str, metric: Metric, y: Array, forecast: Array
) -> bool:
    """Tell whether a metric with its default settings gives a table's scores.

    A table records only the metric's name, so this is how other settings are noticed.
    A root of the mean score counts as a match, since it ranks forecasts alike. Where
    the scores cannot be recomputed, the answer is True.

    Parameters
    ----------
    table : DataFrame
        One candidate's table.
    column : str
        The column of its scores.
    metric : Metric
        The metric that the column's name stands for.
    y : ndarray of shape (n_folds, n_parts)
        The outcomes.
    forecast : ndarray of shape (n_folds, n_parts, n_values)
        The candidate's forecasts.
    """
    if not metric.report.follows_from_scores or metric.score.kind == "distribution":
        return True
    with np.errstate(all="ignore"):
        fold_means = metric.score.losses(y, forecast[None])[0].mean(axis=1)
    if metric.caveat or not np.isfinite(fold_means).all():
        return True
    table_scores = table[column].to_numpy(dtype=float)
    return any(
        np.allclose(table_scores, recomputed, rtol=1e-6, atol=0)
        for recomputed in (fold_means, np.sqrt(fold_means))
    )


def _check_same_outcomes(tables: Mapping[Hashable, pd.DataFrame]) -> None:
    """Refuse candidates that were evaluated on different outcomes."""
    first_name, *other_names = tables
    first_outcomes = tables[first_name]["y_test"]
    for name in other_names:
        outcomes = tables[name]["y_test"]
        for y_test, first_y_test in zip(outcomes, first_outcomes, strict=True):
            if not y_test.equals(first_y_test):
                raise ValueError(
                    f"The outcomes of {name!r} are not aligned with those of "
                    f"{first_name!r} at {show(y_test.index[0])}. Evaluate all "
                    "candidates on the same data and horizon."
                )


def _join_folds(table: pd.DataFrame) -> pd.DataFrame:
    """Return all the observations that a table's folds store, on a regular index."""
    windows = list(table["y_train"])
    previous_cutoffs = list(table["cutoff"])[:-1]
    # Training windows mostly repeat each other, so only their new rows are joined.
    new_rows = [
        window[window.index > previous_cutoff]
        for window, previous_cutoff in zip(windows[1:], previous_cutoffs, strict=True)
    ]
    y = pd.DataFrame(pd.concat([windows[0], *new_rows, *table["y_test"]]))
    y = y[~y.index.duplicated()]
    return evenly_spaced(y, "y", freq=getattr(windows[0].index, "freq", None))


def _last_times(data: SeriesOrFrame) -> pd.Series:
    """Return the last time of each series in a fold's data, by the series' key."""
    times = pd.Series(data.index.get_level_values(-1))
    is_panel = data.index.nlevels > 1
    series_keys = list(data.index.droplevel(-1)) if is_panel else [0] * len(data)
    return times.groupby(series_keys).max()
