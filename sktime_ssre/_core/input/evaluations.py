"""The tables of sktime's `evaluate`."""

from __future__ import annotations

import inspect
import re
from typing import Any

import numpy as np
import pandas as pd
from sktime.performance_metrics.forecasting import make_forecasting_scorer

from sktime_ssre._core.common import Array, show, warn
from sktime_ssre._core.input.candidates import by_candidate
from sktime_ssre._core.input.forecasts import offered_levels, read_forecast
from sktime_ssre._core.input.times import evenly_spaced
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.resolve import resolve
from sktime_ssre._core.scores.table import REFUSED, TABLE, key_of

_FORECAST_COLUMNS = {
    "point": "y_pred$",
    "quantiles": "y_pred_(quantiles|interval)",
    "distribution": "y_pred_proba",
}


def direction(name: str, scoring: Any) -> int:
    """Return 1 if lower values of a table's metric are better, and -1 if higher."""
    if scoring is None or isinstance(scoring, str):
        scoring = key_of(re.sub(r"_[\d\[].*", "", name))
        if scoring not in TABLE and scoring not in REFUSED:
            warn(
                f"The tables do not say whether lower values of {name} are better; "
                "that is assumed. Pass the metric itself as `scoring` to be sure."
            )
            return 1
    metric = resolve(scoring)
    if metric.sign == 0:
        raise ValueError(
            f"{name} is not a proper score. Run evaluate with return_data=True, and "
            f"the forecasts are judged by {metric.score.name}."
        )
    if metric.caveat:
        warn(
            f"{name} is not the mean of a proper score, and may favour a bad forecast."
        )
    return metric.sign


def checked_tables(evaluations: Any) -> dict[Any, pd.DataFrame]:
    """Return each candidate's table in time order, if they share their folds."""
    tables = {}
    for name, table in by_candidate(evaluations, "evaluations").items():
        if not isinstance(table, pd.DataFrame) or "cutoff" not in table:
            raise TypeError(
                f"The entry {name!r} is not a table from sktime's evaluate."
            )
        failed = np.flatnonzero(table["cutoff"].isna())
        if len(failed):
            raise ValueError(
                f"Candidate {name!r} failed in fold {failed[0]} of evaluate. Run it "
                "with "
                'error_score="raise" to see why.'
            )
        tables[name] = table.sort_values("cutoff")
    (first_name, first), *others = tables.items()
    for name, table in others:
        if table["cutoff"].tolist() != first["cutoff"].tolist():
            raise ValueError(
                f"The folds of {name!r} are not aligned with those of {first_name!r}: "
                "their cutoffs differ. Evaluate all candidates with the same splitter."
            )
    return tables


def score_column(table: pd.DataFrame, scoring: Any) -> str:
    """Return the name of the column that holds a metric's scores."""
    columns = [str(c) for c in table.columns if str(c).startswith("test_")]
    wanted = columns
    if isinstance(scoring, str) and {scoring, f"test_{scoring}"} & set(columns):
        wanted = ["test_" + scoring.removeprefix("test_")]
    elif scoring is not None:
        wrapped = inspect.isroutine(scoring)  # evaluate names these after its wrapper
        key = key_of(
            resolve(make_forecasting_scorer(scoring) if wrapped else scoring).name
        )
        wanted = [c for c in columns if key_of(c.removeprefix("test_")) == key]
    if len(wanted) != 1:
        raise ValueError(
            f"The tables hold the scores {columns}. Name one of them as `scoring`."
        )
    return wanted[0]


def stored_series(tables: dict[Any, pd.DataFrame]) -> tuple[pd.DataFrame, Array, Array]:
    """Return the series that the folds came from, their origins and their horizons."""
    (first_name, first), *others = tables.items()
    for name, table in others:
        for mine, theirs in zip(table["y_test"], first["y_test"], strict=True):
            if not mine.equals(theirs):
                raise ValueError(
                    f"The outcomes of {name!r} are not aligned with those of "
                    f"{first_name!r} at {show(mine.index[0])}. Evaluate all candidates "
                    "on the same data and horizon."
                )
    trains, cutoffs = list(first["y_train"]), list(first["cutoff"])
    news = [t[t.index > c] for t, c in zip(trains[1:], cutoffs, strict=False)]
    y = pd.DataFrame(pd.concat([trains[0], *news, *first["y_test"]]))
    y = y[~y.index.duplicated()]
    y = evenly_spaced(y, "y", getattr(trains[0].index, "freq", None))
    origins = y.index.get_indexer(cutoffs)
    tests = zip(first["y_test"], origins, strict=True)
    horizons = {tuple(y.index.get_indexer(test.index) - o) for test, o in tests}
    if len(horizons) > 1 or min(horizons)[0] < 1:
        raise ValueError("Every fold must have the same out-of-sample horizon.")
    return y, origins, np.array(horizons.pop())


def stored_forecasts(
    table: pd.DataFrame, name: Any, metric: Metric, y: pd.DataFrame
) -> Array:
    """Return a table's forecasts as (folds, parts, values)."""
    stored = table.filter(regex=_FORECAST_COLUMNS[metric.score.kind])
    if stored.empty:
        raise ValueError(
            f"The table of {name!r} holds no forecasts that {metric.score.name} can "
            "judge. Run evaluate with that kind of metric, or change `scoring`."
        )
    what, folds = f"The forecast of {name!r}", []
    for forecast, test in zip(stored.iloc[:, 0], table["y_test"], strict=True):
        shape = len(test), y.shape[1]
        values = read_forecast(forecast, metric.score, y.columns, shape, what)
        folds.append(values.reshape(-1, values.shape[-1]))
    return np.stack(folds)


def reproduces(
    table: pd.DataFrame, column: str, metric: Metric, y: Array, forecast: Array
) -> bool:
    """Tell whether the metric's defaults give a table's scores, or their squares."""
    if metric.own is not None or metric.score.kind == "distribution":
        return True
    with np.errstate(all="ignore"):
        mean = metric.score.losses(y, forecast[None])[0].mean(axis=1)
    if metric.caveat or not np.isfinite(mean).all():
        return True
    given = table[column].to_numpy(dtype=float)
    return any(np.allclose(given, v, rtol=1e-6, atol=0) for v in (mean, np.sqrt(mean)))


def stored_levels(table: pd.DataFrame) -> tuple[float, ...]:
    """Return the levels of any quantiles that a table holds."""
    return offered_levels(table.filter(regex=_FORECAST_COLUMNS["quantiles"]).iloc[0])


def stored_overlap(table: pd.DataFrame) -> int:
    """Return the most folds that wait for their last outcome at once, in any series."""

    def last_times(data: Any) -> pd.Series:
        times = pd.Series(data.index.get_level_values(-1))
        series = data.index.droplevel(-1) if data.index.nlevels > 1 else [0] * len(data)
        return times.groupby(list(series)).max()

    origins, ends = (
        pd.concat(map(last_times, table[c]), axis=1) for c in ("y_train", "y_test")
    )
    most = 1
    for key, own in origins.iterrows():
        made, due = pd.Index(own.dropna()), pd.Index(ends.loc[[key]].iloc[0].dropna())
        most = max(most, (made.searchsorted(due) - np.arange(len(due))).max())
    return int(most)
