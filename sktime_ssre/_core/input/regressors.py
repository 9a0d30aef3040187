"""Takes a scikit-learn regressor as a candidate that forecasts y from that time's X."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone, is_regressor
from sktime.forecasting.compose import YfromX


def is_plain_regressor(candidate: object) -> bool:
    """Tell whether this is a regressor of scikit-learn's kind, or a pipeline to one."""
    return isinstance(candidate, BaseEstimator) and is_regressor(candidate)


def as_forecaster(candidate: Any) -> Any:
    """Return the forecaster that stands for a regressor, and anything else as it is."""
    return YfromX(clone(candidate)) if is_plain_regressor(candidate) else candidate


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
