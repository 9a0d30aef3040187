"""Holds what the trials showed of a user's function to the real rows.

A function is recognised on made-up numbers, and a score is then raced in its place. One
that only resembles the WAPE, say by a cap that no trial reached, shows itself here.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.scores.row_losses import row_losses
from sktime_ssre._core.scores.trials import (
    FORMULA_OF_FORM,
    ROW_FORMS,
    FunctionForm,
    Loss,
    multiple_of,
    quiet_value,
    quietly,
)

#: Loose enough for single precision on many rows.
_TOLERANCE = 1e-4
#: A metric has no value at an outcome if it has none for forecasts that are so far off.
TRIAL_MISSES = (0.0, 0.5, -0.5)


class WrongGuess(Exception):
    """A user's function is not, on the real rows, what it was in the trials."""


def refusal_of_stored_forecasts(cause: object) -> ValueError:
    """Return the error for a function that needs folds, given why it does."""
    return ValueError(
        f"Stored forecasts are scored row by row, but {cause}. Name the metric, as in "
        'scoring="wape", "rmse" or "mase"; or pass a function of NumPy arrays that '
        "returns each row's loss; or compute it for each fold, and pass those values "
        "to compare_scores."
    )


class Guess(NamedTuple):
    """What a user's function is taken for."""

    name: str
    function: Loss
    form: FunctionForm

    def check(self, y: Array, forecasts: Sequence[Array]) -> None:
        """Raise `WrongGuess` unless it holds for each candidate's point forecasts.

        Each array of forecasts has the shape of `y`, with a last axis of length 1.
        """
        for forecast in forecasts:
            self._check_rows(y, forecast[..., 0])
            if y.ndim == 2 and min(y.shape) > 1:
                # What holds for many folds together may fail on the wildest alone.
                errors = np.nan_to_num(np.abs(y - forecast[..., 0]))
                fold = errors.max(axis=1).argmax()
                self._check_rows(y[fold], forecast[fold, :, 0])

    def lacks_value(self, y: Array) -> Array:
        """Mark the outcomes at which no forecast has a loss, be it perfect or off."""
        if self.form not in ROW_FORMS:
            return np.zeros(y.shape, dtype=bool)
        lacks = np.isfinite(y)
        for miss in TRIAL_MISSES:
            if lacks.any():
                with quietly():
                    losses = row_losses(self.function, y[lacks], y[lacks] + miss)
                lacks[lacks.nonzero()] = ~np.isfinite(losses)
        return lacks

    def _check_rows(self, y: Array, forecast: Array) -> None:
        is_known = np.isfinite(y) & np.isfinite(forecast)
        if not is_known.any():
            return
        rows = y[is_known], forecast[is_known]
        value, expected = quiet_value(self.function, *rows), self._expected(*rows)
        if not np.isfinite(expected).all():
            return  # A forecast that has no score is named where it is scored.
        rounding = 1e-9 * np.abs(expected).max()
        if not np.allclose(value, expected, rtol=_TOLERANCE, atol=rounding):
            is_by_row = self.form in ROW_FORMS
            what = "made of per-row losses" if is_by_row else f"the {self.form.upper()}"
            raise WrongGuess(
                f"{self.name} is {what} only on trial values: on the real rows it "
                f"gives {value.mean():g}, and not {expected.mean():g}"
            )

    def _expected(self, y: Array, forecast: Array) -> Array:
        """Return the value that the function must have on some (n_rows,), if right."""
        if self.form not in ROW_FORMS:
            on_rows = quiet_value(FORMULA_OF_FORM[self.form], y, forecast)
            return on_rows * multiple_of(self.form, self.function)
        # What is made of per-row losses follows from its values on two halves.
        halves = np.array_split(np.arange(len(y)), min(len(y), 2))
        values = [
            quiet_value(self.function, y[half], forecast[half]) for half in halves
        ]
        if self.form == "row_losses":
            return np.concatenate([value.ravel() for value in values])
        if self.form == "row_sum":
            return np.sum(values, axis=0)
        sizes = np.array([len(half) for half in halves])
        return np.array([value.mean() for value in values]) @ sizes / len(y)
