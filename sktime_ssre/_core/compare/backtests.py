"""Comparisons of backtests that are stored in a long table."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from sktime_ssre._core.common import Array, UserData, check_choice, check_count, warn
from sktime_ssre._core.decision.options.descriptions import described
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.outcome.labelled import TableReading
from sktime_ssre._core.decision.steps.schedule import check_horizon_count
from sktime_ssre._core.decision.steps.scorer import Scorer
from sktime_ssre._core.decision.table.forecasts import ForecastTable, RowCrises
from sktime_ssre._core.decision.table.labelled import LabelledTable, TableReports
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.input.candidates import check_not_string
from sktime_ssre._core.input.scores import INDEPENDENCE_NOTE, shuffled_order
from sktime_ssre._core.input.tables.reader import TableReader
from sktime_ssre._core.input.tables.roles import ColumnRoles
from sktime_ssre._core.results.grouped import GroupedResult
from sktime_ssre._core.results.result import SelectionResult, checked_result
from sktime_ssre._core.scores.history import NO_CRISIS, Observations
from sktime_ssre._core.scores.resolve import Scorings, for_events

_FEW_FOLDS = (
    "Pooled series give one step for each cutoff, and so few are rarely enough to "
    'decide. If the series are independent, steps="series" takes each as a step.'
)
_SHORT_PAST = (
    "No evidence is gathered while any series has under 20 observations. Pass y_train."
)
_OMEGA = (
    "The stated risk of the paper's rules may not hold, since omega depends on each "
    "group's units. A group's own result checks it, or use the default evidence."
)


@described
def compare_backtests(
    table: UserData,
    *,
    by: Hashable | list[Hashable] = None,
    scoring: Scorings = None,
    outcomes: UserData = None,
    y_train: UserData = None,
    models: Sequence[Hashable] | None = None,
    steps: str = "time",
    series: Hashable | list[Hashable] = None,
    time: Hashable = None,
    cutoff: Hashable = None,
    horizon: int | str | None = None,
    gap: int | None = None,
    y: Hashable = None,
    model: Hashable = None,
    value: Hashable = None,
    quantile: Hashable = None,
    member: Hashable = None,
    weights: str | None = None,
    **options: Any,
) -> SelectionResult | GroupedResult:
    """Find the best model in a long table of backtests, overall or in each group.

    The output of statsforecast's and Prophet's ``cross_validation``, of skforecast's
    backtests and of forecast hubs is read as it is. Keywords name the columns of any
    other layout. Horizons and overlap come from the cutoffs, and the order of the rows
    never matters. Series are pooled, with a step per cutoff. The summary says how the
    table was read, and names the columns and rows that were set aside.

    Parameters
    ----------
    table : DataFrame, or dict of DataFrame
        Of pandas, polars or pyarrow, with a column or a row per model; or a table per
        model, by name. A model may lack some forecasts.
    by : str or list of str, optional
        Compare within each group of these columns. "series" and "horizon" always work.
    scoring : str, metric, callable, list or dict, optional
        "squared_error", "absolute_error", "wape", "mase", "rmsse", "smape", "wql",
        "interval_score", "wis", "crps" or "qlike"; an sktime or scikit-learn metric, or
        its name; an `IntervalScore`; or a function of ``(y_true, y_pred)`` that gives
        each row's loss, or their mean. By default squared error; for a hub, or without
        point forecasts, "wis" for quantiles and "crps" for ensemble members.
        {several_metrics.text}
    outcomes : DataFrame or Series, optional
        The observations, if the table lacks them: a long table, a Series by time, or a
        frame with a column per series. Those before the cutoffs serve as `y_train`.
    y_train : DataFrame or Series, optional
        Earlier observations, in the same forms. Scaled metrics such as MASE need them,
        and under squared error they spare the 20 steps that would set its scale. A
        forecast is judged only with the observations up to its own cutoff.
    models : list, optional
        The candidates. By default, every model or every other column of numbers. A
        column that is listed is a candidate, whatever its name suggests.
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
        Without a cutoff: the horizon of the forecasts, or the column that holds it.
        Such a column may have nowcasts and backcasts, at 0 and below.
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
    {decision_options}

    Raises
    ------
    ValueError
        If the table can be read in two ways, if it contradicts itself, or if it lacks
        a column that is needed. The message names the column and the cure.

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
    decision = DecisionOptions.from_keywords(options).for_stored_forecasts()
    check_choice("steps", steps, ("time", "series"))
    if not isinstance(horizon, str | None):
        check_count("horizon", horizon)
    if gap is not None:
        check_count("gap", gap, least=0)
    if not isinstance(weights, str | None):
        raise TypeError("Here weights is the name of a column. Add them to the table.")
    check_not_string(models, "models")
    roles = ColumnRoles(
        series=None if series is None else _as_list(series),
        time=time,
        cutoff=cutoff,
        y=y,
        model=model,
        value=value,
        quantile=quantile,
        member=member,
        by=tuple(_as_list(by)),
        weights=weights,
        horizon=horizon if isinstance(horizon, str) else None,
    )
    reader = TableReader(
        table,
        roles,
        models=None if models is None else _as_list(models),
        scoring=for_events(scoring),
        horizon=None if isinstance(horizon, str) else horizon,
        gap=gap,
        hold_out=steps == "series",
        outcomes=outcomes,
        y_train=y_train,
    )
    decision = decision.checked_for(reader.names)
    labelled_table = _labelled_table(reader, decision, of_series=steps == "series")
    if by is None:
        return _result_of_whole_table(labelled_table, len(reader.series_labels))
    return _result_by_group(labelled_table)


def _as_list(names: Hashable | Iterable[Hashable]) -> list[Hashable]:
    """Return one name or any collection of names as a list; None as an empty one."""
    if names is None:
        return []
    if isinstance(names, np.ndarray):
        return names.tolist()
    if isinstance(names, Iterable) and not isinstance(names, str):
        return list(names)
    return [names]


def _result_of_whole_table(table: LabelledTable, n_series: int) -> SelectionResult:
    labelled = table.standing_of(0)
    standing = labelled.standing
    has_few_folds = standing.n_steps < WARM_UP
    if standing.final is not None:
        has_few_folds = standing.final.n_blocks.max() < 2
    is_unsettled = not (labelled.of_series or standing.decided)
    if is_unsettled and has_few_folds and n_series >= WARM_UP:
        labelled = labelled.with_notes(_FEW_FOLDS)
    return checked_result(labelled)


def _result_by_group(table: LabelledTable) -> GroupedResult:
    if not table.table.options.rule_type.uses_stakes:
        warn(_OMEGA)
    result = GroupedResult(table)
    errors = result.table["error"]
    if errors.notna().all():
        raise ValueError(f"In every group, {errors.iloc[0]}.")
    return result


def _forecasts_to_race(reader: TableReader) -> Array | slice:
    """Return the places of all forecasts but those whose outcomes are to come.

    A group that has no others keeps them, so that it is still listed, as skipped.
    """
    if not reader.is_to_come.any():
        return slice(None)
    groups_with_others = np.unique(reader.group[~reader.is_to_come])
    is_left_out = reader.is_to_come & np.isin(reader.group, groups_with_others)
    return np.flatnonzero(~is_left_out)


def _labelled_table(
    reader: TableReader, options: DecisionOptions, of_series: bool
) -> LabelledTable:
    """Return the forecasts as the race takes them, in the order of its steps."""
    metric = reader.metric.warn_of_caveat()
    check_horizon_count(len(np.unique(reader.target - reader.origin)))
    scorer = Scorer(metric.score, options)
    y, note = scorer.counted_outcomes(
        reader.y[:, None], reader.weights[:, None], reader.describe
    )
    if note is not None:
        reader.keep_outcomes(y[:, 0], note)
    scales = reader.series_scales()
    origins, targets, labels = reader.origin, reader.target, reader.calendar
    order = _forecasts_to_race(reader)
    if of_series:
        # Each series becomes a fold of its own.
        shuffled = shuffled_order(len(reader.series_labels))
        targets = np.argsort(shuffled)[reader.series]
        origins = targets - 1
        labels = reader.series_labels[shuffled]
        kept = np.arange(len(origins))[order]
        order = kept[np.lexsort((origins[kept], reader.group[kept]))]

    n_groups = len(reader.group_labels)
    table = ForecastTable(
        names=tuple(reader.names),
        options=options,
        score=metric.score,
        bounds=np.searchsorted(reader.group[order], np.arange(n_groups + 1)),
        origins=origins[order],
        targets=targets[order],
        labels=labels,
        y=reader.y[order],
        forecasts=reader.forecasts[:, order],
        weights=reader.weights[order],
        scales=scales[reader.series[order]],
        of_series=of_series,
        series=reader.series[order] if options.final_test else None,
    )
    reader_rows = np.arange(len(reader.y))[order]
    table.check(lambda row: reader.describe(reader_rows[row]))

    notes = [metric.caveat, INDEPENDENCE_NOTE if of_series else None, *reader.notes]
    if reader.has_pools and not of_series:
        table.first_bet_origins = reader.first_shared_origins()
    if table.scorer.needs_history:
        horizons = reader.target - reader.origin
        observed = reader.observed.without_unweighted(
            reader.series, reader.target, reader.weights
        )
        past = observed.extremes(reader.series, reader.origin, horizons)
        table.past = past.at_origins(order)
        if options.final_test:
            _use_hindsight_where_no_bet_is_made(table, reader, observed, reader_rows)
        elif table.past.n_observed.min() < WARM_UP:
            notes.append(_SHORT_PAST)
        peak_rows = table.past.peak_row[:, 0]
        if options.rule_type.uses_stakes and (peak_rows != NO_CRISIS).any():
            table.crises = RowCrises(reader.calendar, peak_rows, horizons[order])
    is_scaled = (scales != 1).any()
    return LabelledTable(
        table=table,
        keys=reader.group_labels,
        score_name=f"scaled {metric.score.name}" if is_scaled else metric.score.name,
        exponent=metric.report.exponent or 1,
        formula=metric.report.formula if metric.report.sign else None,
        reports=_reports(reader, order),
        notes=tuple(filter(None, notes)),
        reading=TableReading(
            reader.account.describe_used(), reader.account.describe_set_aside()
        ),
    )


def _reports(reader: TableReader, order: Array | slice) -> TableReports:
    """Return what the user's metrics need of the forecasts that are raced."""
    metric = reader.metric
    is_races_own = metric.report.is_mean_score and not metric.report.goes_by_fold
    if is_races_own and not metric.further_reports:
        return TableReports(metric, [], series=None, past=None)
    further_forecasts = [
        None if forecasts is None else forecasts[:, order]
        for forecasts in reader.further_forecasts
    ]
    past = reader.past().of_rows(order)
    return TableReports(metric, further_forecasts, reader.series[order], past)


def _use_hindsight_where_no_bet_is_made(
    table: ForecastTable,
    reader: TableReader,
    observed: Observations,
    reader_rows: Array,
) -> None:
    """Let the stakes of a group that is all warm-up rest on all of its outcomes.

    No bet is made in such a group, but a final test needs to know what was at stake.
    """
    assert table.past is not None
    lacks_bets = table.warms_up_throughout()
    if not lacks_bets.any():
        return
    rows = reader_rows[lacks_bets]
    series, targets = reader.series[rows], reader.target[rows]
    last_targets = np.zeros(len(reader.series_labels), dtype=int)
    np.maximum.at(last_targets, series, targets)
    horizons = targets - reader.origin[rows]
    final = observed.extremes(series, last_targets[series], horizons)
    table.past = table.past.with_hindsight(final, lacks_bets)
