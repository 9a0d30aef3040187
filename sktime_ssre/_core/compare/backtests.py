"""Comparisons of backtests that are stored in a long table."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from sktime_ssre._core.common import check_choice, check_count, warn
from sktime_ssre._core.decision.grouped import Grouped
from sktime_ssre._core.decision.options import Options
from sktime_ssre._core.decision.table import Table
from sktime_ssre._core.evidence import RULES
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.input.tables.layout import Layout
from sktime_ssre._core.input.tables.read import Backtests
from sktime_ssre._core.results.grouped import GroupedResult
from sktime_ssre._core.results.result import SelectionResult, checked_result

_INDEPENDENT = (
    "Each series is one step, taken in a fixed shuffled order. That assumes that the "
    "series' errors are independent; a shock that they share makes the risk higher "
    "than stated. The evidence is about this window, not others."
)
_FEW_FOLDS = (
    "The series are pooled, so each cutoff is one step, and so few can rarely settle "
    'anything. If the series are independent, steps="series" takes each as a step.'
)
_SHORT_PAST = "No bet is made while any series has under 20 observations. Pass y_train."
_OMEGA = (
    "The stated risk of the paper's rules may not hold, since omega depends on each "
    "group's units. A group's own result checks it, or use the default evidence."
)


def compare_backtests(
    table: Any,
    *,
    by: Any = None,
    scoring: Any = None,
    outcomes: Any = None,
    y_train: Any = None,
    models: Any = None,
    steps: str = "time",
    series: Any = None,
    time: Any = None,
    cutoff: Any = None,
    horizon: Any = None,
    gap: int | None = None,
    y: Any = None,
    model: Any = None,
    value: Any = None,
    quantile: Any = None,
    member: Any = None,
    weights: Any = None,
    **options: Any,
) -> SelectionResult | GroupedResult:
    """Find the best model in a long table of backtests, overall or in each group.

    The output of statsforecast's and Prophet's ``cross_validation``, of skforecast's
    backtests and of forecast hubs is read as it is. Keywords name the columns of any
    other layout. Horizons and overlap come from the cutoffs, and the order of the rows
    never matters. Series are pooled, with a step per cutoff.

    Parameters
    ----------
    table : DataFrame, or dict of DataFrame
        Of pandas, polars or pyarrow, with a column or a row per model; or a table per
        model, by name. A model may lack some forecasts.
    by : str or list of str, optional
        Compare within each group of these columns. "series" and "horizon" always work.
    scoring : str, metric or callable, optional
        "squared_error", "absolute_error", "mase", "interval_score", "wis", "crps" or
        "qlike"; an sktime or scikit-learn metric, or its name; an `IntervalScore`; or a
        loss function of ``(y_true, y_pred)``. By default squared error; for a hub, or
        without point forecasts, "wis" for quantiles and "crps" for ensemble members.
    outcomes : DataFrame or Series, optional
        The observations, if the table lacks them: a long table, a Series by time, or a
        frame with a column per series. Those before the cutoffs serve as `y_train`.
    y_train : DataFrame or Series, optional
        Earlier observations, in the same forms. Scaled metrics such as MASE need them,
        and under squared error they spare a warm-up of 20 steps. A forecast is only
        ever judged with the observations up to its own cutoff.
    models : list, optional
        The candidates. By default, every model or every other column.
    steps : {"time", "series"}, default="time"
        "series" takes each series as a step, for one hold-out window over many. It
        assumes that their errors are independent.
    series : str or list of str, optional
        The columns that name a series: by default ``unique_id``, or a hub's task.
    time : str, optional
        The column of the time that is forecast: by default ``ds``, or a hub's.
    cutoff : str, optional
        The column of the last time known: by default ``cutoff``, or a hub's.
    horizon : int or str, optional
        Without a cutoff: how many steps ahead the forecasts are, or that column.
    gap : int, optional
        For a table with skforecast's ``fold`` instead of a cutoff, its ``gap``.
    y : str, optional
        The column of the observations: by default ``y``, or a hub's.
    model : str, optional
        With a row per model, the column of its name.
    value : str, optional
        With a row per model, the column of its forecast.
    quantile : str, optional
        With a row per quantile, the column of its level.
    member : str, optional
        With a row per ensemble member, the column of its label.
    weights : str, optional
        A column of nonnegative weights, each known at its cutoff.
    **options
        The decision options, listed below.

    Returns
    -------
    SelectionResult or GroupedResult
        One result for the whole table or, with `by`, one for each group.

    Other Parameters
    ----------------
    evidence : str, default="guarded"
        The rule that turns score differences into e-values. "calibrated" decides less
        often, but also protects a candidate that is no worse only on running average.
        "score_ratio" and "rank_average" are the paper's, whose validity depends on the
        units of y.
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
        No decision is made before this step. The risk covers only a candidate that is
        no worse at each step, so on seasonal data set this to a whole season.
    stop_early : bool, default=True
        If False, score every candidate on all steps, choose the lowest mean score, and
        judge by the last step's evidence.
    tolerance : float, default=0.0
        Drop a candidate once it is shown not to beat the others by this share of the
        score, so that near ties end.
    simultaneous : bool, default=False
        Make the risk cover all tied-best candidates at once, not each alone.
    dependence : {"auto", "none"}, default="auto"
        Whether to hold the evidence back when score differences are autocorrelated.
    support : pair of float, optional
        Known limits of `y`, such as ``(0, 1)``. At one horizon without overlap, they
        make the guarantee exact.

    See Also
    --------
    compare_forecasts : For one series in plain columns.

    Notes
    -----
    A step's score is the mean over the series and horizons of one cutoff, so related
    series do not count as independent evidence, and large ones dominate unless the
    score is scaled. Where a model lacks forecasts, a pair is compared on those that
    both have.

    "wis" is twice the mean pinball loss over the table's quantile levels.

    References
    ----------
    - Frazier, D. T. and Poskitt, D. S. Sequential scoring rule evaluation for forecast
      method selection.
    - Bracher, Ray, Gneiting and Reich (2021). Evaluating epidemic forecasts in an
      interval format. PLOS Computational Biology, 17(2), e1008618.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime.datasets import load_airline
    >>> from sktime_ssre import compare_backtests
    >>> y = load_airline()
    >>> table = pd.DataFrame(
    ...     {"ds": y.index, "cutoff": y.index - 3, "y": y, "recent": y.shift(3)}
    ... ).assign(stale=y.shift(36))
    >>> result = compare_backtests(table.dropna(), scoring="absolute_error")
    >>> result.best_name, result.decided
    ('recent', True)
    """
    given = locals()
    layout = Layout(**{field.name: given[field.name] for field in fields(Layout)})
    chosen = Options.from_keywords(options)
    check_choice("steps", steps, ("time", "series"))
    if not isinstance(horizon, str | None):
        check_count("horizon", horizon)
    if gap is not None:
        check_count("gap", gap, least=0)
    if not isinstance(weights, str | None):
        raise TypeError("Here weights is the name of a column. Add them to the table.")
    read = Backtests(
        table,
        layout,
        by=list(by) if isinstance(by, list | tuple) else [] if by is None else [by],
        models=models,
        scoring=scoring,
        horizon=horizon,
        gap=gap,
        hold_out=steps == "series",
        weights=weights,
        outcomes=outcomes,
        y_train=y_train,
    )
    grouped = _grouped(read, chosen.for_candidates(read.names), steps == "series")
    if by is None:
        findings = grouped.findings(0)
        few = findings.standing.n_steps < WARM_UP <= len(read.series_labels)
        hint = few and steps == "time" and not findings.standing.decided
        return checked_result(findings.noting(_FEW_FOLDS if hint else None))
    if not RULES[chosen.evidence].uses_stakes:
        warn(_OMEGA)
    result = GroupedResult(grouped)
    if result.table["error"].notna().all():
        raise ValueError(f"In every group, {result.table['error'].iloc[0]}.")
    return result


def _grouped(read: Backtests, options: Options, of_series: bool) -> Grouped:
    """Return the forecasts as the race takes them, in the order of its steps."""
    metric, scales = read.metric.announce(), read.scales()
    order: Any = slice(None)
    origin, target, labels = read.origin, read.target, read.calendar
    if of_series:
        # Labels may be sorted by kind, which would put one kind of series first.
        shuffled = np.random.RandomState(0).permutation(len(read.series_labels))
        origin = np.argsort(shuffled)[read.series] - 1
        labels = read.series_labels[shuffled]
        order, target = np.lexsort((origin, read.group)), origin + 1
    table = Table(
        names=tuple(read.names),
        options=options,
        score=metric.score,
        bounds=np.searchsorted(read.group, np.arange(len(read.group_labels) + 1)),
        origin=origin[order],
        target=target[order],
        labels=labels,
        y=read.y[order],
        forecasts=read.forecasts[:, order],
        weights=read.weights[order],
        scales=scales[read.series[order]],
        past=None,
        of_series=of_series,
    )
    rows = np.arange(len(read.y))[order]
    table.check(lambda row: read.where(rows[row]))
    notes = [metric.caveat, _INDEPENDENT if of_series else None, *read.notes]
    if table.scorer.needs_history:
        table.past = read.observed.extremes(
            read.series, read.origin, read.target - read.origin
        ).rows(order)
        notes.append(_SHORT_PAST if table.past.seen.min() < WARM_UP else None)
    name = ("scaled " if (scales != 1).any() else "") + metric.score.name
    return Grouped(
        table, read.group_labels, name, metric.exponent or 1, tuple(filter(None, notes))
    )
