"""A user's metric: the proper score that stands for it, and the value to report.

The evidence is always about a proper score, such as the squared error. The metric that
the user asked for, such as the RMSSE, may scale that score or summarise it in another
way. It then weighs the variables, and gives the value that the user sees.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sktime_ssre._core.common import Array, warn
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.calls import Labels, MetricFunction, call_metric
from sktime_ssre._core.scores.formulas import Formula
from sktime_ssre._core.scores.metric_scale import MetricScale


@dataclass(frozen=True)
class Metric:
    """A user's metric, with the proper score that stands for it."""

    score: Score
    #: The metric's name, as sktime would put it in a column heading.
    name: str
    #: A warning to give once, if the metric and the score may rank differently.
    caveat: str | None = None
    #: What computes the value to report. It is the metric's function or object, or the
    #: table's key for a property of intervals that is computed here. None means that
    #: the mean score is reported, because it is the metric or the best that can be had.
    reported_metric: MetricFunction | str | None = None
    #: 1 if lower values of that are better, -1 if higher ones are, and 0 if neither.
    sign: int = 1
    #: The statistic of the training data by which a scaled metric divides.
    scale: MetricScale | None = None
    #: The user's weight for each variable. None weighs them equally.
    multioutput: Sequence[float] | Array | None = None
    #: Whether the metric takes the rows of all series as those of one. Otherwise it is
    #: the mean of its values on each series.
    pools_series: bool = False
    #: How a table's groups compute the value to report, if not from the mean score. The
    #: selectors follow "relative_to_outcomes" too.
    formula: Formula | None = None

    # The rest are needed only while a comparison is set up, or only spare some work, so
    # they are not saved.

    #: If given, the metric of one variable is (mean score / scale) to this power.
    exponent: float | None = None
    #: A warning for each of the user's settings that has no effect.
    set_aside: tuple[str, ...] = ()
    #: Whether it scores the joint distribution of the variables, which no score does.
    is_joint: bool = False
    #: Whether it fits a forecaster of its own, which needs the rows of one series.
    fits_a_forecaster: bool = False
    #: Whether its mean over single rows is known to be another metric, as for the WAPE.
    needs_several_rows: bool = False
    #: The name of a user's function, since `name` may be that of sktime's wrapper.
    function_name: str | None = None

    @property
    def title(self) -> str:
        """What the metric is called in a sentence."""
        return self.function_name or self.name

    @property
    def is_raced_by_fold(self) -> bool:
        """Whether the race is on the metric's value for each fold, without stakes."""
        return not self.score.has_stakes

    @property
    def is_relative_to_outcomes(self) -> bool:
        """Whether the value to report is the sum of the scores over the sum of |y|."""
        return self.formula == "relative_to_outcomes"

    @property
    def suits_any_variables(self) -> bool:
        """Whether it weighs any number of variables equally, with no training data."""
        return self.multioutput is None and self.scale is None and not self.is_joint

    def is_raced_in_random_order(self, is_search: bool) -> bool:
        """Tell whether random order races on the metric itself, and not on the score.

        A grid search does, as its full backtest would. A selector does only if no score
        stands for the metric.
        """
        return self.is_raced_by_fold or (is_search and self.reported_metric is not None)

    def warn_of_caveat(self) -> Metric:
        """Give the metric's warnings, if it has any, and return the metric."""
        for warning in self.set_aside:
            warn(warning)
        if self.caveat:
            warn(self.caveat)
        return self

    def variable_weights(self, train: Array | None, n_variables: int) -> Array:
        """Return the weights of `pooled_weights` for a single training window."""
        return self.pooled_weights([train], n_variables)

    def pooled_weights(self, trains: Sequence[Array | None], n_variables: int) -> Array:
        """Return the weight of each column: its `multioutput` weight over its scale.

        Parameters
        ----------
        trains : sequence of ndarray of shape (n_rows, n_columns), or None
            The training windows. Each holds the variables of one series, or of several
            side by side. None stands for one series whose past is not known.
        n_variables : int
            The number of variables in a series.

        Returns
        -------
        ndarray
            A weight for each column of each window, in turn. They are not normalised.

        Raises
        ------
        ValueError
            If the metric's settings do not suit the number of variables, or if a scale
            needs a window that is None.
        """
        if self.is_joint and n_variables > 1:
            raise ValueError(
                f"{self.name} has multivariate=True, but each variable is scored by "
                "its own distribution. Leave out multivariate."
            )
        n_columns = sum(
            n_variables if train is None else train.shape[1] for train in trains
        )
        weights = np.resize(self._multioutput_weights(n_variables), n_columns)
        if self.scale is None or n_columns == 1:  # a lone column's scale has no effect
            return weights

        known_trains = [train for train in trains if train is not None]
        if len(known_trains) < len(trains):
            raise ValueError(
                f"{self.name} scales each variable by its training data. Pass y_train."
            )
        scales = np.concatenate([self.scales(train) for train in known_trains])
        return weights / self.usable_scales(scales.reshape(-1, n_variables)).ravel()

    def usable_scales(self, scales: Array) -> Array:
        """Turn (n_series, n_variables) scales into positive ones to divide by.

        A constant or unobserved column has no scale, so it takes the median one. If the
        metric pools the series, they all take each variable's mean scale.
        """
        is_usable = scales > 0
        typical_scale = np.median(scales[is_usable]) if is_usable.any() else 1.0
        scales = np.where(is_usable, scales, typical_scale)
        if self.pools_series:
            return np.broadcast_to(scales.mean(axis=0), scales.shape)
        return scales

    def check_pooling(self, n_series: int) -> None:
        """Refuse to take several series as one, if the metric has no value on them."""
        if self.pools_series and self.fits_a_forecaster and n_series > 1:
            raise ValueError(
                f'{self.title} has multilevel="uniform_average_time", so it would take '
                "all series as one. But it fits a forecaster of its own, which needs "
                "one series at a time. Leave out multilevel."
            )

    def scales(self, train: Array) -> Array:
        """Return the scale of each column of `train`, or NaN if it has too few data."""
        assert self.scale is not None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            return self.scale(train)

    def value_from_mean_score(self, mean_score: float, train: Array) -> float | None:
        """Return the metric from the mean score by formula, which is fast.

        `train` is (n_rows, n_variables). The result is None where the formula might not
        give what the metric itself would; call `evaluate` then.
        """
        if self.exponent is None or self.multioutput is not None:
            return None
        if train.shape[1] > 1 or np.isnan(train).any():
            return None
        if self.scale is not None:
            if len(train) <= self.scale.sp:
                return None
            scale = self.scale(train)[0]
            if not scale > 1e-8:  # sktime puts a floor under a tiny scale
                return None
            mean_score /= scale
        return mean_score**self.exponent

    def evaluate(
        self,
        y: Array,
        forecast: Array,
        train: Array,
        weights: Array,
        labels: Labels | None = None,
    ) -> float:
        """Return the user's metric on one series. `reported_metric` must not be None.

        Parameters
        ----------
        y : ndarray of shape (n_rows, n_variables)
            The outcomes.
        forecast : ndarray of shape (n_rows, n_variables, n_values)
            Their forecasts.
        train : ndarray of shape (n_training_rows, n_variables)
            The training window, for the metrics that need one.
        weights : ndarray of shape (n_rows,)
            Positive weights. A row of weight 2 counts as that row twice.
        labels : Labels, optional
            What the rows and columns are called, if they are one fold of equal weights.
        """
        if isinstance(self.reported_metric, str):
            values = _interval_property(y, forecast, self.reported_metric).mean(axis=2)
            variable_weights = self._multioutput_weights(y.shape[1])
            row_means = np.average(values, axis=1, weights=variable_weights)
            return float(np.average(row_means, weights=weights))
        if self.exponent is not None and not self.pools_series:
            # sktime's checks of its input take far longer than the formula does.
            losses = self.score.losses(y, forecast[None])[0]
            mean_score = float(np.average(losses.mean(axis=1), weights=weights))
            value = self.value_from_mean_score(mean_score, train)
            if value is not None:
                return value
        if np.ptp(weights) == 0:
            return self._evaluate(y, forecast, train, labels)

        # A metric may lack `sample_weight`, or mean something else by it. So it is used
        # only if, on uneven trial weights, it gives the same as repeating the rows.
        trial_counts = 1 + np.arange(len(y)) ** 2 % 5
        with suppress(TypeError, ValueError, NotImplementedError):
            weighted = self._evaluate(
                y, forecast, train, None, sample_weight=trial_counts
            )
            repeated = self._evaluate_repeated(y, forecast, train, trial_counts)
            if np.isclose(weighted, repeated, rtol=1e-10, atol=0):
                return self._evaluate(y, forecast, train, None, sample_weight=weights)
        return self._evaluate_repeated(y, forecast, train, _repeat_counts(weights))

    def _multioutput_weights(self, n_variables: int) -> Array:
        """Return the user's weights of the variables, checked, (n_variables,)."""
        if self.multioutput is None:
            return np.ones(n_variables)
        weights = np.asarray(self.multioutput, dtype=float)
        is_valid = (
            weights.shape == (n_variables,) and weights.min() >= 0 and weights.sum() > 0
        )
        if not is_valid:
            raise ValueError(
                f"multioutput must hold a nonnegative weight for each of the "
                f"{n_variables} variables of y; got {self.multioutput!r}."
            )
        return weights

    def _evaluate_repeated(
        self, y: Array, forecast: Array, train: Array, counts: Array
    ) -> float:
        """Return the metric with each row repeated as often as `counts` says."""
        rows = np.repeat(np.arange(len(y)), counts)
        return self._evaluate(y[rows], forecast[rows], train)

    def _evaluate(
        self,
        y: Array,
        forecast: Array,
        train: Array,
        labels: Labels | None = None,
        **keywords: Array,
    ) -> float:
        """Call the metric, which judges point forecasts."""
        metric = self.reported_metric
        assert callable(metric)
        return call_metric(metric, y, forecast[..., 0], train, labels, **keywords)


def _repeat_counts(weights: Array) -> Array:
    """Return how often to repeat each row, in proportion to its positive weight.

    The proportions are exact if a modest number of rows allows it. Otherwise that
    number of rows is shared out as nearly as possible.
    """
    max_rows = max(2**18, 16 * len(weights))
    ratios = weights / weights.min()
    max_multiple = min(int(max_rows / ratios.sum()), 1000)
    multiples = np.arange(1, max_multiple + 1)
    for ratio in np.unique(ratios):
        counts = multiples * ratio
        multiples = multiples[np.isclose(np.round(counts), counts, rtol=1e-12, atol=0)]
        if len(multiples) == 0:
            break
    else:
        return np.round(multiples[0] * ratios).astype(int)
    # Rounding the running total, and not each count, keeps the errors from adding up.
    cumulative_counts = np.round(max_rows * np.cumsum(weights) / weights.sum())
    return np.diff(cumulative_counts, prepend=0).astype(int)


def _interval_property(y: Array, quantiles: Array, key: str) -> Array:
    """Return each central interval's width, its coverage of y, or how far it misses.

    `y` is (n_rows, n_variables), and `quantiles` adds an axis with the ends of all the
    intervals in ascending order. `key` is the metric's key in the table. The result is
    (n_rows, n_variables, n_intervals).
    """
    n_intervals = quantiles.shape[-1] // 2
    lower = quantiles[..., :n_intervals]
    upper = quantiles[..., n_intervals:][..., ::-1]
    if key == "intervalwidth":
        return upper - lower
    miss = np.maximum(np.maximum(lower - y[..., None], y[..., None] - upper), 0)
    if key == "empiricalcoverage":
        return miss == 0
    return miss
