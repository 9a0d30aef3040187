"""Comparisons of forecasts or scores that are already made."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._common import Array, check_count
from sktime_ssre._comparison.feed import Feed, conclude
from sktime_ssre._comparison.inputs import Outcomes, by_candidate, offered_levels
from sktime_ssre._comparison.judge import chunk_size, guarantee
from sktime_ssre._comparison.options import Options
from sktime_ssre._comparison.race import Race, Steps
from sktime_ssre._comparison.result import SelectionResult
from sktime_ssre._data import show
from sktime_ssre._evidence.base import WARM_UP
from sktime_ssre._scores.metric import resolve


def compare_forecasts(
    y: Any,
    forecasts: Any,
    *,
    y_train: Any = None,
    horizon: int = 1,
    scoring: Any = None,
    weights: Any = None,
    evidence: str = "calibrated",
    omega: float | Sequence[float] | str | None = None,
    beta: float | tuple[float, float] = 0.1,
    benchmark: Any = None,
    min_steps: int = 1,
    stop_early: bool = True,
    tolerance: float = 0.0,
    simultaneous: bool = False,
    dependence: str = "auto",
    support: tuple[float, float] | None = None,
) -> SelectionResult:
    """Find the best of several forecasts of the same outcomes.

    Parameters
    ----------
    y : array-like, Series or DataFrame
        The outcomes: a row per step and a column per variable. A missing outcome is a
        step with no bet.
    forecasts : DataFrame or dict
        An entry per candidate, with the rows of `y`. An entry holds point forecasts,
        one of sktime's quantile or interval frames, or an skpro distribution. Under a
        one-level pinball score, a plain column is that quantile.
    y_train : array-like, optional
        The observations just before `y`. Scores such as squared error take their scale
        from them; without them, the first 20 steps only set the scale.
    horizon : int, default=1
        How many rows ahead each forecast was made.
    scoring : str, metric or callable, default="squared_error"
        "squared_error", "absolute_error", "interval_score", "crps" or "log_score"; an
        sktime, skpro or scikit-learn metric, or its name; an `IntervalScore`; or a
        loss function of ``(y_true, y_pred)``.
    weights : array-like or Series, optional
        A nonnegative weight per step, which must have been known when the forecast was
        made. Ones and zeros ask which forecast is better under a condition.
    evidence : {"calibrated", "score_ratio", "rank_average"}, default="calibrated"
        The rule that turns score differences into e-values. The last two are the
        paper's, whose validity depends on the units of `y`.
    omega : float, sequence of float or "auto", optional
        The learning rates of the paper's rules: by default 1 for "score_ratio" and
        (1/4, 1/2, 1) for "rank_average". With "auto", the first 20 steps set them and
        carry no bet.
    beta : float or pair of float, default=0.1
        The risk. A candidate is dropped at an e-value of ``(1 - beta) / beta``, so a
        best one is dropped with chance at most ``beta / (1 - beta)``. For two
        candidates, a pair gives the risks of wrongly choosing the first and the second.
    benchmark : str, optional
        The candidate that is chosen unless it is dropped.
    min_steps : int, default=1
        No decision is made before this step.
    stop_early : bool, default=True
        If False, score every candidate on all steps, choose the lowest mean score, and
        judge by the last step's evidence.
    tolerance : float, default=0.0
        Drop a candidate once it is shown not to beat the others by this share of the
        score, so that near ties end.
    simultaneous : bool, default=False
        Make the risk cover all tied-best candidates at once, not each alone.
    dependence : {"auto", "none"}, default="auto"
        Whether to temper the evidence when score differences are autocorrelated.
    support : pair of float, optional
        Known limits of `y`, such as ``(0, 1)``. They make the guarantee exact.

    Returns
    -------
    SelectionResult

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime_ssre import compare_forecasts
    >>> y = load_airline()
    >>> forecasts = {"last month": y.shift(1)[36:], "two years ago": y.shift(24)[36:]}
    >>> result = compare_forecasts(y[36:], forecasts, y_train=y[:36])
    >>> result.best_name, result.decided
    ('last month', True)
    """
    entries = by_candidate(forecasts, "forecasts")
    options = Options(
        evidence,
        omega,
        beta,
        benchmark,
        min_steps,
        stop_early,
        tolerance,
        simultaneous,
        dependence,
        support,
    ).checked(list(entries))
    metric = resolve(scoring, offered_levels(entries.values())).announce()
    outcomes = Outcomes(y, entries.values())
    arrays = {
        place: outcomes.forecast(forecast, metric.score, name)
        for place, (name, forecast) in enumerate(entries.items())
    }
    train = _training_data(y_train, outcomes)
    feed = Feed(
        list(entries), metric, options, train, horizon, outcomes.values.shape[1]
    )
    feed.extend(outcomes.values, arrays, outcomes.weights(weights), outcomes.index)
    return feed.result(outcomes.index, check_omega=True)


def _training_data(y_train: Any, outcomes: Outcomes) -> Array | None:
    if y_train is None or len(y_train) == 0:
        return None
    if isinstance(y_train, pd.DataFrame) and outcomes.values.shape[1] > 1:
        named = outcomes.columns is not None and set(y_train) == set(outcomes.columns)
        y_train = y_train[outcomes.columns] if named else y_train
    train, first = Outcomes(y_train, what="y_train"), outcomes.index[0]
    dated = isinstance(train.index, pd.PeriodIndex | pd.DatetimeIndex)
    if dated and train.index.dtype == outcomes.index.dtype and train.index[-1] >= first:
        raise ValueError(
            f"y_train runs to {show(train.index[-1])}, but y starts at {show(first)}. "
            "Pass only the observations before y."
        )
    return train.values


def compare_scores(
    scores: Any,
    *,
    bound: Any = None,
    horizon: int = 1,
    weights: Any = None,
    **options: Any,
) -> SelectionResult:
    """Find the best of several candidates from their scores alone.

    Prefer `compare_forecasts` where the forecasts are at hand. Scores do not tell how
    large a loss could have been, so without `bound` the guarantee is approximate, and
    fails for losses that are rare and large.

    Parameters
    ----------
    scores : DataFrame or dict
        An entry per candidate and a row per step; lower is better. A row that is all
        NaN is a step with no bet.
    bound : float or array-like, optional
        The most by which two scores of a step could differ, known before its outcome.
        It makes the guarantee exact. Without it, the first 20 steps only set the scale.
    horizon : int, default=1
        How many rows ahead each forecast was made.
    weights : array-like or Series, optional
        A nonnegative weight per step, known when the forecast was made.
    **options
        The decision options of `compare_forecasts`, from `evidence` to `dependence`.

    Returns
    -------
    SelectionResult

    Examples
    --------
    >>> from sktime_ssre import compare_scores
    >>> result = compare_scores({"a": [0.9, 0.7] * 10, "b": [0.1, 0.2] * 10}, bound=1)
    >>> result.best_name, result.decided, result.guarantee
    ('b', True, 'exact')
    """
    return race_scores(scores, "the scores given", bound, horizon, weights, options)


def race_scores(
    scores: Any,
    label: str,
    bound: Any,
    horizon: int,
    weights: Any,
    options: dict[str, Any],
) -> SelectionResult:
    """Run `compare_scores`, calling the score by `label`."""
    if options.get("support") is not None:
        raise ValueError("support limits outcomes. With scores alone, pass `bound`.")
    check_count("horizon", horizon)
    entries = by_candidate(scores, "scores")
    names = list(entries)
    chosen = Options.from_keywords(options).checked(names)
    rows = Outcomes(entries[names[0]], entries.values(), f"The score of {names[0]!r}")
    table = np.stack(
        [rows.per_step(s, f"The score of {n!r}") for n, s in entries.items()]
    )
    missing = np.isnan(table).all(axis=0)
    for bad, fault in (
        (~np.isfinite(table) & ~missing, "Fill it in, or make the whole row NaN"),
        ((table < 0) & bool(chosen.tolerance), "tolerance needs nonnegative scores"),
    ):
        if bad.any():
            step, place = np.argwhere(bad.T)[0]
            raise ValueError(
                f"The score of {names[place]!r} is {table[place, step]:g} at "
                f"{show(rows.index[step])}. {fault}."
            )
    weight = np.where(missing, 0, rows.weights(weights))
    limit = None if bound is None else _checked_bound(bound, table, rows)

    race = Race(names, chosen, int(horizon))
    idle = np.cumsum(weight > 0) <= WARM_UP
    while race.n_steps < len(weight) and not race.finished:
        n_pairs = len(race.pairs[0])
        chunk = slice(race.n_steps, race.n_steps + chunk_size(n_pairs))
        steps = Steps(table[race.racing, chunk], weight[chunk], idle=idle[chunk])
        if limit is not None:
            stakes = np.tile((1 - chosen.tolerance) * limit[chunk], (n_pairs, 1))
            steps = steps._replace(stakes=stakes, idle=None)
        race.advance(steps)
    kind = guarantee(chosen, race.overlap, exact=True, blind=limit is None)
    return conclude(race, kind, (label, None), rows.index)


def _checked_bound(bound: Any, table: Array, rows: Outcomes) -> Array:
    limit, spread = rows.per_step(bound, "bound"), np.ptp(table, axis=0)
    slack = 1e-12 * np.abs(table).max(axis=0)
    broken = ~(np.isfinite(limit) & (spread <= limit + slack)) & ~np.isnan(spread)
    if broken.any():
        step = broken.argmax()
        raise ValueError(
            f"The scores differ by {spread[step]:g} at {show(rows.index[step])}, but "
            f"bound is {limit[step]:g}. Pass a finite bound that holds for any outcome."
        )
    return limit
