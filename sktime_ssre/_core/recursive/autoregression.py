"""An autoregression on arrays, in the data's own units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.recursive.losses import Expectile, GaussianLogScore
from sktime_ssre._core.recursive.newton import NewtonRecursion


@dataclass(eq=False)
class Autoregression:
    """All that a fitted `RecursiveScoreForecaster` holds, besides its coefficients."""

    newton: NewtonRecursion
    #: Of y and of each column of X. Standard units keep the Hessian well conditioned
    #: and the damping unit-free.
    centre: Array
    spread: Array
    #: The last value of y for each lag, oldest first.
    recent: Array
    #: The names of X's columns, and y's last row.
    columns: list[Any]
    last: Any

    @classmethod
    def fitted(
        cls,
        table: Array,
        lags: int,
        loss: Expectile | GaussianLogScore,
        discount: float,
        window: int | None,
        columns: list[Any],
        last: Any,
    ) -> Autoregression:
        """Return the optimum on rows of (y, X)."""
        centre, spread = table.mean(axis=0), table.std(axis=0)
        varies = spread > 1e-12 * np.abs(centre)
        spread = np.where(varies, spread, np.maximum(np.abs(centre), 1))
        rows = _regression_rows(table[:lags, 0], table[lags:], centre, spread)
        newton = NewtonRecursion.at_optimum(loss, rows, discount, window)
        return cls(newton, centre, spread, table[len(table) - lags :, 0], columns, last)

    def take(self, table: Array, last: Any, update_params: bool) -> None:
        """Move past new rows of (y, X)."""
        rows = _regression_rows(self.recent, table, self.centre, self.spread)
        self.recent, self.last = np.r_[self.recent, table[:, 0]][len(table) :], last
        for row in rows if update_params else ():
            self.newton.step(row)

    def coefficients(self) -> tuple[float, Array]:
        """Return the intercept, and the slopes of the lags and of X."""
        theta, unit = self.newton.theta, self.spread[0]
        column = np.r_[np.zeros(len(self.recent), dtype=int), 1 : len(self.spread)]
        slopes = theta[1 : 1 + len(column)] * unit / self.spread[column]
        shift = self.centre[0] - slopes @ self.centre[column]
        return float(theta[0] * unit + shift), slopes

    def sigma(self) -> float:
        """Return the standard deviation that the log score has fitted."""
        return float(np.exp(self.newton.theta[-1]) * self.spread[0])


def _regression_rows(
    recent: Array, table: Array, centre: Array, spread: Array
) -> Array:
    """Return the scaled regressors and outcome of each row that follows `recent`."""
    n, lags = len(table), len(recent)
    y = (np.r_[recent, table[:, 0]] - centre[0]) / spread[0]
    lagged = [y[lags - lag :][:n] for lag in range(1, lags + 1)]
    X = ((table - centre) / spread)[:, 1:]
    return np.column_stack([np.ones(n), *lagged, X, y[lags:]])
