"""A race on a user's metric that has a value only for a whole fold.

The comparison sees each fold as one step of one variable, at the fold's last horizon,
which is when its value is known. It gets the values as scores alone, and so races as
`compare_scores` would.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sktime_ssre._core.backtest.folds import Folds
from sktime_ssre._core.backtest.pools import Dataset
from sktime_ssre._core.common import Array, warn
from sktime_ssre._core.decision.series.comparison import Comparison
from sktime_ssre._core.decision.series.scores_only import as_folds
from sktime_ssre._core.decision.steps.chunks import Steps
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.scorer import Outcomes, UnscorableForecast
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.scores.base import merge_rounding
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.selection.metric_values import fold_outcomes, metric_by_fold
from sktime_ssre._core.selection.setup import Setup


def check_metric_suits(setup: Setup, data: Dataset, folds: Folds) -> None:
    """Refuse, or warn of, a metric that does not suit whole folds of some data."""
    n_columns = len(data.variables)
    if setup.metric.report.pools_series:
        n_columns = data.values.shape[1]
    setup.metric.check_pooling(n_series=n_columns // len(data.variables))
    check_fold_size(setup, len(folds.horizons) * n_columns)


def check_fold_size(setup: Setup, n_values: int) -> None:
    """Refuse, or warn of, a metric of several rows whose calls would get `n_values`."""
    metric = setup.metric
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


def check_nonnegative(metric: Metric, loss: float, tolerance: float) -> None:
    """Refuse a tolerance on a metric that has turned out to be negative."""
    if tolerance and loss < 0:
        raise ValueError(
            f"tolerance is a share of the score, but {metric.report.title} is no "
            "nonnegative loss. Use tolerance=0, or another metric."
        )


def comparison_of_fold_values(setup: Setup, schedule: Schedule) -> Comparison:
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
    outcomes: Outcomes,
    losses: Mapping[int, float],
    weights: Array,
) -> None:
    """Give the comparison the `fold_losses` of one fold, whose `weights` are (1,)."""
    monitor = comparison.monitor
    if monitor is None:
        n_earlier = comparison.race.n_bets
    else:  # a monitor starts afresh at each switch
        last_switch = monitor.switches[-1].step if monitor.switches else 0
        n_earlier = monitor.n_steps - last_switch
    scores = merge_rounding(np.array(list(losses.values()))[:, None])
    steps = Steps(
        scores,
        weights=np.where(np.isnan(scores).all(), 0, weights),
        warm_up=np.array([n_earlier < WARM_UP]),
        stretches=outcomes.stretches,
    )
    if outcomes.origins is not None:
        steps = as_folds(steps, outcomes.origins)
    comparison.procedure.advance(steps)


def fold_losses(
    metric: Metric,
    data: Dataset,
    folds: Folds,
    fold: int,
    forecasts: Mapping[int, Array],
    tolerance: float,
) -> dict[int, float]:
    """Return the metric on one fold, with the sign that makes lower better.

    `forecasts` has each racing candidate's (n_parts, 1) forecast. The values are all
    NaN if the fold has no outcome, or if the metric gives NaN for every candidate.

    Raises
    ------
    UnscorableForecast
        If a forecast is not finite or, in any other case, a value is not.
    """
    chosen = np.array([fold])
    is_scored = ~np.isnan(fold_outcomes(data, folds, chosen)[0])
    losses = {}
    for candidate, forecast in forecasts.items():
        scored = forecast[is_scored]
        if not np.isfinite(scored).all():
            kind = "NaN" if np.isnan(scored).any() else "inf"
            raise UnscorableForecast(candidate, f"its forecast is {kind}")
        (value,) = metric_by_fold(metric.report, data, folds, chosen, forecast[None])
        losses[candidate] = metric.report.sign * value

    if np.isnan(list(losses.values())).all():
        return losses
    for candidate, loss in losses.items():
        if not np.isfinite(loss):
            reason = f"{metric.report.title} gives {metric.report.sign * loss:g}"
            raise UnscorableForecast(candidate, reason)
        check_nonnegative(metric, loss, tolerance)
    return losses
