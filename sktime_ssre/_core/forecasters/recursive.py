"""An autoregression that follows the data by one Newton step per observation."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.common import (
    Array,
    SeriesOrFrame,
    check_choice,
    check_count,
    check_share,
    is_number,
    show,
)
from sktime_ssre._core.input.conversion import as_floats
from sktime_ssre._core.recursive.autoregression import Autoregression
from sktime_ssre._core.recursive.losses import Expectile, GaussianLogScore
from sktime_ssre._core.storage import Saved

if TYPE_CHECKING:
    from typing_extensions import Self


class RecursiveScoreForecaster(Saved, BaseForecaster):
    """An autoregression fitted to a chosen score, and updated at constant cost.

    The forecast is ``intercept + coef @ (y[t-1], ..., y[t-lags], X[t])``. `fit`
    minimises the weighted score. `update` takes one Newton step per observation, with
    the Hessian damped where needed, as in section 2.2 of Frazier and Poskitt. Under
    squared error that equals a new fit; under the other scores it tracks one.
    `SequentialForecastSelector` uses this `update` instead of refitting.

    Parameters
    ----------
    lags : int, default=1
        The order of the autoregression; may be 0.
    scoring : {"squared_error", "expectile", "log_score"}, default="squared_error"
        What to minimise. "log_score" is Gaussian, and gives probabilistic forecasts.
    expectile : float, default=0.5
        The level of the expectile score. Forecasts beyond horizon 1 iterate the
        expectile of horizon 1, so they are not expectiles of that horizon.
    window_length : int, optional
        Use only this many of the latest observations. By default the window expands.
    discount : float, default=1.0
        Weigh an observation that is ``k`` rows old by ``discount ** k``.

    Attributes
    ----------
    intercept_ : float
        The constant of the forecast.
    coef_ : ndarray
        The coefficients of the lags, most recent first, and then of X's columns.
    sigma_ : float
        Under the log score, the standard deviation of a forecast at horizon 1.

    Notes
    -----
    The step is ``theta -= inv(H + rho * I) @ g``, for the gradient ``g`` and the
    Hessian ``H`` of the weighted sum of scores. ``rho`` is 0 unless ``H`` is not
    positive definite, or the step would raise the sum.

    References
    ----------
    - Frazier, D. T. and Poskitt, D. S. Sequential scoring rule evaluation for forecast
      method selection.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime_ssre import RecursiveScoreForecaster
    >>> y = load_airline()
    >>> stepwise = RecursiveScoreForecaster(lags=13).fit(y[:60]).update(y[60:])
    >>> at_once = RecursiveScoreForecaster(lags=13).fit(y)
    >>> bool(abs(stepwise.predict(1) - at_once.predict(1)).max() < 1e-8)
    True
    """

    _content: Autoregression

    _tags = {
        "authors": "sktime-ssre developers",
        "maintainers": "sktime-ssre developers",
        "requires-fh-in-fit": False,
        "capability:exogenous": True,
        "capability:categorical_in_X": False,
        "capability:non_contiguous_X": False,
        "capability:insample": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:update": True,
    }
    #: Tells the selector that `update` is right. Subclasses do not inherit the claim.
    _exact_update = True

    def __init__(
        self,
        lags: int = 1,
        scoring: str = "squared_error",
        expectile: float = 0.5,
        window_length: int | None = None,
        discount: float = 1.0,
    ) -> None:
        self.lags = lags
        self.scoring = scoring
        self.expectile = expectile
        self.window_length = window_length
        self.discount = discount
        super().__init__()

    def __dynamic_tags__(self) -> None:
        self.set_tags(**{"capability:pred_int": self.scoring == "log_score"})

    def update(
        self,
        y: SeriesOrFrame,
        X: pd.DataFrame | None = None,
        update_params: bool = True,
    ) -> Self:
        """Take the observations that follow the cutoff; earlier ones are ignored.

        Parameters
        ----------
        y : Series or DataFrame
            New observations, without a gap after the cutoff.
        X : DataFrame, optional
            Their exogenous data, if `fit` had any.
        update_params : bool, default=True
            If False, the observations serve as lags only, now and later.

        Returns
        -------
        self
            The estimator itself.
        """
        cutoff = self.cutoff
        try:
            return super().update(y, X=X, update_params=update_params)
        except Exception:
            self._cutoff = cutoff
            raise

    def _fit(
        self, y: pd.Series, X: pd.DataFrame | None, fh: ForecastingHorizon | None
    ) -> Self:
        loss = self._checked_loss()
        data = OneSeries(y, X)
        values = data.values[:, 0]
        X_columns = [] if X is None else list(X.columns)
        if not np.isfinite(values).all():
            time = data.index[~np.isfinite(values)][0]
            raise ValueError(f"y has no finite value for {show(time)}. Fill it in.")

        n_parameters = 1 + self.lags + len(X_columns)
        if self.scoring == "log_score":
            n_parameters += 1  # the standard deviation
        n_rows = min(len(values) - self.lags, self.window_length or len(values))
        if n_rows < n_parameters:
            raise ValueError(
                f"y or window_length is too short for {n_parameters} parameters: that "
                f"takes {n_parameters} observations, and {self.lags} more as the first "
                "lags."
            )
        self._content = Autoregression.fitted(
            np.column_stack([values, _exogenous(data.X, data.index, X_columns)]),
            self.lags,
            loss,
            float(self.discount),
            self.window_length,
            X_columns,
            data.y.iloc[-1:].copy(),
        )
        self._publish()
        return self

    def _update(
        self, y: pd.Series, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        last_row = self._last_row()
        new_y = y[y.index > last_row.index[-1]]
        if len(new_y):
            times = last_row.target_times(np.arange(1, len(new_y) + 1))
            values = new_y.to_numpy(dtype=float)
            is_lacking = (new_y.index != times) | ~np.isfinite(values)
            if is_lacking.any():
                raise ValueError(
                    f"y has no finite value for {show(times[is_lacking][0])}. The "
                    "recursion needs every observation after the cutoff."
                )
            regressors = _exogenous(X, times, self._content.X_columns)
            table = np.column_stack([values, regressors])
            self._content.update(table, new_y.set_axis(times).iloc[-1:], update_params)
        self._publish()
        return self

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.Series:
        last_row = self._last_row()
        horizons = last_row.horizons_of(fh)
        all_times = last_row.target_times(np.arange(1, horizons[-1] + 1))
        regressors = _exogenous(X, all_times, self._content.X_columns)
        inputs = self.intercept_ + regressors @ self.coef_[self.lags :]
        path = self._iterate(self._content.recent_y, inputs)
        times = last_row.target_times(horizons)
        return pd.Series(path[horizons - 1], times, name=last_row.y.name)

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        last_row = self._last_row()
        horizons = last_row.horizons_of(fh)
        times = last_row.target_times(horizons)
        # The effect on y of one shock, at each step after it.
        unit_shock = np.eye(1, horizons[-1])[0]
        response = self.sigma_ * self._iterate(np.zeros(self.lags), unit_shock)
        if not cov:
            variance = np.cumsum(response**2)[horizons - 1]
            return pd.DataFrame(variance, times, self._get_varnames())
        shock_ages = horizons[:, None] - 1 - np.arange(horizons[-1])
        loadings = np.where(shock_ages >= 0, response[shock_ages], 0)
        return pd.DataFrame(loadings @ loadings.T, times, times)

    def _checked_loss(self) -> Expectile | GaussianLogScore:
        check_count("lags", self.lags, least=0)
        check_choice(
            "scoring", self.scoring, ("squared_error", "expectile", "log_score")
        )
        check_share("expectile", self.expectile)
        if self.expectile != 0.5 and self.scoring != "expectile":
            raise ValueError('expectile has no effect unless scoring="expectile".')
        if self.window_length is not None:
            check_count("window_length", self.window_length)
        if not (is_number(self.discount) and 0 < self.discount <= 1):
            raise ValueError(f"discount must be in (0, 1]; got {self.discount!r}.")
        if self.scoring == "log_score":
            return GaussianLogScore()
        return Expectile(float(self.expectile))

    def _iterate(self, recent_y: Array, inputs: Array) -> Array:
        """Return the next values of y, given the last `lags` and all other terms."""
        path = np.r_[recent_y, inputs]
        oldest_lag_first = self.coef_[: self.lags][::-1]
        for step in range(len(inputs)):
            path[self.lags + step] += path[step : self.lags + step] @ oldest_lag_first
        return path[self.lags :]

    def _publish(self) -> None:
        """Set the parameters in the data's own units, and the cutoff."""
        self.intercept_, self.coef_ = self._content.coefficients()
        if self.scoring == "log_score":
            self.sigma_ = self._content.sigma()
        self._set_cutoff(self._content.last_row.index)

    def _last_row(self) -> OneSeries:
        return OneSeries(self._content.last_row, None)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        """Return parameters for sktime's ``check_estimator``."""
        return [
            {"lags": 2, "window_length": 12},
            {"scoring": "log_score", "discount": 0.95},
            {"scoring": "expectile", "expectile": 0.8},
        ]


def _exogenous(
    X: pd.DataFrame | None, times: pd.Index, columns: list[Hashable]
) -> Array:
    """Return the values of X at some times, (n_times, n_columns)."""
    if not columns:
        return np.empty((len(times), 0))
    X = pd.DataFrame() if X is None else X
    values = as_floats(X.reindex(index=times, columns=columns), "X")
    lacking = ~np.isfinite(values).all(axis=1)
    if lacking.any():
        raise ValueError(
            f"X has no finite value for {show(times[lacking][0])}. It needs the "
            f"columns {columns} for every time."
        )
    return values
