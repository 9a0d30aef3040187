"""`time_limit` ends a backtest after the step in progress, and the result says so.

The clock is a fake, which each fit moves on by a second.
"""

import pickle
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.split import ExpandingWindowSplitter

from sktime_ssre import SequentialForecastSelector, SequentialGridSearchCV
from tests.support import Constant, make_panel, noise

CLOCK = SimpleNamespace(now=0.0)


class Slow(Constant):
    def _fit(self, y, X, fh):
        CLOCK.now += 1
        return super()._fit(y, X, fh)


class SlowToForecast(NaiveForecaster):
    def _predict(self, fh, X=None):
        CLOCK.now += 1
        return super()._predict(fh, X)


@pytest.fixture(autouse=True)
def fake_clock(monkeypatch):
    CLOCK.now = 0.0
    fake = SimpleNamespace(time=lambda: CLOCK.now)
    monkeypatch.setattr("sktime_ssre._core.forecasters.base.time", fake)
    monkeypatch.setattr("sktime_ssre._core.selection.parameters.time", fake)
    for module in ("model_calls", "runner"):  # The fits' times set the size of a batch.
        name = f"sktime_ssre._core.backtest.running.{module}.perf_counter"
        monkeypatch.setattr(name, fake.time)


def selector(**options):
    candidates = [("low", Slow(-0.1)), ("high", Slow(0.1))]
    if options.get("order", "time") != "time":
        options["random_state"] = 0
    return SequentialForecastSelector(candidates, scoring="mae", **options)


def words_of(result):
    return " ".join(result.summary().split())


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"stop_early": False},
        {"final_test": True},
        {"final_test": True, "stop_early": False},
        {"combine": True, "monitor": 50},
        {"tolerance": 0.01, "benchmark": "high"},
        {"order": "random"},
        {"order": "random", "tolerance": 0.01, "return_data": True},
        {"order": "random", "backend": "threading", "backend_params": {"n_jobs": 1}},
        {"order": "random_folds", "stop_early": False},
    ],
    ids=str,
)
def test_the_backtest_ends_after_the_step_in_progress(options):
    y = noise(n=60)
    with pytest.warns(UserWarning, match="after 5 of 30"):
        found = selector(time_limit=9, **options).fit(y)
    assert CLOCK.now == 2 * 5 + len(getattr(found, "combination_", [0]))
    assert (found.n_steps_, found.decided_) == (5, False)
    assert found.confidence_set_ == ["low", "high"]
    assert "p_value" not in found.result_.candidates
    assert "after 5 of 30" in words_of(found.result_)
    assert "time ran out" in words_of(found.result_) or "benchmark" in options
    assert "more observations" not in words_of(found.result_)
    if "final_test" in options:
        assert "no final test" in words_of(found.result_)
        assert "p-value" not in words_of(found.result_)

    whole = selector(**options).fit(y)
    pd.testing.assert_frame_equal(found.scores_, whole.scores_[:5], check_freq=False)
    loaded = pickle.loads(pickle.dumps(found))
    result = pickle.loads(pickle.dumps(found.result_))
    assert words_of(loaded.result_) == words_of(result) == words_of(found.result_)
    assert np.isfinite(loaded.predict(1)).all()
    found.plot()


def test_a_limit_that_is_not_reached_changes_nothing():
    limited = selector(time_limit=1e6, final_test=True, stop_early=False).fit(noise())
    plain = selector(final_test=True, stop_early=False).fit(noise())
    assert limited.result_.summary() == plain.result_.summary()


def test_a_limit_too_short_for_one_step_says_so():
    with pytest.warns(UserWarning, match="shorter than that one step"):
        assert selector(time_limit=0.5).fit(noise()).n_steps_ == 1


@pytest.mark.filterwarnings("ignore:time_limit")
def test_an_update_takes_up_the_folds_that_were_cut_unless_the_window_is_read_once():
    y = noise(n=21)
    found = selector(time_limit=15, test_size=10).fit(y[:20]).update(y[20:])
    whole = selector(test_size=10).fit(y[:20]).update(y[20:])
    assert found.result_.summary() == whole.result_.summary()
    once = selector(time_limit=15, test_size=10, final_test=True).fit(y[:20])
    assert once.update(y[20:]).n_steps_ == 8


@pytest.mark.filterwarnings("ignore:time_limit")
def test_with_memory_a_second_fit_goes_on(tmp_path):
    steps = [
        selector(time_limit=9, memory=tmp_path).fit(noise()).n_steps_ for _ in "ab"
    ]
    assert steps == [5, 10]


@pytest.mark.parametrize(
    "options", [{}, {"order": "random"}, {"final_test": True}], ids=str
)
@pytest.mark.parametrize("refit", [True, False])
def test_series_that_were_not_tested_are_marked_and_get_a_forecaster(options, refit):
    y = make_panel([14] * 5) * 0 + 3
    search = SequentialGridSearchCV(
        Slow(),
        ExpandingWindowSplitter(initial_window=10),
        {"value": [0.0, 2.0]},
        pool=False,
        refit=refit,
        backend=None,
        time_limit=12,
        **options,
    )
    with pytest.warns(UserWarning, match=r"backtest of 1 series.* 3 series untested"):
        search.fit(y)
    search = pickle.loads(pickle.dumps(search))
    table = search.selection_
    assert table["n_steps"].tolist() == [4, 2 if refit else 3, 0, 0, 0]
    assert table["error"].str.contains("not tested", na=False).tolist()[1:3] == [0, 1]
    assert not table["decided"][1:].any()
    assert search.best_params_.tolist() == [{"value": 2.0}] * 5
    assert [model.is_fitted for model in search.best_forecaster_] == [refit] * 5
    if refit:
        assert search.predict(1).to_numpy().ravel().tolist() == [2.0] * 5
        assert (
            "3 untested" in search.plot().get_title("left") + search.plot().get_title()
        )


@pytest.mark.filterwarnings("ignore:time_limit")
def test_an_untested_series_gets_the_benchmark_and_its_test_at_an_update():
    y = make_panel([14] * 2) * 0 + 3
    is_last = y.groupby(level=0).cumcount() == 13
    found = selector(time_limit=8, test_size=4, benchmark="low").fit(y[~is_last])
    assert found.selection_[["best_name", "n_steps"]].iloc[1].tolist() == ["low", 0]
    assert found.update(y[is_last]).selection_["n_steps"].tolist() == [5, 3]


def test_an_update_does_not_warn_again_of_an_earlier_cut():
    y = make_panel([14] * 2)
    is_last = y.groupby(level=0).cumcount() == 13
    with pytest.warns(UserWarning, match="time_limit"):
        found = selector(time_limit=5, test_size=4, final_test=True).fit(y[~is_last])
    found.time_limit = None
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "time_limit")
        assert found.update(y[is_last]).n_steps_.tolist() == [3, 4]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("limit", [6, 7, 8])
def test_a_race_that_was_cut_goes_on_alike_whether_or_not_it_was_saved(limit):
    y = noise(n=42).cumsum()
    options = {"strategy": "no-update_params", "stop_early": False, "test_size": 20}
    live = SequentialForecastSelector(
        [TrendForecaster(), SlowToForecast()], time_limit=limit, **options
    ).fit(y[:40], fh=1)
    assert live.n_steps_ < 20
    live.time_limit = None
    saved = pickle.loads(pickle.dumps(live))
    pd.testing.assert_frame_equal(*(s.update(y[40:]).scores_ for s in (live, saved)))


@pytest.mark.filterwarnings("ignore")
def test_errors_that_there_is_no_time_to_renew_are_kept():
    y = noise(n=31)
    found = selector(time_limit=99, test_size=10, final_test=True, intervals="backtest")
    before = found.fit(y[:30], fh=1).predict_interval().to_numpy()
    found.time_limit = 0.5
    after = found.update(y + 1e-9).predict_interval().to_numpy()
    assert np.ptp(after) == pytest.approx(np.ptp(before), rel=0.2)


def test_the_real_clock_is_read(monkeypatch):
    monkeypatch.undo()
    naive = [NaiveForecaster(), NaiveForecaster("mean")]
    with pytest.raises(ValueError, match="before any series was tested"):
        SequentialForecastSelector(naive, time_limit=1e-9).fit(make_panel([14, 14]))


def test_searches_that_sktime_runs_apart_cannot_share_a_limit():
    cv = ExpandingWindowSplitter(initial_window=10)
    search = SequentialGridSearchCV(
        Slow(), cv, {"value": [0, 2]}, tune_by_instance=True, time_limit=9
    )
    with pytest.raises(ValueError, match=r"time_limit .* tune_by_instance"):
        search.fit(make_panel([14, 14]))
