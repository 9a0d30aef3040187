import numpy as np
import pandas as pd
import pytest
from sktime import split

from sktime_ssre._core.backtest.data.folds import expanding_folds, from_splitter

INDEX = pd.date_range("2020-01-01", periods=60, freq="D")
DAYS = pd.Timedelta(days=1)

WINDOWS = {
    "expanding": split.ExpandingWindowSplitter(
        fh=[1, 3], initial_window=20, step_length=4
    ),
    "sliding": split.SlidingWindowSplitter(fh=2, window_length=15, step_length=3),
    "longer at first": split.SlidingWindowSplitter(
        fh=1, window_length=10, initial_window=25
    ),
    "expanding, then sliding": split.ExpandingSlidingWindowSplitter(
        initial_window=20, max_expanding_window_length=45
    ),
}
OTHERS = {
    "in days": split.SlidingWindowSplitter(
        [2 * DAYS], window_length=9 * DAYS, step_length=5 * DAYS
    ),
    "cutoffs": split.CutoffSplitter(
        np.array([20, 23, 40]), fh=[1, 2], window_length=12
    ),
    "single": split.SingleWindowSplitter(fh=[1, 2, 3]),
    "greedy": split.ExpandingGreedySplitter(test_size=4, folds=3),
}
SPLITTERS = WINDOWS | OTHERS


def listed(folds):
    return [
        (list(range(start, origin + 1)), list(origin + folds.horizons))
        for start, origin in zip(folds.starts, folds.origins, strict=True)
    ]


@pytest.mark.parametrize("cv", SPLITTERS.values(), ids=SPLITTERS)
def test_folds_are_the_splitters(cv):
    expected = [(list(train), list(test)) for train, test in cv.split(INDEX)]
    assert listed(from_splitter(cv, INDEX)) == expected


@pytest.mark.parametrize("cv", WINDOWS.values(), ids=WINDOWS)
@pytest.mark.parametrize("size", [27, 40])
def test_folds_go_on_as_the_splitter_would(cv, size):
    continued = from_splitter(cv, INDEX[:size]).continued(size, 60)
    assert listed(continued) == listed(from_splitter(cv, INDEX))


def test_cutoffs_go_on_in_new_data_only():
    cv = split.CutoffSplitter(np.array([20, 25]), window_length=10)
    assert list(from_splitter(cv, INDEX[:50]).continued(50, 60).origins) == [
        20,
        25,
        50,
        55,
    ]


def test_the_default_window():
    assert list(expanding_folds(10, 0.5, np.array([1, 2])).origins) == [4, 5, 6, 7]
    assert list(expanding_folds(10, 2, np.array([1])).origins) == [7, 8]


def test_an_in_sample_splitter_is_refused():
    cv = split.SlidingWindowSplitter(fh=[-1, 1], window_length=10)
    with pytest.raises(ValueError, match="later ones only"):
        from_splitter(cv, INDEX)
