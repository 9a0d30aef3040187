"""The metrics that are computed here, since they take all series together.

Each is a ratio of two weighted sums over rows.
"""

from __future__ import annotations

from typing import Literal, TypeAlias

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.scores.base import Score

#: - "relative_to_outcomes": the sum of the scores over the sum of |y|. This makes the
#:   WAPE of the absolute error, and the weighted quantile loss of the quantile loss.
#: - "smape": the mean of 2 |y - forecast| / (|y| + |forecast|), where 0 / 0 is 0.
Formula: TypeAlias = Literal["relative_to_outcomes", "smape"]
FORMULAS = ("relative_to_outcomes", "smape")


def row_terms(
    formula: Formula, score: Score, y: Array, forecast: Array
) -> tuple[Array, Array]:
    """Return what each row adds to a formula's numerator, and to its denominator.

    `y` is (n_rows,), as the two results are, and `forecast` is (n_rows, n_values).
    """
    if formula == "relative_to_outcomes":
        scores = score.losses(y[:, None], forecast[None, :, None])[0, :, 0]
        return scores, np.abs(y)
    errors = np.abs(y - forecast[:, 0])
    sizes = (np.abs(y) + np.abs(forecast[:, 0])) / 2
    return errors / np.where(sizes > 0, sizes, 1), np.ones(len(y))


def ratio(numerator: Array | float, denominator: Array | float) -> Array:
    """Divide without a warning. If every outcome is zero, the ratio is not finite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.true_divide(numerator, denominator)
