"""The folds of a backtest: the rows that each trains on, and the horizons it tests."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.model_selection import TimeSeriesSplit
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter
from sktime.split.base import BaseSplitter

from sktime_ssre._core.common import Array, Splitter, is_count, warn

_MIN_TRAINING_ROWS = 3
#: The parameters by which sktime and scikit-learn stop a window from growing.
_GREATEST_LENGTHS = ("max_expanding_window_length", "max_train_size")


class TooShort(ValueError):
    """A series has too few rows for a fold."""


@dataclass(frozen=True)
class Folds:
    """The folds of one series or pool, in time order.

    Fold i trains on the rows from `starts[i]` to `origins[i]`, both included, and
    forecasts the rows `origins[i] + horizons`.
    """

    #: The first training row of each fold, (n_folds,).
    starts: Array
    #: The last training row of each fold, (n_folds,).
    origins: Array
    #: The horizons that every fold tests, in increasing order, (n_horizons,).
    horizons: Array
    #: The stride of the folds that are added when new data arrive.
    stride: int = 1
    #: The most rows that such a fold trains on.
    max_training_rows: float = math.inf

    def __len__(self) -> int:
        return len(self.origins)

    @property
    def min_history(self) -> int:
        """The rows that a pool's series needs to be scored: half the first window."""
        return max((self.origins[0] + 1 - self.starts[0]) // 2, 1)

    def take(self, folds: Array | slice) -> Folds:
        """Return the folds at some places."""
        return replace(self, starts=self.starts[folds], origins=self.origins[folds])

    def between(self, first_fold: int, stop_fold: int) -> Folds:
        """Return the folds from `first_fold` up to, but not including, `stop_fold`."""
        return self.take(slice(first_fold, stop_fold))

    def from_row(self, first_row: int) -> Folds:
        """Return a pool's folds in the rows of a series that begins at `first_row`."""
        starts = np.maximum(self.starts - first_row, 0)
        return replace(self, starts=starts, origins=self.origins - first_row)

    def continued(self, old_size: int, size: int) -> Folds:
        """Return these folds and those that a series gains by growing to `size` rows.

        A fold is added only if its last target is a new row. One that would have fitted
        into the first `old_size` rows was left out by the splitter, and stays out.
        """
        longest_horizon = self.horizons[-1]
        next_origin = self.origins[-1] + self.stride
        origins = np.arange(next_origin, size - longest_horizon, self.stride)
        origins = origins[origins + longest_horizon >= old_size]
        earliest_rows = origins + 1 - self.max_training_rows
        starts = np.maximum(earliest_rows, self.starts[-1]).astype(int)
        return replace(
            self,
            starts=np.r_[self.starts, starts],
            origins=np.r_[self.origins, origins],
        )


class _Split(NamedTuple):
    """One of a splitter's folds, before it is checked against the others."""

    start: int
    origin: int
    horizons: tuple[int, ...]


def folds_of(index: pd.Index, cv: Splitter, test_size: float, horizons: Array) -> Folds:
    """Return the folds of `cv`, or else those of an expanding window at `horizons`."""
    if cv is None:
        return expanding_folds(len(index), test_size, horizons)
    return from_splitter(TimeSeriesSplit(cv) if is_count(cv) else cv, index)


def longest_window(cv: Splitter, all_folds: list[Folds]) -> float:
    """Return the most rows that a splitter lets a fold train on, which may be inf.

    The series may be too short for their folds to show that, so parameters come first.
    """
    for parameter in (*_GREATEST_LENGTHS, "train_size", "window_length"):
        length = getattr(cv, parameter, None)
        is_first_length = parameter == "window_length" and isinstance(
            cv, ExpandingWindowSplitter
        )
        if length is not None and is_count(length) and not is_first_length:
            return length
    lengths = [folds.max_training_rows for folds in all_folds]
    return max(filter(math.isfinite, lengths), default=math.inf)


def folds_in_pool(
    all_folds: list[Folds], first_rows: Array, most_rows: float
) -> tuple[Folds, Array]:
    """Return the folds of some series, moved onto their pool's common index.

    There is one for each distinct training window of any series. The place among those
    of each series' own folds is returned too, by series and then by time. The series
    begin at `first_rows`, and the splitter lets a fold train on `most_rows`.
    """
    windows = []
    for folds, first_row in zip(all_folds, first_rows, strict=True):
        origins = first_row + folds.origins
        # A window that holds all of one series' past may reach further in others.
        starts = first_row + folds.starts
        furthest_back = np.maximum(origins + 1 - most_rows, 0).astype(int)
        starts = np.where(folds.starts > 0, starts, np.minimum(starts, furthest_back))
        windows.append(np.column_stack([origins, starts]))
    distinct, places = np.unique(np.vstack(windows), axis=0, return_inverse=True)
    origins, starts = distinct.T
    return Folds(starts, origins, all_folds[0].horizons), places.ravel()


def longest_untested_horizon(asked: Array, tested: Array) -> int | None:
    """Return the longest horizon asked for if it exceeds all those tested, or None."""
    return int(asked[-1]) if asked[-1] > tested[-1] else None


def expanding_folds(size: int, test_size: float, horizons: Array) -> Folds:
    """Return the folds of an expanding window with a stride of 1.

    Parameters
    ----------
    size : int
        The number of rows in the series.
    test_size : int or float
        The number, or the share, of rows at the end of the series that are forecast.
    horizons : array of shape (n_horizons,)
        The horizons of every fold, in increasing order.

    Raises
    ------
    ValueError
        If too few rows are left to train on, or to test the longest horizon.
    """
    if is_count(test_size):
        n_test = int(test_size)
    else:
        # The margin stops a rounding error, as in 100 * 0.07, from adding a row.
        n_test = math.ceil(size * test_size - 1e-9)
    n_train = size - n_test
    if n_train < _MIN_TRAINING_ROWS or n_test < horizons[-1]:
        raise TooShort(
            f"y is too short: its {size} observations leave {max(n_train, 0)} to "
            f"train on and {min(n_test, size)} to test on, but at least "
            f"{_MIN_TRAINING_ROWS} and {horizons[-1]} (the longest horizon) are "
            "needed. Pass more data, or change test_size, cv or fh."
        )
    first_fold = Folds(np.array([0]), np.array([n_train - 1]), horizons)
    return first_fold.continued(0, size)


def from_splitter(cv: BaseSplitter, index: pd.Index) -> Folds:
    """Return the folds that a splitter of sktime or scikit-learn makes of an index.

    Raises
    ------
    ValueError
        If the splitter makes no fold, if a fold does not train on consecutive rows and
        test on later ones, or if the folds share a cutoff or differ in their horizons.
    """
    # Having sktime list all folds can take longer than replaying their forecasts.
    regular = _repeats_first_fold(cv)
    splits = _list_splits(cv, index, only_first=regular)
    splits = _complete_splits(splits, cv, len(index))

    starts = np.array([split.start for split in splits])
    origins = np.array([split.origin for split in splits])
    horizons = np.array(splits[0].horizons)
    folds = Folds(
        starts,
        origins,
        horizons,
        stride=_later_stride(cv, origins, horizons),
        max_training_rows=_later_window(cv, starts, origins),
    )
    return folds.continued(0, len(index)) if regular else folds


def _repeats_first_fold(cv: BaseSplitter) -> bool:
    """Tell whether all of a splitter's folds follow from its first and its stride."""
    if type(cv) not in (ExpandingWindowSplitter, SlidingWindowSplitter):
        return False
    if type(cv) is SlidingWindowSplitter and cv.initial_window is not None:
        return False
    counts_rows = is_count(cv.step_length) and is_count(cv.window_length)
    return counts_rows and bool(cv.start_with_window)


def _list_splits(cv: BaseSplitter, index: pd.Index, only_first: bool) -> list[_Split]:
    """Return the splits that have rows both to train on and to test on."""
    size = len(index)
    try:
        # scikit-learn's splitters only count the rows.
        splits = cv.split(index if hasattr(cv, "split_loc") else np.arange(size))
        all_rows = list(islice(splits, 1 if only_first else None))
    except (ValueError, IndexError, KeyError) as error:
        raise TooShort(
            f"cv cannot split these {size} observations; y may be too short for it. "
            f"{error}"
        ) from error
    read = (
        _read_split(np.asarray(train), np.asarray(test), size)
        for train, test in all_rows
    )
    return [split for split in read if split is not None]


def _read_split(train_rows: Array, test_rows: Array, size: int) -> _Split | None:
    """Return the split of a series of `size` rows, or None if either side is empty."""
    test_rows = test_rows[test_rows < size]
    if len(train_rows) == 0 or len(test_rows) == 0:
        return None
    start, origin = train_rows.min(), train_rows.max()
    if test_rows.min() <= origin:
        raise ValueError(
            "cv trains on the future of the rows that it tests, as KFold does. Each "
            "fold must test on later ones only, so use TimeSeriesSplit or an sktime "
            "splitter."
        )
    if origin - start + 1 != len(train_rows):
        raise ValueError("Each fold must train on consecutive rows. Change cv.")
    return _Split(start, origin, tuple(np.sort(test_rows) - origin))


def _complete_splits(splits: list[_Split], cv: BaseSplitter, size: int) -> list[_Split]:
    """Return the splits in time order, less any that the end of the data cuts short."""
    if not splits:
        raise TooShort(
            f"y is too short: cv makes no fold of its {size} observations. Pass more "
            "data, or shorten the splitter's window or horizon."
        )
    all_horizons = max((split.horizons for split in splits), key=len)
    complete = [split for split in splits if split.origin + all_horizons[-1] < size]
    if len(complete) < len(splits) and not _asks_for(cv, all_horizons):
        complete = splits  # They are shorter by design, which is refused below.
    horizons_differ = any(split.horizons != all_horizons for split in complete)
    origins_repeat = len({split.origin for split in complete}) < len(complete)
    if horizons_differ or origins_repeat:
        raise ValueError(
            "Every fold of cv must have its own cutoff and the same relative horizon, "
            "or else the folds' scores would not compare. Give the splitter one "
            "relative fh, such as fh=[1, 2, 3]."
        )
    if len(complete) < len(splits):
        warn(
            "The folds of cv whose horizon runs past the end of y are set aside, "
            "though sktime would score what there is of them. Leave out those cutoffs."
        )
    return sorted(complete, key=lambda split: split.origin)


def _asks_for(cv: BaseSplitter, horizons: tuple[int, ...]) -> bool:
    """Tell whether a splitter's own `fh` has as many horizons as these, or more."""
    fh = getattr(cv, "fh", None)
    return fh is not None and np.size(fh) >= len(horizons)


def _later_stride(cv: BaseSplitter, origins: Array, horizons: Array) -> int:
    """Return the stride at which a splitter's folds go on when new data arrive."""
    if len(origins) > 1:
        return int(origins[-1] - origins[-2])
    if is_count(getattr(cv, "step_length", None)):
        return int(cv.step_length)
    return int(horizons[-1])


def _later_window(cv: BaseSplitter, starts: Array, origins: Array) -> float:
    """Return the most rows that a fold trains on when new data arrive."""
    if isinstance(cv, SlidingWindowSplitter):
        slides = True
    elif isinstance(cv, ExpandingWindowSplitter):
        slides = starts[-1] > starts[0]  # It has reached its greatest length.
    else:
        slides = starts[-1] > 0
    if slides:
        return int(origins[-1] - starts[-1] + 1)
    lengths = (getattr(cv, parameter, None) for parameter in _GREATEST_LENGTHS)
    return next(filter(None, lengths), math.inf)
