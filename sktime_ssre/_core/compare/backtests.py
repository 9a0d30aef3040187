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
        As in `compare_forecasts`. By default squared error; for a hub, or without point
        forecasts, "wis" for quantiles and "crps" for ensemble members.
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
    time, cutoff : str, optional
        The columns of the time forecast and of the last time known: by default ``ds``
        and ``cutoff``, or a hub's.
    horizon : int or str, optional
        Without a cutoff: how many steps ahead the forecasts are, or that column.
    gap : int, optional
        For a table with skforecast's ``fold`` instead of a cutoff, its ``gap``.
    y : str, optional
        The column of the observations: by default ``y``, or a hub's.
    model, value : str, optional
        With a row per model, the columns of its name and of its forecast.
    quantile, member : str, optional
        With a row per quantile or per ensemble member, the column of its label.
    weights : str, optional
        A column of nonnegative weights, each known at its cutoff.
    **options
        The decision options of `compare_forecasts`, from `evidence` to `support`.

    Returns
    -------
    SelectionResult, or with `by` a GroupedResult

    See Also
    --------
    compare_forecasts : For one series in plain columns.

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
        origin, labels = (
            np.argsort(shuffled)[read.series] - 1,
            read.series_labels[shuffled],
        )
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
