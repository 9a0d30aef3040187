"""A user's metric: its proper score, its scales, and its own value."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, warn
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.scales import MetricScale


@dataclass(frozen=True)
class Metric:
    """A user's metric and the proper score that stands for it."""

    score: Score
    #: The metric's name, as sktime would put it in a column heading.
    name: str
    #: A warning to give once, if the two may rank forecasts differently.
    caveat: str | None = None
    #: The metric itself, where it is not the mean score and can be computed. For a
    #: property of intervals, which is computed here, its key in the table.
    own: Callable[..., Any] | str | None = None
    #: 1 if lower values of `own` are better, -1 if higher, 0 if neither.
    sign: int = 1
    scale: MetricScale | None = None
    multioutput: Any = None
    #: As in the table's entries. It only spares calls of `own`, so it is not saved.
    exponent: float | None = None

    def announce(self) -> Metric:
        """Give the metric's warning, if it has one."""
        if self.caveat:
            warn(self.caveat)
        return self

    def variable_weights(self, train: Array | None, n_variables: int) -> Array:
        """Return the weight of each column, for one series or several side by side."""
        return self.pooled_weights([train], n_variables)

    def pooled_weights(self, trains: Sequence[Array | None], n_variables: int) -> Array:
        """Return the weights of the columns of several training windows, in turn."""
        n_columns = sum(n_variables if t is None else t.shape[1] for t in trains)
        weights = np.ones(n_columns)
        if self.multioutput is not None:
            given = np.asarray(self.multioutput, dtype=float)
            if given.shape != (n_variables,) or given.min() < 0 or not given.sum() > 0:
                raise ValueError(
                    f"multioutput must hold a nonnegative weight for each of the "
                    f"{n_variables} variables of y; got {self.multioutput!r}."
                )
            weights = np.resize(given, n_columns)
        if self.scale is None or n_columns == 1:
            return weights
        known = [train for train in trains if train is not None]
        if len(known) < len(trains):
            raise ValueError(
                f"{self.name} scales each variable by its training data. Pass y_train."
            )
        scale = np.concatenate([self.scales(train) for train in known])
        usable = scale > 0
        # A constant or unseen column has no scale; it counts like a typical one.
        typical = np.median(scale[usable]) if usable.any() else 1.0
        return weights / np.where(usable, scale, typical)

    def scales(self, train: Array) -> Array:
        """Return a scaled metric's scale of each column; NaN without enough data."""
        assert self.scale is not None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            return self.scale(train)

    def from_mean(self, mean_score: float, train: Array) -> float | None:
        """Return the user's own metric from the mean score, if a formula is known."""
        if self.exponent is None or train.shape[1] > 1 or np.isnan(train).any():
            return None
        if self.scale is not None:
            scale = self.scale(train)[0] if len(train) > self.scale.sp else 0
            if not scale > 1e-8:  # sktime puts a floor under it
                return None
            mean_score /= scale
        return mean_score**self.exponent

    def value(self, y: Array, forecast: Array, train: Array, weights: Array) -> float:
        """Return the user's own metric for (rows, variables) outcomes.

        A row of weight 2 counts as that row twice. The metric's `sample_weight` serves
        if a trial shows that it means the same; otherwise the rows are repeated.
        """
        if np.ptp(weights) == 0:
            return self._own_value(y, forecast, train)
        if isinstance(self.own, str):
            each = _describe_intervals(y, forecast, self.own).mean(axis=(1, 2))
            return float(np.average(each, weights=weights))

        def repeated(counts: Array) -> float:
            rows = np.repeat(np.arange(len(y)), counts)
            return self._own_value(y[rows], forecast[rows], train)

        trial = 1 + np.arange(len(y)) ** 2 % 5
        with suppress(TypeError, ValueError, NotImplementedError):
            weighted = self._own_value(y, forecast, train, sample_weight=trial)
            if np.isclose(weighted, repeated(trial), rtol=1e-10, atol=0):
                return self._own_value(y, forecast, train, sample_weight=weights)
        return repeated(_counts(weights))

    def _own_value(
        self, y: Array, forecast: Array, train: Array, **extra: Any
    ) -> float:
        assert self.own is not None
        if isinstance(self.own, str):
            return float(np.mean(_describe_intervals(y, forecast, self.own)))
        if self.score.kind == "point":
            forecast = forecast[..., 0]
        if hasattr(self.own, "get_tag"):  # sktime checks that the training data precede
            index = pd.RangeIndex(len(train), len(train) + len(y))
            frames = pd.DataFrame(y, index), pd.DataFrame(forecast, index)
            return float(
                np.mean(self.own(*frames, y_train=pd.DataFrame(train), **extra))
            )
        if self.score.kind == "point" and y.shape[1] == 1:
            y, forecast, train = y[:, 0], forecast[:, 0], train[:, 0]
        function = getattr(self.own, "func", self.own)
        if function.__module__.startswith("sktime."):
            extra["y_train"] = train
        return float(np.mean(self.own(y, forecast, **extra)))


def _counts(weights: Array) -> Array:
    """Return whole numbers in proportion to weights; rounded if they would be huge."""
    ratios, most = weights / weights.min(), max(2**18, 16 * len(weights))
    for multiple in range(1, min(int(most / ratios.sum()), 1000) + 1):
        counts = np.round(multiple * ratios)
        if np.allclose(counts, multiple * ratios, rtol=1e-12, atol=0):
            return counts.astype(int)
    return np.diff(
        np.round(most * np.cumsum(weights) / weights.sum()), prepend=0
    ).astype(int)


def _describe_intervals(y: Array, quantiles: Array, what: str) -> Array:
    half = quantiles.shape[-1] // 2
    lower, upper = quantiles[..., :half], quantiles[..., : half - 1 : -1]
    miss = np.maximum(np.maximum(lower - y[..., None], y[..., None] - upper), 0)
    if what == "intervalwidth":
        return upper - lower
    return miss == 0 if what == "empiricalcoverage" else miss
