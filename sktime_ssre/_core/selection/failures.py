"""What happens when a candidate fails."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager

from sktime_ssre._core.backtest.candidates.models import has_tag
from sktime_ssre._core.backtest.candidates.training import note_on_ragged_panel
from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.pools import Dataset, Pool
from sktime_ssre._core.common import show
from sktime_ssre._core.decision.steps.scorer import UnscorableForecast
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
    candidate: int,
    when: str,
    cause: str | Exception,
    first_gap: Hashable,
    failed_before: set[int],
    note: str | None = None,
) -> str:
    """Return why a candidate is withdrawn, as the end of a sentence about it.

    Parameters
    ----------
    setup : CheckedParameters
        The candidates and the options.
    candidate : int
        The one that failed.
    when : str
        What follows "failed", such as "to forecast 1955-01".
    cause : str or Exception
        The candidate's error, or why its forecast has no score.
    first_gap : hashable
        The first time without a value in its training data; None if there is none.
    failed_before : set of int
        The candidates that are withdrawn already.
    note : str, optional
        A further possible cause of an error, with its cure.

    Raises
    ------
    CandidateError
        If the user wants failures raised, or if no candidate would be left.
    """
    error = cause if isinstance(cause, Exception) else None
    detail = str(cause) if error is None else f"{type(error).__name__}: {error}"
    reason = f"failed {when}: {detail.strip().rstrip('.')}."
    if first_gap is not None:
        reason += f" y has no value at {show(first_gap)}"
        if not has_tag(setup.forecasters[candidate], "capability:missing_values"):
            reason += ", which it cannot handle"
        reason += "; put sktime's Imputer in front of it, as in Imputer() * forecaster."
        if setup.options.retire_after is None:
            reason += " If a series of a panel has ended there, set retire_after."

    if note is not None and error is not None:
        reason += f" {note}"

    if setup.options.fallback is None and setup.options.pool:
        reason += " If only some series are the cause, pass a fallback for them."
    elif setup.options.fallback is not None and detail == "its forecast is NaN":
        reason += " The fallback has no forecast there either; choose a simpler one."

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
    fold: Folds | None,
    failed_series: int | None,
    failed_before: set[int],
) -> str:
    """Return `withdrawal_reason` for one fold, or without one for the final fit.

    `failed_series` is the place of any series of a pool that the fault is about.
    """
    start, origin, when = 0, len(data.index) - 1, IN_FINAL_FIT
    if fold is not None:
        (start,), (origin,) = fold.starts, fold.origins
        when = f"to forecast {show(data.index[origin + fold.horizons[0]])}"
    if failed_series is not None and isinstance(data, Pool):
        when += f" in series {data.keys[failed_series]!r}"
    first_gap = data.first_gap(origin + 1)
    note = note_on_ragged_panel(setup.forecasters[fault.candidate], data, start, origin)
    return withdrawal_reason(
        setup, fault.candidate, when, fault.reason, first_gap, failed_before, note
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
