"""Which rows a global forecaster is trained on, in folds, final fits and updates."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, Ridge
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import YfromX, make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import (
    ExpandingGreedySplitter,
    ExpandingWindowSplitter,
    SingleWindowSplitter,
    SlidingWindowSplitter,
)
from sktime.transformations.detrend import Deseasonalizer

from sktime_ssre import (
    CandidateError,
    SequentialForecastSelector,
    SequentialGridSearchCV,
)
from tests.support import seeds

pytestmark = pytest.mark.filterwarnings('ignore:order="random" can save no fits')

MONTHS = pd.period_range("2015-01", periods=90, freq="M")
GLOBAL = make_reduction(LinearRegression(), window_length=4, pooling="global")
WHOLE = {"scoring": "mae", "pool": True, "stop_early": False}


def panel(spans, seed=0, index=MONTHS):
    """Return random walks y and noise x, each on the rows of its (start, stop)."""
    rng, series = np.random.default_rng(seed), {}
    for key, (start, stop) in zip("abcdefg", spans, strict=False):
        walk, noise = rng.normal(size=(2, stop - start))
        columns = {"y": 50 + walk.cumsum(), "x": noise}
        series[key] = pd.DataFrame(columns, index[start:stop])
    return pd.concat(series, names=["id", "t"])


def times(frame):
    return frame.index.get_level_values("t")


class Recorder(BaseForecaster):
    """A global forecaster of zeros, which notes the rows of each fit."""

    _tags = {
        "y_inner_mtype": "pd-multiindex",
        "X_inner_mtype": "pd-multiindex",
        "requires-fh-in-fit": False,
        "capability:exogenous": False,
    }
    fits = []

    def __init__(self, refuses_ragged=False):
        self.refuses_ragged = refuses_ragged
        super().__init__()

    def _fit(self, y, X, fh):
        if self.refuses_ragged and y.groupby(level=0).size().nunique() > 1:
            raise ValueError("cannot reshape")
        Recorder.fits.append(frozenset(y.index))
        self.keys_ = y.index.unique(0)
        return self

    def _predict(self, fh, X):
        targets = fh.to_absolute_index(self.cutoff)
        index = pd.MultiIndex.from_product([self.keys_, targets], names=["id", "t"])
        return pd.DataFrame({"y": 0.0}, index)


def rows_up_to(y, cutoff, window=None):
    return frozenset(
        (key, t) for key, t in y.index if cutoff - (window or 999) < t <= cutoff
    )


SPLITTERS = {
    "expanding": (ExpandingWindowSplitter([1, 2], 6, 3), None),
    "greedy": (ExpandingGreedySplitter(test_size=2, folds=2), None),
    "sliding": (SlidingWindowSplitter([1, 2], 6, 4), 6),
    "single": (SingleWindowSplitter(2, window_length=7), 7),
}


@pytest.mark.parametrize("order", ["time", "random"])
@settings(max_examples=12)
@given(seeds, st.sampled_from(list(SPLITTERS)))
def test_each_fit_gets_exactly_the_rows_of_a_plain_loop(order, seed, splitter):
    rng, (cv, window) = np.random.default_rng(seed), SPLITTERS[splitter]
    starts = [0, *rng.integers(0, 9, rng.integers(1, 4))]
    stops = [start + rng.integers(10, 15) for start in starts]
    y = panel(zip(starts, stops, strict=True), index=pd.RangeIndex(40))[["y"]]
    spans = {key: times(rows) for key, rows in y.groupby("id")}

    def cutoffs(index):
        return {index[train[-1]] for train, _ in cv.split(index)}

    if order == "random":
        fold_cutoffs = set().union(*map(cutoffs, spans.values()))
    else:
        fold_cutoffs = cutoffs(pd.RangeIndex(max(stops)))
    selector = SequentialForecastSelector(
        [("global", Recorder()), ("other", Recorder())], cv, order=order, **WHOLE
    )
    Recorder.fits.clear()
    selector.fit(y, fh=1)
    if order == "time":  # A fold in which no series can be scored needs no fit.
        scored = selector.scores_.dropna().index - cv.get_fh().to_numpy()[0]
        assert set(scored) <= fold_cutoffs and len(scored)
        fold_cutoffs = set(scored)
    in_folds = {rows_up_to(y, cutoff, window) for cutoff in fold_cutoffs}
    in_final_fit = {rows_up_to(y, stop - 1) for stop in stops}
    assert set(Recorder.fits) == in_folds | in_final_fit

    place = rng.integers(len(stops))
    new_row = pd.MultiIndex.from_tuples(
        [("abcd"[place], stops[place])], names=["id", "t"]
    )
    new, stops[place] = pd.DataFrame({"y": 1.0}, new_row), stops[place] + 1
    Recorder.fits.clear()
    selector.update(new)
    y = pd.concat([y, new])
    in_final_fit = {rows_up_to(y, stop - 1) for stop in stops}
    in_new_folds = {rows_up_to(y, max(stops) - 3, window)} if order == "time" else set()
    assert in_final_fit <= set(Recorder.fits) <= in_final_fit | in_new_folds


@pytest.mark.parametrize("order", ["time", "random"])
@pytest.mark.parametrize("model", [GLOBAL, YfromX(Ridge(), pooling="global")])
def test_series_that_end_inside_the_horizon_or_before_it_still_teach(model, order):
    data = panel([(0, 17), (0, 16), (0, 15), (0, 9), (12, 15)])
    y, X = data[["y"]], data[["x"]]
    selector = SequentialForecastSelector(
        [("global", model), ("last", NaiveForecaster())],
        SingleWindowSplitter([1, 2, 3]),
        order=order,
        **WHOLE,
    ).fit(y, X, fh=1)
    known = times(y) <= MONTHS[13]
    future_X = pd.concat(dict.fromkeys("abcde", X.loc["a"][14:]), names=["id", "t"])
    forecast = model.clone().fit(y[known], X[known]).predict([1, 2, 3], future_X)
    error = (forecast.loc["a"] - y.loc["a"][14:]).abs().mean().item()
    scores = selector.scores_ if order == "time" else selector.scores_.loc["a"]
    assert_allclose(scores["global"], error)


def test_a_winner_learns_from_all_series_though_one_has_a_row_more():
    y = panel([(0, 15), (0, 14), (0, 14), (3, 10)])[["y"]]
    is_new = times(y) == MONTHS[14]
    search = SequentialGridSearchCV(
        GLOBAL,
        ExpandingGreedySplitter(test_size=1, folds=1),
        {"window_length": [3, 4]},
        "mae",
        order="random",
        backend=None,
    )
    search.fit(y[~is_new], fh=1).update(y[is_new])
    model = GLOBAL.clone().set_params(**search.best_params_)
    for loaded in (search, pickle.loads(pickle.dumps(search))):
        for key, last in [("a", 14), ("b", 13), ("d", 9)]:
            expected = model.clone().fit(y[times(y) <= MONTHS[last]]).predict(1)
            assert_allclose(loaded.predict().loc[key], expected.loc[key])


def test_a_local_pipeline_that_wins_is_not_fitted_on_the_stub_of_another_series():
    y = panel([(0, 50), (30, 80)])[["y"]]
    y["y"] += 20 * np.sin(times(y).month * np.pi / 6)
    pipeline = Deseasonalizer() * NaiveForecaster()
    search = SequentialGridSearchCV(
        pipeline,
        ExpandingGreedySplitter(test_size=6, folds=2),
        {"Deseasonalizer__sp": [1, 12]},
        order="random",
        backend=None,
        **WHOLE,
    ).fit(y, fh=1)
    assert search.best_params_ == {"Deseasonalizer__sp": 12}
    alone = pipeline.clone().set_params(**search.best_params_).fit(y.loc["a"])
    assert_allclose(search.predict().loc["a"], alone.predict(1))


@pytest.mark.parametrize("order", ["time", "random"])
def test_a_global_forecaster_that_cannot_take_a_ragged_panel_is_told_why(order):
    pair = [("global", Recorder(refuses_ragged=True)), ("last", NaiveForecaster())]
    selector = SequentialForecastSelector(pair, test_size=2, order=order, **WHOLE)
    with pytest.raises(
        CandidateError, match=r"'b' runs only from 2015-05.*common span"
    ):
        selector.fit(panel([(0, 12), (4, 12)])[["y"]])


def test_random_order_says_once_and_first_that_it_can_save_no_global_fit():
    y = panel([(0, 12)] * 3)[["y"]]
    options = {"test_size": 3, "pool": True, "order": "random"}
    Recorder.fits.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning, match=r"can save no fits.*3 training windows"):
            SequentialForecastSelector([Recorder(), GLOBAL], **options).fit(y)
        assert Recorder.fits == []
        SequentialForecastSelector([Recorder(), NaiveForecaster()], **options).fit(y)
    with pytest.warns(UserWarning) as caught:
        SequentialForecastSelector([Recorder(), GLOBAL], **options).fit(y)
    assert sum("save no fits" in str(warning.message) for warning in caught) == 1
