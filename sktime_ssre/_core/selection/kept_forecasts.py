"""What is kept of a candidate's forecasts, for the reports and for `backtest_`.

Points and quantiles are kept as they are. A distribution may be an object, so its score
under each metric that judges it is kept in its place.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.running.requests import DISTRIBUTION
from sktime_ssre._core.common import Array
from sktime_ssre._core.scores.formulas import as_judged
from sktime_ssre._core.scores.metric_value import Rows, metric_value
from sktime_ssre._core.scores.report import Report
from sktime_ssre._core.selection.parameters import CheckedParameters, kind_for
from sktime_ssre._core.selection.rows import CellRows


def keeps_forecasts(setup: CheckedParameters) -> bool:
    """Tell whether anything needs the forecasts once they have been raced."""
    metric = setup.metric
    race_suffices = metric.report.follows_from_scores or metric.is_raced_by_fold
    return bool(
        setup.options.return_data or metric.further_reports or not race_suffices
    )


def to_keep(setup: CheckedParameters, y: Array, forecasts: Array) -> Array:
    """Return (n_folds, n_parts, n_values) forecasts of `y` as they are kept."""
    request = setup.request
    if DISTRIBUTION not in request.kinds:
        return forecasts
    kept = [forecasts[..., : request.start_of(DISTRIBUTION)].astype(float)]
    for report in _of_distributions(setup):
        scores = np.full((*y.shape, 1), np.nan)
        with suppress(ValueError):  # The log score refuses a forecast with no density.
            scores = as_judged(report.score, y, request.pick(forecasts, DISTRIBUTION))
        kept.append(scores)
    return np.concatenate(kept, axis=-1)


def value_of_kept(
    setup: CheckedParameters, report: Report, rows: Rows, kept: Array
) -> float:
    """Return a metric on a candidate's (n_rows, n_variables, n_kept) forecasts."""
    # A series that lagged behind may since have brought outcomes that nobody forecast.
    rows = rows._replace(y=np.where(np.isnan(kept).all(axis=2), np.nan, rows.y))
    return metric_value(report, rows, kept_for(setup, report, kept))


def kept_for(setup: CheckedParameters, report: Report, kept: Array) -> Array:
    """Return what one metric judges of some (..., n_kept) forecasts."""
    kind = kind_for(report)
    start = setup.request.start_of(kind)
    if kind != DISTRIBUTION:
        return kept[..., start : start + kind.n_values]
    names = [each.name for each in _of_distributions(setup)]
    return kept[..., [start + names.index(report.name)]]


def backtest_table(
    setup: CheckedParameters, cells: CellRows, kept: Sequence[Array]
) -> pd.DataFrame:
    """Return `backtest_`, given each candidate's (n_rows, n_variables, n_kept)."""
    endings = dict(sorted(_column_endings(setup)))
    columns = {}
    for name, values in zip(setup.names, kept, strict=True):
        for place, ending in endings.values():
            if name + ending in columns:
                raise ValueError(
                    f"{name + ending!r} would be two columns of backtest_, a candidate "
                    "and another one's quantile. Rename the candidate."
                )
            columns[name + ending] = values[..., place]
    return cells.table(columns)


def _column_endings(
    setup: CheckedParameters,
) -> Iterator[tuple[float, tuple[int, str]]]:
    """Yield each kept level, 0 for the point, with its place and its label's ending."""
    for kind in setup.request.kinds:
        start = setup.request.start_of(kind)
        if kind.name == "point":
            yield 0.0, (start, "")
        for place, level in enumerate(kind.levels, start):
            coverage = f"{100 * abs(2 * level - 1):.10g}"
            side = "lo" if level < 0.5 else "hi"
            yield level, (place, "-median" if level == 0.5 else f"-{side}-{coverage}")


def _of_distributions(setup: CheckedParameters) -> list[Report]:
    return [each for each in setup.metric.reports if kind_for(each) == DISTRIBUTION]
