"""Finds out what kind of metric a user's function is, by calling it on trial values."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sktime_ssre._core.common import Array

#: A function of two one-dimensional arrays: the outcomes, and their forecasts.
Loss: TypeAlias = Callable[[Array, Array], ArrayLike]

#: What a function computes:
#:
#: - "row_losses": a loss for each row, which depends on that row alone.
#: - "row_mean", "row_sum": the mean, or the sum, of such losses.
#: - "wape", "rmse": that metric, or a positive multiple of it.
#: - "other": anything else.
#: - "unknown": it gave no finite value in any trial.
FunctionForm: TypeAlias = Literal[
    "row_losses", "row_mean", "row_sum", "wape", "rmse", "other", "unknown"
]
#: The forms that can be applied to each row alone.
ROW_FORMS = ("row_losses", "row_mean", "row_sum")

#: Loose enough for single precision, or for a tiny constant in a denominator.
_TOLERANCE = 1e-5


class Trial(NamedTuple):
    """A few distinct rows, and a longer window that repeats them unevenly."""

    #: (n_distinct,).
    y: Array
    forecast: Array
    #: The distinct row at each place in the window, (n_rows,).
    rows: Array

    @classmethod
    def of(cls, y: list[float], forecast: list[float], n_rows: int) -> Trial:
        """Return a trial whose later rows are repeated more often."""
        shares = np.sqrt((np.arange(n_rows) + 0.5) / n_rows)
        rows = np.append(np.arange(len(y)), (shares * len(y)).astype(int))
        return cls(np.array(y, dtype=float), np.array(forecast, dtype=float), rows)

    def value(self, function: Loss) -> Array:
        """Return what a function gives for the whole window."""
        return quiet_value(function, self.y[self.rows], self.forecast[self.rows])

    def values_alone(self, function: Loss) -> Array:
        """Return what a function gives for each distinct row alone, (n_distinct,)."""
        rows = zip(self.y[:, None], self.forecast[:, None], strict=True)
        return np.array([quiet_value(function, *row).mean() for row in rows])


#: Most losses are defined between 0 and 1.
_SHARES = Trial.of([0.2, 0.4, 0.5, 0.8], [0.7, 0.1, 0.55, 0.6], n_rows=3)
_COUNTS = Trial.of([3, 41, 7, 96, 18], [5.5, 30.1, 6.2, 140.3, 19.4], n_rows=400)
_LARGE = Trial.of([2e4, 7e5, 9e3], [3.1e4, 6.4e5, 2e3], n_rows=9)
_EVENTS = Trial.of([0, 1, 0, 1], [0.3, 0.8, 0.6, 0.45], n_rows=7)
#: A function that masks zeros or clips forecasts is not the plain WAPE or RMSE.
_NEAR_ZERO = Trial.of([0, 2, 5, 1], [1.5, -0.7, 0, 1], n_rows=5)
#: These forecasts are misses, however wide the band of a hit rate is.
_FAR_OFF = Trial.of([1, 2, 3], [1e12, 2e12, 4e12], n_rows=3)
_POSITIVE_TRIALS = (_SHARES, _COUNTS, _LARGE)


@contextmanager
def quietly() -> Iterator[None]:
    """Hide the warnings of a user's function, on values that the user never gave."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def quiet_value(function: Loss, y: Array, forecast: Array) -> Array:
    """Return a function's value, or NaN if it fails, without any of its warnings."""
    with quietly():
        try:
            return np.asarray(function(y.copy(), forecast.copy()), dtype=float)
        except Exception:  # It may need other values, or the labels of real data.
            return np.array(np.nan)


def form_of(function: Loss, with_zeros: bool = False) -> FunctionForm:
    """Return what a function computes.

    `with_zeros` says that some real outcomes are zero. A function that leaves such rows
    out, as many a percentage error does, is a mean over rows only if there are none.
    """
    trials = [trial for trial in _POSITIVE_TRIALS if _is_defined(function, trial)]
    if (with_zeros or not trials) and _is_defined(function, _EVENTS):
        trials.append(_EVENTS)
    if not trials:
        gives_a_value_per_row = _SHARES.value(function).shape == _SHARES.rows.shape
        return "row_losses" if gives_a_value_per_row else "unknown"

    row_forms = set.intersection(*(_row_forms(function, trial) for trial in trials))
    if len(row_forms) > 1:  # A narrow hit rate is zero in every trial so far.
        row_forms &= _row_forms(function, _SHARES._replace(forecast=_SHARES.y))
    if row_forms:
        return min(row_forms)
    for form, formula in FORMULA_OF_FORM.items():
        if _is_multiple_of(formula, function):
            return form
    return "other"


def agree(first: Loss, second: Loss) -> bool:
    """Tell whether two functions have the same mean value wherever either has one."""
    return all(
        np.isclose(
            trial.value(first).mean(),
            trial.value(second).mean(),
            rtol=_TOLERANCE,
            atol=0,
            equal_nan=True,
        )
        for trial in (*_POSITIVE_TRIALS, _EVENTS)
    )


def can_be_called(function: Loss) -> bool:
    """Tell whether a function has a finite value in any trial."""
    return any(_is_defined(function, trial) for trial in (*_POSITIVE_TRIALS, _EVENTS))


def prefers_a_wrong_forecast(function: Loss, sign: int, form: FunctionForm) -> bool:
    """Tell whether a perfect forecast is seen to lose. `sign` is -1 for a reward."""
    for trial in (*_POSITIVE_TRIALS, _FAR_OFF):
        perfect = trial._replace(forecast=trial.y)
        if form in ROW_FORMS:
            wrong, right = trial.values_alone(function), perfect.values_alone(function)
        else:
            wrong, right = trial.value(function).mean(), perfect.value(function).mean()
        rounding = 1e-12 + _TOLERANCE * np.abs(right)
        with np.errstate(invalid="ignore"):
            if np.any(sign * (wrong - right) < -rounding):
                return True
    return False


def _is_defined(function: Loss, trial: Trial) -> bool:
    return bool(np.isfinite(trial.value(function)).all())


def _row_forms(function: Loss, trial: Trial) -> set[FunctionForm]:
    """Return those of `ROW_FORMS` that explain a function's value in one trial."""
    value = trial.value(function).ravel()
    losses = trial.values_alone(function)[trial.rows]
    if not np.isfinite(losses).all():
        return set()
    expected: dict[FunctionForm, Array] = {
        "row_losses": losses,
        "row_mean": losses.mean(keepdims=True),
        "row_sum": losses.sum(keepdims=True),
    }
    rounding = 1e-9 * np.abs(losses).mean()
    return {
        form
        for form, values in expected.items()
        if values.shape == value.shape
        and np.allclose(value, values, rtol=_TOLERANCE, atol=rounding)
    }


def _is_multiple_of(metric: Loss, function: Loss) -> bool:
    """Tell whether a function is the same positive multiple of a metric everywhere."""
    trials = (*_POSITIVE_TRIALS, _EVENTS, _NEAR_ZERO)
    ratios = [trial.value(function).mean() / trial.value(metric) for trial in trials]
    return ratios[0] > 0 and np.allclose(ratios, ratios[0], rtol=_TOLERANCE, atol=0)


def _wape(y: Array, forecast: Array) -> float:
    return np.abs(y - forecast).sum() / np.abs(y).sum()


def _rmse(y: Array, forecast: Array) -> float:
    return np.sqrt(np.square(y - forecast).mean())


#: The forms that are a formula of all the rows.
FORMULA_OF_FORM: dict[FunctionForm, Loss] = {"wape": _wape, "rmse": _rmse}


def multiple_of(form: FunctionForm, function: Loss) -> float:
    """Return how many times one of `FORMULA_OF_FORM` a function is, such as 100."""
    return float(_SHARES.value(function).mean() / _SHARES.value(FORMULA_OF_FORM[form]))
