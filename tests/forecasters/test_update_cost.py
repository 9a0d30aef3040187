"""An update does the work for its new rows, and a failed one leaves no trace."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sktime.forecasting.arima import StatsModelsARIMA
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting import MeanSquaredError

from sktime_ssre import (
    CandidateError,
    RecursiveScoreForecaster,
    SequentialForecastSelector,
    SequentialGridSearchCV,
)
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.workers import SharedArgument
from sktime_ssre._core.growing_array import GrowingArray
from sktime_ssre._core.scores.history import History
from tests.support import Constant, exogenous, make_panel, monthly, naive_selector


def test_updating_one_series_fits_nothing_on_the_others():
    y = make_panel([20, 30, 31])
    search = SequentialGridSearchCV(
        Constant(),
        None,
        {"value": [50, 52, 54]},
        backend=None,
        pool=False,
        test_size=2,
        return_n_best_forecasters=-1,
    ).fit(y.drop(y.index[19]), fh=1)
    result, Constant.fits[:] = search.result_["s1"], []
    search.update(y.iloc[[19]])
    assert len(search.n_best_forecasters_["s2"]) == 3
    assert sorted(size for _, size in Constant.fits) == [19] * 3 + [20] * 3
    assert search.result_["s1"] is result


def test_an_update_does_not_go_through_the_history(monkeypatch):
    y, sizes = monthly(n=300), []
    selector = naive_selector(scoring="rmse", stop_early=False).fit(y[:-1], fh=1)
    for kind, name in [(History, "extend"), (MeanSquaredError, "evaluate")]:
        method = getattr(kind, name)

        def spy(self, values, *more, method=method, **options):
            sizes.append(len(values))
            return method(self, values, *more, **options)

        monkeypatch.setattr(kind, name, spy)
    selector.update(y[-1:])
    assert set(sizes) == {1}
    assert selector.best_score_ == pytest.approx((y.diff(4)[149:] ** 2).mean() ** 0.5)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 25, name="t"),
        pd.period_range("2020-01", periods=20, freq="W"),
        pd.date_range("2020-01-01", periods=20, freq="B", name="day"),
        pd.date_range("2021-03-27 12:00", periods=20, freq="h", tz="Europe/Paris"),
    ],
    ids=["integers", "periods", "business days", "clock change"],
)
@pytest.mark.parametrize("size", [1, 6])
def test_rows_that_come_next_give_the_series_built_at_once(index, size):
    y = pd.Series(np.arange(20.0), index, name="y")
    X, bare = exogenous(y), pd.Index(list(index[-size:]))
    old = OneSeries(y[:-size], X[:-size])
    new, revised = old.merged(y[-size:].set_axis(bare), X[["v", "u"]][-size:])
    pd.testing.assert_series_equal(new.y, y, check_index_type=True)
    pd.testing.assert_frame_equal(new.X, X)
    assert not revised and len(old.values) == 20 - size


@pytest.mark.parametrize("split", ["tune_by_instance", "pool"])
def test_a_failure_in_the_last_series_undoes_the_first(split):
    y = make_panel([24, 24])
    past = y.groupby(level=0).head(20)
    search = SequentialGridSearchCV(
        NaiveForecaster(),
        None,
        {"sp": [1, 4]},
        backend=None,
        **{split: split != "pool"},
    ).fit(past, fh=1)
    untouched, new = pickle.loads(pickle.dumps(search)), y.drop(past.index)
    with pytest.raises(ValueError, match="percentage error needs nonzero"):
        search.update(new.mul([1] * 7 + [0], axis=0) * 2)
    assert search.predict().equals(untouched.predict())
    assert search.update(new).predict().equals(untouched.update(new).predict())


@pytest.mark.parametrize(
    ("forecaster", "options"),
    [
        (RecursiveScoreForecaster(2), {}),
        (
            StatsModelsARIMA((1, 0, 0)),
            {"trust_update": True, "strategy": "no-update_params"},
        ),
    ],
    ids=["exact update", "trusted update"],
)
def test_a_failed_update_leaves_models_that_update_in_place(forecaster, options):
    y = monthly()
    selector = SequentialForecastSelector(
        [forecaster, Constant(60.0)],
        test_size=3,
        stop_early=False,
        weights=y[:66],
        **options,
    ).fit(y[:60], fh=1)
    untouched = pickle.loads(pickle.dumps(selector))
    with pytest.raises(ValueError, match="weights has no value"):
        selector.update(y[60:] * 2)
    winner = selector.best_forecaster_
    for each in (selector, untouched):
        each.update(y[60:66], update_params=False)
    assert_allclose(selector.scores_, untouched.scores_, rtol=1e-12)
    assert winner.cutoff[0] == y.index[59]


def test_a_candidates_failure_can_be_caught():
    with pytest.raises(CandidateError) as caught:
        SequentialForecastSelector([Constant(), Constant(1, 40)]).fit(monthly())
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@given(st.lists(st.tuples(st.integers(0, 99), st.integers(0, 4)), max_size=25))
def test_versions_of_a_growing_array_never_change(appends):
    versions = [(GrowingArray.empty(2), np.empty((0, 2)))]
    for step, (which, size) in enumerate(appends):
        array, expected = versions[which % len(versions)]
        rows = np.full((size, 2), step)
        versions.append((array.appended(rows), np.vstack([expected, rows])))
    for array, expected in versions:
        assert np.array_equal(array.view(), expected)


def test_a_worker_unpickles_shared_data_once():
    shared = SharedArgument(monthly())
    first, second = (pickle.loads(pickle.dumps(shared)) for _ in range(2))
    assert first.value is second.value and first.value.equals(shared.value)
    assert pickle.loads(pickle.dumps(SharedArgument(1))).value == 1


def test_shared_data_may_have_labels_of_a_local_class():
    class Shop(str):
        pass

    arrived = pickle.loads(
        pickle.dumps(SharedArgument(monthly().rename(Shop("north"))))
    )
    assert arrived.value.name == "north"


def test_a_metric_that_refuses_the_new_rows_fails_the_update():
    y = monthly()
    selector = naive_selector(scoring="root_mean_squared_log_error", stop_early=False)
    selector.set_params(forecasters=[NaiveForecaster("drift", 2), Constant(1e9)])
    before = selector.fit(y, fh=1).best_score_
    with pytest.raises(ValueError, match="less than or equal to -1"):
        selector.update(pd.Series([0.0, 0.0], y.index[-2:] + 2))
    assert selector.best_score_ == before


def test_a_search_may_be_told_to_stop_after_its_fit():
    y, grid = monthly(), {"sp": [1, 2, 4]}
    search = SequentialGridSearchCV(
        NaiveForecaster(), None, grid, backend=None, test_size=3
    ).fit(y[:60])
    search.update_behaviour, search.return_n_best_forecasters = "inner_only", 3
    assert (search.update(y[60:]).n_steps_, len(search.n_best_forecasters_)) == (3, 3)


def test_a_winner_that_the_user_fitted_is_saved():
    search = SequentialGridSearchCV(
        NaiveForecaster(), None, {"sp": [1, 4]}, refit=False, backend=None
    )
    expected = search.fit(monthly()).best_forecaster_.fit(monthly()).predict(1)
    assert (
        pickle.loads(pickle.dumps(search)).best_forecaster_.predict(1).equals(expected)
    )
