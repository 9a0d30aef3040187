"""The metric that is raced: the proper score that stands for it, and its weights.

The evidence is always about a proper score, such as the squared error. The metric that
the user asked for, such as the RMSSE, may scale that score, and then weighs the series
and variables. The value that the user sees is the business of its `Report`.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sktime_ssre._core.common import Array, warn
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.report import Report


@dataclass(frozen=True)
class Metric:
    """A user's metric as it is raced, and all that is reported beside the race."""

    report: Report
    #: A warning to give once, if the metric and the score may rank differently.
    caveat: str | None = None
    #: The user's further metrics, which have no part in the race.
    further_reports: tuple[Report, ...] = ()

    # The rest are needed only while a comparison is set up, so they are not saved.

    #: A warning for each of the user's settings that has no effect.
    set_aside: tuple[str, ...] = ()
    #: Whether it scores the joint distribution of the variables, which no score does.
    is_joint: bool = False
    #: Whether it fits a forecaster of its own, which needs the rows of one series.
    fits_a_forecaster: bool = False
    #: Whether its mean over single rows is known to be another metric, as for the WAPE.
    needs_several_rows: bool = False

    @property
    def score(self) -> Score:
        """The proper score that is raced."""
        return self.report.score

    @property
    def reports(self) -> tuple[Report, ...]:
        """What is reported, with the raced metric first."""
        return self.report, *self.further_reports

    @property
    def has_own_value(self) -> bool:
        """False if the mean of a score that only resembles it is all that there is."""
        return not (self.report.is_mean_score and self.caveat)

    @property
    def is_raced_by_fold(self) -> bool:
        """Whether the race is on the metric's value for each fold, without stakes."""
        return not self.score.has_stakes

    @property
    def suits_any_variables(self) -> bool:
        """Whether it weighs any number of variables equally, with no training data."""
        is_unweighted = self.report.multioutput is None and self.report.scale is None
        return is_unweighted and not self.is_joint

    @property
    def scales_each_series(self) -> bool:
        """Whether a pool's series are each divided by a scale of their own."""
        return self.report.scale is not None and not self.report.pools_series

    def is_raced_in_random_order(self, is_search: bool) -> bool:
        """Tell whether random order races on the metric itself, and not on the score.

        A grid search does, as its full backtest would. A selector does only if no score
        stands for the metric.
        """
        return self.is_raced_by_fold or (
            is_search and not self.report.follows_from_scores
        )

    def name_in_random_order(self, is_search: bool) -> str:
        """Return the name of what a race in random order is on."""
        if not self.is_raced_in_random_order(is_search):
            return self.score.name
        title = self.report.title
        return title if self.report.sign > 0 else f"minus {title}"

    def reporting(self, **changes: Any) -> Metric:
        """Return the metric with some fields of its own report changed."""
        return replace(self, report=replace(self.report, **changes))

    def warn_of_caveat(self) -> Metric:
        """Give the metric's warnings, if it has any, and return the metric."""
        for warning in self.set_aside:
            warn(warning)
        if self.caveat:
            warn(self.caveat)
        return self

    def variable_weights(self, train: Array | None, n_variables: int) -> Array:
        """Return the weight of each column: its `multioutput` weight over its scale.

        `train` is (n_rows, n_columns), and holds the variables of one series or of
        several side by side. None stands for one series whose past is not known.

        Raises
        ------
        ValueError
            If the metric's settings do not suit the number of variables, or if a scale
            needs a past that is None.
        """
        if self.is_joint and n_variables > 1:
            raise ValueError(
                f"{self.report.name} has multivariate=True, but each variable is "
                "scored by its own distribution. Leave out multivariate."
            )
        n_columns = n_variables if train is None else train.shape[1]
        weights = np.resize(self.report.variable_weights(n_variables), n_columns)
        if self.report.scale is None or n_columns == 1:
            return weights  # A lone column's scale has no effect.
        if train is None:
            raise ValueError(
                f"{self.report.name} scales each variable by its training data. Pass "
                "y_train."
            )
        scales = self.scales(train).reshape(-1, n_variables)
        return weights / self.usable_scales(scales).ravel()

    def usable_scales(self, scales: Array) -> Array:
        """Turn (n_series, n_variables) scales into positive ones to divide by.

        A constant or unobserved column has no scale, so it takes the median one. If the
        metric pools the series, they all take each variable's mean scale.
        """
        is_usable = scales > 0
        typical_scale = np.median(scales[is_usable]) if is_usable.any() else 1.0
        scales = np.where(is_usable, scales, typical_scale)
        if self.report.pools_series:
            return np.broadcast_to(scales.mean(axis=0), scales.shape)
        return scales

    def scales(self, train: Array) -> Array:
        """Return the scale of each column of `train`, or NaN if it has too few data."""
        assert self.report.scale is not None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            return self.report.scale(train)
