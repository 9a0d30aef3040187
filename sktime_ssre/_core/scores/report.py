"""A user's metric as it is reported: its name, and what its value is made of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.calls import MetricFunction, is_metric_object
from sktime_ssre._core.scores.formulas import Formula
from sktime_ssre._core.scores.metric_scale import MetricScale


@dataclass(frozen=True)
class Report:
    """The value that a user has asked for. `metric_value` computes it.

    Without a `function` and a `formula`, that value is the mean of the `score`.
    """

    #: The metric's name, as sktime would put it in a column heading, or the user's key.
    name: str
    #: The nearest proper score, which also says what kind of forecast is needed.
    score: Score
    #: The metric's own function or object.
    function: MetricFunction | None = None
    #: How it is computed here, if not from the score.
    formula: Formula | None = None
    #: If given, the metric of one variable is (mean score / scale) to this power.
    exponent: float | None = None
    #: The statistic of the training data by which a scaled metric divides.
    scale: MetricScale | None = None
    #: The user's weight for each variable. None weighs them equally.
    multioutput: Sequence[float] | Array | None = None
    #: Whether, even within a fold, it takes the rows of all series as those of one.
    pools_series: bool = False
    #: Whether it is the mean of its values on each fold, as in sktime's `evaluate`.
    #: Otherwise it is its value on all the rows, or the mean of that on each series.
    by_fold: bool = False
    by_series: bool = False
    #: 1 if lower values are better, -1 if higher ones are, and 0 if neither.
    sign: int = 1
    #: Whether it is shown with a minus, as scikit-learn's "neg_" names ask.
    is_negated: bool = False
    #: The name of a user's function, since `name` may be that of sktime's wrapper.
    function_name: str | None = None

    @property
    def title(self) -> str:
        """What the metric is called in a sentence."""
        return self.function_name or self.name

    @property
    def is_mean_score(self) -> bool:
        """Whether the value is the mean of the score."""
        return self.function is None and self.formula is None

    @property
    def is_relative_to_outcomes(self) -> bool:
        """Whether the value is the sum of the scores over the sum of |y|."""
        return self.formula == "relative_to_outcomes" and self.function is None

    @property
    def follows_from_scores(self) -> bool:
        """Whether the value needs no forecasts, once their scores are known."""
        return self.is_mean_score or self.is_relative_to_outcomes

    @property
    def goes_by_fold(self) -> bool:
        """Whether it is a mean over folds, which the WAPE by name never is."""
        return self.by_fold and not self.is_relative_to_outcomes

    @property
    def needs_past(self) -> bool:
        """Whether the metric is known to have no value without training data."""
        if self.function_name is None and is_metric_object(self.function):
            metric_object: Any = self.function
            return bool(metric_object.get_tag("requires-y-train"))
        return self.scale is not None and self.scale.statistic == "naive_error"

    def has_formula(self, n_variables: int) -> bool:
        """Tell whether a mean over rows gives the value, with no call to `function`."""
        if self.function is None:
            return True
        if self.function_name is not None or self.multioutput is not None:
            return False
        is_one_column = n_variables == 1 and not self.pools_series
        return self.formula is not None or (is_one_column and self.exponent is not None)

    def taken_together(self) -> Report:
        """Return the report on all folds together, as a selector's `best_score_` is."""
        return replace(self, by_fold=False, by_series=self.by_fold)

    def shown(self, value: float) -> float:
        """Return a value with the sign that the metric's name promises."""
        return -value if self.is_negated else value

    def variable_weights(self, n_variables: int) -> Array:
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
