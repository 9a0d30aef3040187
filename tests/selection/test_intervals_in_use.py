"""The errors behind intervals="backtest" stay right as untidy updates arrive."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import YfromX
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingGreedySplitter

from sktime_ssre import SequentialForecastSelector
from sktime_ssre._core.backtest.data.series import OneSeries
from tests.support import Constant

pytestmark = pytest.mark.filterwarnings("ignore")

LAST, MEAN = ("last", NaiveForecaster()), ("mean", NaiveForecaster("mean"))


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def panel(values):
    index = pd.MultiIndex.from_product(map(range, values.shape), names=["shop", "time"])
    return pd.DataFrame({"y": values.ravel()}, index)


def rows(y, start, stop):
    return y.query(f"{start} <= time < {stop}")


def selector_of(candidates=(LAST, MEAN), horizon=1, n_folds=6, **options):
    if "test_size" not in options:
        options["cv"] = ExpandingGreedySplitter(horizon, folds=n_folds)
    return SequentialForecastSelector(list(candidates), intervals="backtest", **options)


def widths(selector, **arguments):
    ends = selector.predict_interval(coverage=0.8, **arguments)
    return ends.iloc[:, 1] - ends.iloc[:, 0]


def test_a_typing_error_in_one_series_hardly_moves_the_intervals_of_the_rest():
    clean = 100 + 5 * noise(100, 40)
    spoilt = clean.copy()
    spoilt[0, -1] = 999_999
    found, expected = (
        widths(selector_of(horizon=3, pool=True).fit(panel(values), fh=[1, 2, 3]))
        for values in (spoilt, clean)
    )
    assert_allclose(found.drop(0), expected.drop(0), rtol=0.1)


def test_a_benchmark_that_stands_has_its_own_errors():
    y = panel(np.cumsum(2 + noise(50, 30), axis=1))
    drift = "drift", NaiveForecaster("drift")
    found = selector_of([LAST, drift], pool=True, benchmark="last").fit(y, fh=1)
    alone = selector_of([LAST, MEAN], pool=True).fit(y, fh=1)
    assert found.best_name_ == alone.best_name_ == "last"
    assert_allclose(found.predict_quantiles(), alone.predict_quantiles())


@pytest.mark.parametrize("order", ["time", "random"])
def test_series_that_report_in_a_later_call_lose_no_errors(order):
    y = panel(100 + noise(6, 36) * np.arange(1, 7)[:, None])
    options = {"pool": True, "order": order, "random_state": 0}
    together, apart = (
        selector_of([MEAN, ("far", Constant())], **options).fit(rows(y, 0, 30), fh=1)
        for _ in "ab"
    )
    for time in range(30, 36):
        new = rows(y, time, time + 1)
        together.update(new)
        apart.update(new[:3]).update(new[3:])
    assert_allclose(widths(apart), widths(together))


def test_the_errors_of_a_young_series_grow_in_number_with_it():
    y = panel(100 + 5 * noise(2, 70)).query("shop == 0 or time >= 36")
    selector = selector_of(fallback=NaiveForecaster(), test_size=0.25)
    selector.fit(rows(y, 0, 36), fh=1).update(rows(y, 36, 40)).update(rows(y, 40, 70))
    fresh = selector_of(test_size=0.25).fit(y, fh=1)
    found, expected = (
        len(each._content.entries[1].error_window.sizes) for each in (selector, fresh)
    )
    assert found == expected > 5


def test_a_tiny_revision_is_a_tiny_change_in_the_intervals():
    y = panel(100 + 5 * noise(6, 40))
    means = [(f"m{k}", NaiveForecaster("mean", window_length=k)) for k in range(1, 9)]
    selector = selector_of(means, stop_early=False).fit(y, fh=1)
    before = widths(selector)
    assert_allclose(widths(selector.update(rows(y, 39, 40) + 1e-6)), before, rtol=1e-4)


def test_a_correction_of_X_corrects_the_errors():
    x, shocks = noise(2, 41)
    X, y = pd.DataFrame({"x": x}), pd.Series(10 * x + shocks)[:40]
    spoilt = X[:40].copy()
    spoilt.iloc[-1] = 100
    candidates = [("line", YfromX(LinearRegression())), ("far", Constant(1e6))]
    corrected = selector_of(candidates).fit(y, spoilt, fh=1).update(y[39:], X[39:40])
    fresh = selector_of(candidates).fit(y, X[:40], fh=1)
    assert_allclose(widths(corrected, X=X[40:]), widths(fresh, X=X[40:]))


def test_asking_for_intervals_before_an_update_changes_none_after_it():
    values = 100 + 5 * noise(10, 42)
    values[0, :40] = 0
    y = panel(values)
    selector = selector_of(horizon=3, pool=True).fit(rows(y, 0, 40), fh=[1, 2, 3])
    selector.predict_interval()
    selector.update(rows(y, 40, 42))
    assert_allclose(widths(selector), widths(pickle.loads(pickle.dumps(selector))))


@pytest.mark.parametrize("dtype", ["Int64", "boolean", "category", "string", float])
def test_a_missing_value_of_X_that_is_filled_in_is_a_revision(dtype):
    y, X = pd.Series(noise(6)), pd.DataFrame({"x": [1, 0, 1, 1, 0, 1]}).astype(dtype)
    whole, lacking = OneSeries(y, X), OneSeries(y, X.drop(3).reindex(X.index))
    assert whole.n_rows_kept_from(lacking) == 3
    assert lacking.n_rows_kept_from(lacking) == 6
