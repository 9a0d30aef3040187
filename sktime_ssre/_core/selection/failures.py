"""What happens when a candidate fails."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.candidates.locality import is_local, reconciles
from sktime_ssre._core.backtest.candidates.models import has_tag, uses_X
from sktime_ssre._core.backtest.candidates.regressor_columns import holds_categories
from sktime_ssre._core.backtest.candidates.surprises import gap_in_X, gap_in_y
from sktime_ssre._core.backtest.candidates.training import note_on_ragged_panel
from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.pools import Dataset, Pool
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.running.runner import Runner
from sktime_ssre._core.backtest.running.work_log import WorkLog
from sktime_ssre._core.common import show
from sktime_ssre._core.decision.steps.scorer import UnscorableForecast
from sktime_ssre._core.input.time_index import cure_for_closed_days
from sktime_ssre._core.public_names import PublicClass
from sktime_ssre._core.selection.parameters import CheckedParameters

IN_FINAL_FIT = "when fitted on all of y"


class CandidateError(RuntimeError, ValueError, metaclass=PublicClass):
    """A candidate raised an error, or gave a forecast that has no score.

    The message names the candidate, the date and the cure, and ``__cause__`` is the
    candidate's own error. With a numeric ``error_score`` the candidate is withdrawn
    instead, unless it is the last.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from sktime_ssre import CandidateError, SequentialForecastSelector
    >>> pair = [("last", NaiveForecaster()), ("decade", NaiveForecaster(sp=120))]
    >>> try:
    ...     SequentialForecastSelector(pair).fit(load_airline())
    ... except CandidateError as error:
    ...     print(str(error).partition(":")[0])
    Candidate 'decade' failed to forecast 1955-01
    """


def withdrawal_reason(
    setup: CheckedParameters,
    fault: UnscorableForecast,
    when: str,
    failed_before: set[int],
    notes: Iterable[str] = (),
) -> str:
    """Return why a candidate is withdrawn, as the end of a sentence about it.

    Parameters
    ----------
    setup : CheckedParameters
        The candidates and the options.
    fault : UnscorableForecast
        The one that failed, with its error, or why its forecast has no score.
    when : str
        What follows "failed", such as "to forecast 1955-01".
    failed_before : set of int
        The candidates that are withdrawn already.
    notes : iterable of str
        Sentences on the likely causes, with their cures.

    Raises
    ------
    CandidateError
        If the user wants failures raised, or if no candidate would be left.
    """
    candidate, cause = fault.candidate, fault.reason
    error = cause if isinstance(cause, Exception) else None
    detail = str(cause) if error is None else f"{type(error).__name__}: {error}"
    reason = " ".join([f"failed {when}: {detail.strip().rstrip('.')}.", *notes])
    if candidate in setup.broken:
        reason += " It made no forecast of its own, so the fallback cannot stand in."

    name = setup.names[candidate]
    if setup.options.raises:
        raise CandidateError(
            f"Candidate {name!r} {reason} Fix or remove it, or set "
            "error_score=np.nan to withdraw candidates that fail."
        ) from error
    if len(failed_before | {candidate}) == len(setup.names):
        raise CandidateError(
            f"Every candidate failed. The last, {name!r}, {reason}"
        ) from error
    return reason


def fold_failure(
    setup: CheckedParameters,
    fault: UnscorableForecast,
    data: Dataset,
    fold: Folds,
    failed_series: int | None,
    failed_before: set[int],
    log: WorkLog,
    is_final_fit: bool = False,
) -> str:
    """Return `withdrawal_reason` for one fold, or for the final fit after the last.

    `failed_series` is the place of any series of a pool that the fault is about.
    """
    origin = fold.origins[0]
    when = f"to forecast {show(data.index[origin + fold.horizons[0]])}"
    window = fold
    if is_final_fit:
        when = IN_FINAL_FIT
        window = Folds(np.array([0]), np.array([len(data.index) - 1]), fold.horizons)
    others = []
    if isinstance(data, Pool):
        if failed_series is not None:
            when += f" in series {data.keys[failed_series]!r}"
        others = [
            (data.all_series[place], fold.from_row(data.first_rows[place]))
            for place in data.members(origin, fold.horizons[-1])
            if place != failed_series
        ]
    notes = likely_causes(setup, fault, data, window, failed_series, others, log)
    return withdrawal_reason(setup, fault, when, failed_before, notes)


def likely_causes(
    setup: CheckedParameters,
    fault: UnscorableForecast,
    data: Dataset,
    fold: Folds,
    failed_series: int | None,
    others: Sequence[tuple[OneSeries, Folds]],
    log: WorkLog,
) -> Iterator[str]:
    """Yield what in the data may have made a candidate fail in a fold, with the cures.

    `others` are a pool's other series, each with a fold on which it could be tried.
    """
    forecaster = setup.forecasters[fault.candidate]
    is_error = isinstance(fault.reason, Exception)
    start, origin = fold.starts[0], fold.origins[0]
    members = tuple(range(len(data.keys)))
    if failed_series is not None and (not is_error or is_local(forecaster)):
        members = (failed_series,)
    y, _ = data.rows(start, origin, members)
    _, X = data.rows(
        start if is_error else origin + 1, origin + fold.horizons[-1], members
    )
    in_y = gap_in_y(forecaster, y, is_fit=is_error)
    if in_y and np.isnan(y.to_numpy()).all():
        yield f"{in_y}, nor any before. Leave out the empty rows before a launch."
    elif in_y:
        if not has_tag(forecaster, "capability:missing_values"):
            in_y += ", which it cannot handle"
        yield f"{in_y}."
        yield cure_for_closed_days(data.index) or (
            "Put sktime's Imputer in front of it, as in Imputer() * forecaster."
        )
        if setup.levels and setup.options.retire_after is None:
            yield "If the series has ended there, set retire_after."
    if (is_error or not in_y) and (in_X := gap_in_X(forecaster, X)):
        yield f"{in_X}. If it cannot take that, fill it, or add a SimpleImputer."
    if is_error and X is not None and uses_X(forecaster):
        names = [name for name, column in X.items() if holds_categories(column)]
        if names:
            yield (
                f"X has categories in {names}. A regressor that cannot take them needs "
                "an encoder in front, as in make_pipeline(make_column_transformer("
                f'(OneHotEncoder(handle_unknown="ignore"), {names}), '
                'remainder="passthrough"), regressor).'
            )
    if is_error and (note := note_on_ragged_panel(forecaster, data, start, origin)):
        yield note

    fails_by_series = not is_error or is_local(forecaster) or reconciles(forecaster)
    if setup.options.fallback is None:
        if fails_by_series and _works_on_one_of(others, setup, forecaster):
            yield "It works on other series, so you may pass a fallback for such ones."
    elif not is_error and fault.candidate not in setup.broken:
        if log.fallback_error is not None:
            yield f"It gave {log.fallback_error}."
        yield "The fallback has no forecast there either; choose a simpler one."


def _works_on_one_of(
    others: Sequence[tuple[OneSeries, Folds]],
    setup: CheckedParameters,
    forecaster: BaseForecaster,
) -> bool:
    """Try a candidate on the likeliest of some series: a long one without gaps."""
    if not others:
        return False
    series, fold = max(
        others, key=lambda each: (not each[0].has_gap, each[1].origins[0])
    )
    task = setup.task(series, fold, whole=True)
    made = Runner(forecaster, fold.horizons).forecast_more(task).next_forecasts
    return (
        made is not None
        and not pd.isna(task.request.pick(made, task.request.raced)).any()
    )


@contextmanager
def naming_the_series(key: Hashable) -> Iterator[None]:
    """Put a series' key, unless it is None, before the message of an error about it."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if key is None:
            raise
        kinds = CandidateError, TypeError, ValueError
        kind = next(kind for kind in kinds if isinstance(error, kind))
        raise kind(f"Series {key!r}: {error}") from error
