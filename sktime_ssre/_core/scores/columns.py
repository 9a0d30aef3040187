"""Several metrics at once: their names, and the leaderboard's column for each."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array, warn
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.report import Report

#: The columns that `SelectionResult.candidates` has for its own purposes, with its
#: index; and those of a long table's result.
RESULT_COLUMNS = (
    *("name", "rank", "status", "n_steps", "left_at", "mean_score", "gap_to_best"),
    *("e_value", "relative_score", "gap_lower", "gap_upper", "p_value"),
)
TABLE_RESULT_COLUMNS = (*RESULT_COLUMNS, "coverage")
#: What sktime calls a scorer that has been given no name.
_UNNAMED_SCORER = "_DynamicForecastingErrorMetric"


class MetricColumn(NamedTuple):
    """One metric's value for each candidate, on the forecasts that it was scored on."""

    name: str
    #: (n_candidates,); NaN where there is none.
    values: Array
    #: Whether they are means over folds, which all folds together would not give.
    is_mean_over_folds: bool = False
    #: Why the metric could not be computed, if it raised an error.
    fault: str | None = None


def listed_scorings(scoring: object) -> list[object]:
    """Return the metrics in what the user passed as `scoring`, the raced one first."""
    if not isinstance(scoring, list | tuple | Mapping):
        return [scoring]
    if len(scoring) == 0:
        raise ValueError("scoring is empty. List the metric to be raced first.")
    return list(scoring.values() if isinstance(scoring, Mapping) else scoring)


def joined(
    scoring: object, metrics: Sequence[Metric], taken_names: Collection[str]
) -> Metric:
    """Return the first of the `listed_scorings`' metrics, with the others to report.

    Raises
    ------
    ValueError
        If two have the same name, or if one has any of the `taken_names`.
    """
    if not isinstance(scoring, list | tuple | Mapping):
        return metrics[0]
    names = [_own_name(metric.report) for metric in metrics]
    if isinstance(scoring, Mapping):
        names = list(scoring)
    for place, name in enumerate(names):
        if not isinstance(name, str):
            raise TypeError(f"The keys of scoring must be strings; got {name!r}.")
        if name in taken_names or name in names[:place]:
            owner = "the results" if name in taken_names else "another metric"
            raise ValueError(
                f"A metric cannot be called {name!r}, which is a column of {owner}. "
                f'Give it another key, as in scoring={{..., "my_{name}": metric}}.'
            )
    own_report, *further_reports = (
        replace(metric.report, name=name)
        for metric, name in zip(metrics, names, strict=True)
    )
    return replace(
        metrics[0],
        report=own_report,
        further_reports=tuple(further_reports),
        set_aside=tuple(text for metric in metrics for text in metric.set_aside),
    )


def metric_columns(
    metric: Metric,
    n_candidates: int,
    value_of: Callable[[Report, int], float],
    taken_names: Collection[str] = RESULT_COLUMNS,
    has_folds: bool = True,
) -> tuple[MetricColumn, ...]:
    """Return a column for each report, given its value for any one candidate.

    A metric that fails is left empty, with the reason, so that the race is not lost.
    `has_folds` is False if all the forecasts count as one fold.
    """
    columns = []
    for report in metric.reports if metric.has_own_value else metric.further_reports:
        name = _own_name(report)
        if name in taken_names:  # A lone metric has no key to tell it apart.
            name = f"test_{name}"
        values, fault = np.full(n_candidates, np.nan), None
        for candidate in range(n_candidates):
            try:
                values[candidate] = report.shown(value_of(report, candidate))
            except Exception as error:
                fault = f"{type(error).__name__}: {error}".rstrip(".")
        if fault is not None and report is not metric.report:
            warn(f"The metric {name!r} is not reported. {fault}.")
        is_a_row_mean = report.is_mean_score or report.formula is not None
        by_fold = has_folds and report.by_fold and not is_a_row_mean
        columns.append(MetricColumn(name, values, by_fold, fault))
    return tuple(columns)


def _own_name(report: Report) -> str:
    return report.title if report.name == _UNNAMED_SCORER else report.name
