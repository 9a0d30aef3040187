"""Data and user metrics that the tests of metrics share."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter

from sktime_ssre import SequentialGridSearchCV

in_both_orders = pytest.mark.parametrize("order", ["time", "random"])

#: Two folds of three days each, in a series of 24 days.
CV = ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=18, step_length=3)
GRID = {"window_length": [2, 9]}


def sales(seed=0, n=24, level=10.0):
    """Return positive daily values that wander."""
    rng = np.random.default_rng(seed)
    values = level * np.exp(
        0.1 * rng.normal(size=n).cumsum() + 0.2 * rng.normal(size=n)
    )
    days = pd.period_range("2024-03-01", periods=n, freq="D", name="day")
    return pd.Series(values, days, name="units")


def shops(n=24):
    """Return a panel of a small shop and a large one."""
    by_shop = {"small": sales(1, n, level=2), "large": sales(2, n, level=50)}
    return pd.concat(by_shop, names=["shop"]).to_frame()


def search(y, scoring, order="time", cv=CV, **options):
    options = {"stop_early": False, "backend": None, "random_state": 0, **options}
    return SequentialGridSearchCV(
        NaiveForecaster("mean"), cv, GRID, scoring, order=order, **options
    ).fit(y)


def sktime_search(y, scoring, cv=CV):
    options = {"backend": None, "error_score": "raise", "refit": False}
    return ForecastingGridSearchCV(
        NaiveForecaster("mean"), cv, GRID, scoring, **options
    ).fit(y)


def means(fitted):
    return fitted.cv_results_.filter(like="mean_test").iloc[:, 0].to_numpy(float)


def assert_same_search(ours, theirs):
    assert_allclose(means(ours), means(theirs), rtol=1e-9)
    assert ours.best_params_ == theirs.best_params_
    assert ours.best_score_ == pytest.approx(theirs.best_score_, rel=1e-9)


def wape(y_true, y_pred):
    y_true, y_pred = np.asarray(y_true), np.asarray(y_pred)
    return np.abs(y_true - y_pred).sum() / np.abs(y_true).sum()


def worst_error(y_true, y_pred):
    return np.abs(np.asarray(y_true) - np.asarray(y_pred)).max()
