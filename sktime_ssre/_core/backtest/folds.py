"""Where the forecasts of a backtest are made from, and for which horizons."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from sktime_ssre._core.common import Array, is_count

_LEAST_TRAINING = 3


@dataclass(frozen=True)
class Folds:
    """Fold i trains on rows starts[i]..origins[i], for origins[i] + horizons."""

    starts: Array
    origins: Array
    horizons: Array
    #: How the folds go on when data arrive: their spacing and longest training window.
    step: int = 1
    window: float = math.inf

    def __len__(self) -> int:
        return len(self.origins)

    def part(self, first: int, stop: int) -> Folds:
        """Return some consecutive folds."""
        return replace(
            self, starts=self.starts[first:stop], origins=self.origins[first:stop]
        )

    def continued(self, old_size: int, size: int) -> Folds:
        """Add the folds that rows `old_size` to `size` complete."""
        longest = self.horizons[-1]
        origins = np.arange(self.origins[-1] + self.step, size - longest, self.step)
        origins = origins[origins + longest >= old_size]
        starts = np.maximum(origins + 1 - self.window, self.starts[-1]).astype(int)
        return replace(
            self,
            starts=np.r_[self.starts, starts],
            origins=np.r_[self.origins, origins],
        )


def folds_of(index: pd.Index, cv: Any, test_size: float, horizons: Array) -> Folds:
    """Return a splitter's folds, or else an expanding window's at `horizons`."""
    return (
        expanding(len(index), test_size, horizons)
        if cv is None
        else from_splitter(cv, index)
    )


def untested(asked: Array, tested: Array) -> int | None:
    """Return the longest horizon asked for, if the folds do not reach it."""
    return int(asked[-1]) if asked[-1] > tested[-1] else None


def expanding(size: int, test_size: float, horizons: Array) -> Folds:
    """Return an expanding window, at step 1, over the end of a series."""
    n_test = (
        int(test_size) if is_count(test_size) else math.ceil(size * test_size - 1e-9)
    )
    if size - n_test < _LEAST_TRAINING or n_test < horizons[-1]:
        raise ValueError(
            f"y is too short: its {size} observations leave {max(size - n_test, 0)} to "
            f"train on and {min(n_test, size)} to test on, but at least "
            f"{_LEAST_TRAINING} and {horizons[-1]} (the longest horizon) are needed. "
            "Pass more data, or change test_size, cv or fh."
        )
    first = size - n_test - 1
    return Folds(np.array([0]), np.array([first]), horizons).continued(0, size)


def from_splitter(cv: Any, index: pd.Index) -> Folds:
    """Return the folds of an sktime splitter."""
    step = getattr(cv, "step_length", None)
    sliding = isinstance(cv, SlidingWindowSplitter)
    # These two repeat their first fold, and listing theirs costs more than a replay.
    regular = is_count(step) and (
        type(cv) is ExpandingWindowSplitter
        or (type(cv) is SlidingWindowSplitter and cv.initial_window is None)
    )
    regular = regular and cv.start_with_window and is_count(cv.window_length)
    found = []
    try:
        for train, test in cv.split(index):
            found.append(_fold(np.asarray(train), np.asarray(test), len(index)))
            if regular:
                break
    except (ValueError, IndexError, KeyError) as error:
        raise ValueError(
            f"cv cannot split these {len(index)} observations; y may be too short for "
            f"it. {error}"
        ) from error
    starts, origins, horizons = _common_folds([f for f in found if f], len(index))

    window = getattr(cv, "max_expanding_window_length", math.inf)
    if sliding or starts[-1] > starts[0] or not isinstance(cv, ExpandingWindowSplitter):
        moves = sliding or starts[-1] > 0
        window = int(origins[-1] - starts[-1] + 1) if moves else window
    if len(origins) > 1:
        step = origins[-1] - origins[-2]
    step = int(step if is_count(step) else horizons[-1])  # type: ignore[arg-type]
    folds = Folds(starts, origins, horizons, step, window)
    return folds.continued(0, len(index)) if regular else folds


def _fold(train: Array, test: Array, size: int) -> tuple[int, int, tuple] | None:
    """Return a split's first and last training row and its horizons; None if empty."""
    test = test[test < size]
    if len(train) == 0 or len(test) == 0:
        return None
    if train[-1] - train[0] + 1 != len(train) or test.min() <= train[-1]:
        raise ValueError(
            "Each fold must train on consecutive rows and test on later ones only."
        )
    return train[0], train[-1], tuple(np.sort(test) - train[-1])


def _common_folds(found: list[Any], size: int) -> tuple[Array, Array, Array]:
    """Return the folds in time order, less any that the end of the data cuts short."""
    if not found:
        raise ValueError(
            f"y is too short: cv makes no fold of its {size} observations. Pass more "
            "data, or shorten the splitter's window or horizon."
        )
    horizons = max((fold[2] for fold in found), key=len)
    whole = sorted((f for f in found if f[1] + horizons[-1] < size), key=lambda f: f[1])
    starts, origins, each = zip(*whole, strict=True)
    if len(set(each)) > 1 or len(set(origins)) < len(origins):
        raise ValueError(
            "Every fold of cv must have its own cutoff and the same relative horizon."
        )
    return np.array(starts), np.array(origins), np.array(horizons)
