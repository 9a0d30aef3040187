"""A race on a user's metric that has a value only for a whole fold.

The comparison sees each fold as one step of one variable, at the fold's last horizon,
which is when its value is known. It gets the values as scores alone, and so races as
`compare_scores` would.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.common import Array, warn
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.series.comparison import Comparison
from sktime_ssre._core.decision.steps.chunks import Procedure, Steps
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.scorer import Outcomes, Scorer, UnscorableForecast
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.scores.base import merge_rounding
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.metric_value import fold_values, has_value
from sktime_ssre._core.scores.point import AbsoluteError
from sktime_ssre._core.selection.parameters import CheckedParameters
from sktime_ssre._core.selection.rows import CellRows


def check_metric_suits(
    setup: CheckedParameters,
    n_variables: int,
    folds: Folds,
    n_series: int,
    one_at_a_time: bool = False,
) -> None:
    """Refuse, or warn of, a metric that does not suit the folds of some series."""
    metric, report = setup.metric, setup.metric.report
    if report.pools_series and n_series > 1:
        pooling = f'{report.title} has multilevel="uniform_average_time", so it'
        if metric.fits_a_forecaster:
            raise ValueError(
                f"{pooling} would take all series as one. But it fits a forecaster of "
                "its own, which needs one series at a time. Leave out multilevel."
            )
        if one_at_a_time and not report.follows_from_scores:
            raise ValueError(
                f'{pooling} takes all series together, but order="random" scores one '
                'at a time. Leave out multilevel, or use order="time".'
            )
    takes_all_series = report.pools_series or not (report.by_fold or setup.is_search)
    n_values = len(folds.horizons) * n_variables * (n_series if takes_all_series else 1)
    if n_values > 1 or not metric.needs_several_rows:
        return
    problem = (
        f"{metric.report.title} is not a mean of per-row losses, but each fold has "
        "only one row, and its mean over single rows is another metric"
    )
    cure = 'Test several horizons, or name the metric, as in scoring="wape".'
    if setup.is_search:
        warn(f"{problem}. That mean is reported, as in sktime's search. {cure}")
    elif metric.is_raced_by_fold:
        raise ValueError(f"{problem}. {cure}")


def checked_losses(metric: Metric, procedure: Procedure, values: Array) -> Array:
    """Return a metric's (n_racing, n_pieces) values, signed so that lower is better.

    Raises
    ------
    UnscorableForecast
        If a value is not finite.
    ValueError
        If there is a tolerance, and a candidate's mean has turned out to be negative.
    """
    title, losses = metric.report.title, metric.report.sign * values
    for place, piece in np.argwhere(~np.isfinite(values))[:1]:
        reason = f"{title} gives {values[place, piece]:g}"
        raise UnscorableForecast(int(procedure.racing[place]), reason)
    if procedure.tolerance and (losses.mean(axis=1) < 0).any():
        raise ValueError(
            f"tolerance is a share of the score, but {title} is no nonnegative loss. "
            "Use tolerance=0, or another metric."
        )
    return losses


def comparison_of_fold_values(
    setup: CheckedParameters, schedule: Schedule
) -> Comparison:
    """Start the comparison, given the schedule of the folds themselves."""
    one_step_each = Schedule(
        horizons=schedule.horizons[-1:],
        stride=schedule.stride,
        overlap=schedule.overlap,
        target_overlap=float(schedule.overlap),
    )
    return Comparison.of_folds(
        setup.names, setup.metric, setup.decision, None, 1, one_step_each
    )


def take_next_fold(
    comparison: Comparison,
    metric: Metric,
    outcomes: Outcomes,
    cells: CellRows,
    forecasts: Sequence[Array],
) -> None:
    """Give the comparison the metric's values on the `cells` of one fold.

    `forecasts` are the racing candidates' (1, n_parts, 1).
    """
    procedure, monitor = comparison.procedure, comparison.monitor
    if monitor is None:
        n_earlier = comparison.race.n_bets
    else:  # a monitor starts afresh at each switch
        last_switch = monitor.switches[-1].step if monitor.switches else 0
        n_earlier = monitor.n_steps - last_switch
    losses, weight = _losses(metric, procedure, cells, forecasts)
    steps = Steps(
        merge_rounding(losses),
        weights=weight * (1 if outcomes.bet_factors is None else outcomes.bet_factors),
        warm_up=np.array([n_earlier < WARM_UP]),
        stretches=outcomes.stretches,
    )
    if outcomes.origins is not None:
        steps = steps.as_folds(outcomes.origins)
    procedure.advance(steps)


def _losses(
    metric: Metric, procedure: Procedure, cells: CellRows, forecasts: Sequence[Array]
) -> tuple[Array, Array]:
    """Return the (n_racing, 1) losses on one fold, and its (1,) weight.

    They are NaN and 0 if no cell of the fold has an outcome and a value.
    """
    report, nothing = metric.report, (np.full((len(forecasts), 1), np.nan), np.zeros(1))
    if not cells.weights.any():
        return nothing
    rows = cells.rows(report).counted()
    by_row = [cells.of_parts(forecast) for forecast in forecasts]
    finite_check = Scorer(AbsoluteError(), DecisionOptions())
    finite_check.check_scores(procedure.racing, rows.y, by_row, tolerance=0)
    values = np.array([fold_values(report, rows, forecast) for forecast in by_row])
    if not np.isfinite(values).all():
        # The data may be the cause, and then no candidate is to blame.
        rows = rows._replace(weights=rows.weights * has_value(report, rows)).counted()
        values = np.array([fold_values(report, rows, forecast) for forecast in by_row])
    is_counted = ~np.isnan(rows.y).all(axis=1)
    if np.isnan(values).all():
        return nothing
    weight = rows.weights[is_counted].mean(keepdims=True)
    return checked_losses(metric, procedure, values), weight
