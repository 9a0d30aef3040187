"""What happens when a candidate, or a whole series, fails."""

from __future__ import annotations

from typing import Any, NamedTuple

from sktime_ssre._core.backtest.models import uses
from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.common import show
from sktime_ssre._core.selection.setup import Setup


class CandidateError(RuntimeError, ValueError):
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


class FailedSeries(NamedTuple):
    """A series of a panel on which nothing could be selected."""

    #: None if the data themselves were at fault.
    data: OneSeries | None
    reason: str


def withdrawal(
    setup: Setup, candidate: int, when: str, cause: Any, gap: Any, failed: set[int]
) -> str:
    """Return why a candidate is withdrawn, or raise if it may not be.

    `cause` is an exception or a reason, `gap` the first time without a value in the
    candidate's data, and `failed` those that have failed before.
    """
    error = cause if isinstance(cause, Exception) else None
    detail = cause if error is None else f"{type(error).__name__}: {error}"
    name = setup.names[candidate]
    reason = f"failed {when}: {detail.strip().rstrip('.')}."
    if gap is not None:
        able = uses(setup.forecasters[candidate], "capability:missing_values")
        reason += (
            f" y has no value at {show(gap)}"
            f"{'' if able else ', which it cannot handle'}"
            "; put sktime's Imputer in front of it, as in Imputer() * forecaster."
        )
    if setup.options.raises:
        raise CandidateError(
            f"Candidate {name!r} {reason} Fix or remove it, or set "
            "error_score=np.nan to withdraw candidates that fail."
        ) from error
    if len(failed | {candidate}) == len(setup.names):
        raise CandidateError(
            f"Every candidate failed. The last, {name!r}, {reason}"
        ) from error
    return reason


def in_series(key: Any, error: Exception) -> Exception:
    """Return an error of the same kind that names the series."""
    kinds = (CandidateError, TypeError, ValueError)
    return next(k for k in kinds if isinstance(error, k))(f"Series {key!r}: {error}")
