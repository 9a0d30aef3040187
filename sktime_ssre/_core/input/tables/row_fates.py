"""Set aside the rows that cannot be scored, once forecasts and outcomes are known."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np

from sktime_ssre._core.common import Array, counted, warn
from sktime_ssre._core.input.tables.account import TableAccount, listed
from sktime_ssre._core.input.tables.codes import rank_combinations
from sktime_ssre._core.input.tables.forecast_blocks import Block
from sktime_ssre._core.scores.history import Observations


def find_outcomes_to_come(
    observed: Observations, series: Array, target: Array
) -> Array:
    """Mark the `(n_forecasts,)` whose target is after its series' last observation."""
    last_rows = np.full(series.max() + 1, -1)
    is_last = np.append(observed.series[1:] != observed.series[:-1], True)
    last_rows[observed.series[is_last]] = observed.row[is_last]
    return target > last_rows[series]


def set_aside_missing_outcomes(
    y: Array,
    is_to_come: Array,
    forecast_of_row: Array,
    account: TableAccount,
    describe: Callable[[int], str],
    should_warn: bool,
) -> None:
    """Set aside the rows that have no outcome, and refuse a table with no others.

    Parameters
    ----------
    y, is_to_come : ndarray of shape (n_forecasts,)
        Each forecast's outcome or NaN, and whether that is still to come.
    forecast_of_row : ndarray of shape (n_rows,)
        The forecast that each row of the table belongs to.
    account : TableAccount
        Is told of those rows.
    describe : callable
        Returns the words for a forecast's target time and series.
    should_warn : bool
        A blank in the table's own y is plain to see. One that comes from matching a
        separate table is not, so the caller asks for a warning then.
    """
    is_missing = np.isnan(y)
    if not is_missing.any():
        return
    if is_missing.all():
        raise ValueError(
            f"No forecast has an outcome; the first is of {describe(0)}. Pass outcomes "
            "for the forecasts' own target times."
        )
    reasons = {
        "with no outcome yet": is_to_come,
        "with a missing outcome": is_missing & ~is_to_come,
    }
    for reason, is_affected in reasons.items():
        if is_affected.any():
            example = describe(int(is_affected.argmax()))
            rows = is_affected[forecast_of_row]
            account.set_aside_rows(rows, f"{reason}, such as {example}")
    if should_warn:
        warn(
            f"{is_missing.sum():,} of {len(y):,} targets have no outcome and are not "
            f"scored, such as {describe(int(is_missing.argmax()))}."
        )


def set_aside_blank_forecasts(
    blocks: list[Block],
    has_forecast: Array,
    forecast_of_row: Array,
    names: list[Hashable],
    account: TableAccount,
) -> None:
    """Set aside the rows that hold no part of a complete forecast.

    `has_forecast` marks the `(n_candidates, n_forecasts)` that are complete, and
    `forecast_of_row` has the shape `(n_rows,)`.
    """
    lacks_none = has_forecast.all()
    has_value = np.zeros(len(forecast_of_row), dtype=bool)
    is_incomplete = np.zeros(has_forecast.shape, dtype=bool)
    is_used = np.zeros(len(forecast_of_row), dtype=bool)
    for block in blocks:
        is_known = ~np.isnan(block.values)
        has_value[block.rows] |= is_known
        if lacks_none:
            continue
        forecasts = forecast_of_row[block.rows]
        candidates = np.broadcast_to(block.candidates, len(forecasts))
        is_complete = has_forecast[candidates, forecasts]
        is_used[block.rows] |= is_known & is_complete
        is_lost = is_known & ~is_complete
        is_incomplete[candidates[is_lost], forecasts[is_lost]] = True
    account.set_aside_rows(~has_value, "with no forecast")
    if is_incomplete.any():
        account.set_aside_rows(~is_used, "of incomplete forecasts")
        owners = [names[i] for i in np.flatnonzero(is_incomplete.any(axis=1))]
        n_incomplete = counted(np.count_nonzero(is_incomplete), "forecast")
        account.mention_set_aside(
            f"{n_incomplete} by {listed(owners)} with a quantile missing"
        )


def check_cutoffs_are_shared(
    has_forecast: Array, series: Array, target: Array, names: list[Hashable]
) -> None:
    """Refuse candidates that forecast the same targets, but never from one cutoff.

    `has_forecast` has the shape `(n_candidates, n_forecasts)`, and `series` and
    `target` have `(n_forecasts,)`.
    """
    if (has_forecast.sum(axis=0) > 1).any():
        return
    target_of_forecast, first_forecasts = rank_combinations([series, target])
    has_target = np.zeros((len(names), len(first_forecasts)), dtype=bool)
    candidates, forecasts = np.nonzero(has_forecast)
    has_target[candidates, target_of_forecast[forecasts]] = True
    if (has_target.sum(axis=0) > 1).any():
        raise ValueError(
            f"No two of the models {listed(names)} forecast a target from the same "
            "cutoff, so there is nothing to compare. Give the forecasts that belong "
            "together the same cutoff."
        )


def unpaired_note(has_forecast: Array, names: list[Hashable]) -> str | None:
    """Return a note on any candidates that share no forecast with another.

    `has_forecast` has the shape `(n_candidates, n_forecasts)`.
    """
    is_shared = has_forecast.sum(axis=0) > 1
    is_paired = (has_forecast & is_shared).any(axis=1)
    unpaired = [names[i] for i in np.flatnonzero(~is_paired)]
    if not unpaired:
        return None
    return (
        f"There is no evidence about {listed(unpaired)}, since no other model "
        "forecasts the same series and times from the same cutoffs."
    )
