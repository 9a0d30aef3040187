"""Comparisons of finished runs of sktime's `evaluate`."""

from __future__ import annotations

import inspect
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sktime.performance_metrics.forecasting import make_forecasting_scorer

from sktime_ssre._common import Array, warn
from sktime_ssre._comparison.batch import race_scores
from sktime_ssre._comparison.feed import conclude, unscorable
from sktime_ssre._comparison.inputs import (
    Outcomes,
    by_candidate,
    offered_levels,
    read_forecast,
)
from sktime_ssre._comparison.judge import Judge, UnscorableForecast
from sktime_ssre._comparison.options import Options
from sktime_ssre._comparison.race import Race
from sktime_ssre._comparison.result import SelectionResult
from sktime_ssre._comparison.windows import known_at, overlap_of, targets
from sktime_ssre._data import as_floats, evenly_spaced, show
from sktime_ssre._scores.metric import Metric, resolve
from sktime_ssre._scores.table import REFUSED, TABLE, key_of

_FORECAST_COLUMNS = {
    "point": "y_pred$",
    "quantiles": "y_pred_(quantiles|interval)",
    "distribution": "y_pred_proba",
}


def compare_evaluations(
    evaluations: Mapping[Any, pd.DataFrame],
    *,
    scoring: Any = None,
    horizon: int | None = None,
    weights: Any = None,
    **options: Any,
) -> SelectionResult:
    """Judge finished runs of sktime's ``evaluate``, without refitting.

    Run ``evaluate`` with ``return_data=True`` if you can. The forecasts are then scored
    as in the selector, with its guarantee. Otherwise only the scores are known, as in
    `compare_scores`. Use ``error_score="raise"`` too: when one of several metrics
    fails, ``evaluate`` otherwise copies another's score.

    Parameters
    ----------
    evaluations : dict of DataFrame
        The table of each candidate, all from the same data and splitter.
    scoring : str, metric or callable, optional
        What to judge by. By default, the tables' only metric.
    horizon : int, optional
        For tables without data, how many folds overlap: the longest horizon over the
        step length, rounded up. The default is 1. Tables with data tell it themselves.
    weights : array-like or Series, optional
        A nonnegative weight per fold, known at its cutoff.
    **options
        The decision options of `compare_forecasts`, from `evidence` to `support`, and
        for tables without data the `bound` of `compare_scores`.

    Returns
    -------
    SelectionResult
        Indexed by first target time, or by cutoff for tables without data.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.forecasting.model_evaluation import evaluate
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from sktime.split import ExpandingWindowSplitter
    >>> from sktime_ssre import compare_evaluations
    >>> y, cv = load_airline(), ExpandingWindowSplitter(initial_window=120)
    >>> tables = {
    ...     strategy: evaluate(NaiveForecaster(strategy), cv, y, return_data=True)
    ...     for strategy in ["mean", "last"]
    ... }
    >>> result = compare_evaluations(tables, scoring="absolute_error")
    >>> result.best_name, result.decided, result.guarantee
    ('last', True, 'exact')
    """
    tables = _checked_tables(evaluations)
    first = next(iter(tables.values()))
    bound = options.pop("bound", None)
    if bound is None and all("y_test" in table for table in tables.values()):
        result = _from_forecasts(tables, scoring, weights, options)
        if result is not None:
            return result
    column = _score_column(first, scoring)
    name = column.removeprefix("test_")
    sign = _direction(name, scoring)
    for candidate, table in tables.items():
        if column not in table:
            raise ValueError(f"The table of {candidate!r} has no column {column!r}.")
    index = pd.Index(first["cutoff"])
    scores = {
        candidate: sign * t[column].set_axis(index) for candidate, t in tables.items()
    }
    folds = 1 if horizon is None else horizon
    label = name if sign > 0 else f"minus {name}"
    return race_scores(scores, label, bound, folds, weights, options)


def _direction(name: str, scoring: Any) -> int:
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


def _checked_tables(evaluations: Any) -> dict[Any, pd.DataFrame]:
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


def _score_column(table: pd.DataFrame, scoring: Any) -> str:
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


def _from_forecasts(
    tables: dict[Any, pd.DataFrame], scoring: Any, weights: Any, options: dict[str, Any]
) -> SelectionResult | None:
    """Score the stored forecasts; None if the tables' metric cannot be rebuilt."""
    first = next(iter(tables.values()))
    if isinstance(first["y_test"].iloc[0].index, pd.MultiIndex):
        return None
    y, origins, horizons = _series(tables)
    values = as_floats(y, "y")
    column = None
    if scoring is None or (isinstance(scoring, str) and scoring in first):
        column = _score_column(first, scoring)
        scoring = column.removeprefix("test_")
        if key_of(scoring) not in TABLE:
            return None
    stored = first.filter(regex=_FORECAST_COLUMNS["quantiles"]).iloc[0]
    metric = resolve(scoring, offered_levels(stored))
    forecasts = [_forecasts(t, name, metric, y) for name, t in tables.items()]
    outcomes = targets(values, origins, horizons)
    if column is not None and not _reproduces(
        first, column, metric, outcomes, forecasts[0]
    ):
        raise ValueError(
            f"{column} was computed with settings other than the metric's defaults, "
            "which the tables do not record. Pass the metric as `scoring`."
        )

    metric.announce()
    chosen = Options.from_keywords(options).checked(list(tables))
    part_weights = metric.variable_weights(values[: origins[0] + 1], y.shape[1])
    judge = Judge(metric.score, chosen, np.tile(part_weights, len(horizons)))
    race = Race(list(tables), chosen, overlap_of(origins, horizons[-1]))
    times, last_times = y.index[origins + horizons[0]], y.index[origins + horizons[-1]]
    rows = np.unique(origins[:, None] + horizons)
    judge.check_outcomes(values[rows], y.index[rows].__getitem__)
    known = known_at(values, origins, horizons) if judge.needs_history else None
    step_weights = Outcomes(pd.Series(0.0, index=times)).weights(weights)
    try:
        judge.feed(race, outcomes, forecasts, known, step_weights)
    except UnscorableForecast as fault:
        raise unscorable(fault, race, times[race.n_steps]) from None
    described = metric.score.name, metric.score.functional
    notes = [metric.caveat] if metric.caveat else []
    return conclude(race, judge.guarantee(race), described, times, last_times, notes)


def _series(tables: dict[Any, pd.DataFrame]) -> tuple[pd.DataFrame, Array, Array]:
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


def _forecasts(
    table: pd.DataFrame, name: Any, metric: Metric, y: pd.DataFrame
) -> Array:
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


def _reproduces(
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
