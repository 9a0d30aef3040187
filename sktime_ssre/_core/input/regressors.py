"""Takes a scikit-learn regressor as a candidate that forecasts y from that time's X."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone, is_regressor
from sktime.forecasting.compose import YfromX

from sktime_ssre._core.common import first_few, warn


class JointYfromX(YfromX):
    """Fits one regressor to all the columns of y. Saved models name this class."""

    _tags = {"capability:multivariate": True}

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame, fh: object) -> JointYfromX:
        self._cur_y, self._cur_X = y, X
        self.estimator_ = clone(self.estimator).fit(X.rename(columns=str), y.to_numpy())
        return self


def is_plain_regressor(candidate: object) -> bool:
    """Tell whether this is a regressor of scikit-learn's kind, or a pipeline to one."""
    return isinstance(candidate, BaseEstimator) and is_regressor(candidate)


def as_forecaster(candidate: Any) -> Any:
    """Return the forecaster that stands for a regressor, and anything else as it is."""
    if not is_plain_regressor(candidate):
        return candidate
    return (JointYfromX if _needs_all_columns(candidate) else YfromX)(clone(candidate))


def _needs_all_columns(regressor: Any) -> bool:
    """Tell whether a regressor refuses a single column of y, as MultiTaskLasso does."""
    last_step = regressor[-1] if hasattr(regressor, "steps") else regressor
    name = type(last_step).__name__
    return name.startswith(("MultiTask", "MultiOutput", "RegressorChain"))


def check_data_suit_regressors(
    candidates: Mapping[str, object], y: Any, X: Any
) -> None:
    """Refuse to fit regressors without X, or on arguments in scikit-learn's order."""
    names = [name for name, each in candidates.items() if is_plain_regressor(each)]
    if names and X is None:
        raise ValueError(
            f"The regressor {names[0]!r} forecasts y from X, but there is no X. Pass "
            "it, or let the regressor learn from the lags of y, with sktime's "
            "make_reduction(regressor, window_length=12)."
        )
    if names and np.ndim(y) == 2 and np.ndim(X) == 1:
        raise ValueError(
            "y is a table and X a single column, as in scikit-learn's fit(X, y). Here "
            "the order is sktime's, fit(y, X). If you meant that, make X a DataFrame."
        )
    apart = [name for name in names if not _needs_all_columns(candidates[name])]
    if apart and np.ndim(y) == 2 and np.shape(y)[1] > 1:
        warn(
            f"{first_few(apart)}: a regressor is fitted to each column of y apart, as "
            "by MultiOutputRegressor. GridSearchCV would fit it to all at once."
        )
