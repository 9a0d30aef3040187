"""An autoregression with exogenous variables, fitted by the Newton recursion."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.recursive.losses import Loss
from sktime_ssre._core.recursive.newton import NewtonRecursion


@dataclass(eq=False)
class Autoregression:
    """The state of a fitted `RecursiveScoreForecaster`.

    The forecast of y_t is an intercept, plus a slope times each of y_(t-1) to
    y_(t-n_lags), plus a slope times each column of X_t. The recursion works on
    standardised data, which keeps its Hessian well conditioned and its damping free of
    units. The methods here take and return values in the data's own units.
    """

    newton: NewtonRecursion
    #: The means and standard deviations of y and then of each column of X, each
    #: (1 + n_exogenous,). They come from the first fit and are never updated.
    centre: Array
    spread: Array
    #: The latest values of y, oldest first, (n_lags,).
    recent_y: Array
    #: The names of X's columns.
    X_columns: list[Hashable]
    #: The last row of y, whose index is the cutoff.
    last_row: pd.Series

    @classmethod
    def fitted(
        cls,
        table: Array,
        lags: int,
        loss: Loss,
        discount: float,
        window: int | None,
        columns: list[Hashable],
        last: pd.Series,
    ) -> Autoregression:
        """Return the model that minimises the score on the training data.

        Parameters
        ----------
        table : ndarray of shape (n_rows, 1 + n_exogenous)
            y and then the columns of X. The first `lags` rows only supply lags.
        lags : int
            The number of lags of y.
        loss, discount, window
            As in `NewtonRecursion`.
        columns : list
            The names of X's columns.
        last : pd.Series
            The last row of y.
        """
        centre = table.mean(axis=0)
        spread = table.std(axis=0)
        # A constant column has no spread to divide by, so its magnitude serves.
        varies = spread > 1e-12 * np.abs(centre)
        spread = np.where(varies, spread, np.maximum(np.abs(centre), 1))

        rows = _regression_rows(table[:lags, 0], table[lags:], centre, spread)
        return cls(
            newton=NewtonRecursion.at_optimum(loss, rows, discount, window),
            centre=centre,
            spread=spread,
            recent_y=table[len(table) - lags :, 0],  # [-lags:] would be all for no lags
            X_columns=columns,
            last_row=last,
        )

    def update(self, table: Array, last: pd.Series, update_params: bool) -> None:
        """Move the cutoff past new rows, and learn from them if `update_params`.

        `table` and `last` are as in `fitted`, but hold the new rows only.
        """
        rows = _regression_rows(self.recent_y, table, self.centre, self.spread)
        self.recent_y = np.concatenate([self.recent_y, table[:, 0]])[len(table) :]
        self.last_row = last
        if update_params:
            for row in rows:
                self.newton.update(row)

    def coefficients(self) -> tuple[float, Array]:
        """Return the intercept and the slopes, in the data's own units.

        The slopes are (n_lags + n_exogenous,): lag 1 first, and X's columns last.
        """
        theta = self.newton.theta
        y_spread = self.spread[0]
        # The column of the table that each regressor comes from; a lag's is y's.
        lag_sources = np.zeros(len(self.recent_y), dtype=int)
        sources = np.concatenate([lag_sources, np.arange(1, len(self.spread))])

        slopes = theta[1 : 1 + len(sources)] * y_spread / self.spread[sources]
        shift = self.centre[0] - slopes @ self.centre[sources]
        return float(theta[0] * y_spread + shift), slopes

    def sigma(self) -> float:
        """Return the errors' standard deviation. Only the log score fits one."""
        log_sigma = self.newton.theta[-1]
        return float(np.exp(log_sigma) * self.spread[0])


def _regression_rows(
    recent: Array, table: Array, centre: Array, spread: Array
) -> Array:
    """Return (1, lags of y, X, y) for each row of `table`, in standard units.

    `recent` (n_lags,) holds the values of y just before the table. The result has the
    shape (n_rows, n_lags + n_exogenous + 2).
    """
    n_rows = len(table)
    n_lags = len(recent)
    y = (np.concatenate([recent, table[:, 0]]) - centre[0]) / spread[0]
    lagged_y = [y[n_lags - lag :][:n_rows] for lag in range(1, n_lags + 1)]
    X = ((table - centre) / spread)[:, 1:]
    return np.column_stack([np.ones(n_rows), *lagged_y, X, y[n_lags:]])
