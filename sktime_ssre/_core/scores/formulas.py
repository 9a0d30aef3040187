"""The metrics that are computed here, from a term for each row.

Calling a library takes far longer, and no library here has the WAPE.
"""

from __future__ import annotations

from typing import Literal, TypeAlias, get_args

import numpy as np

from sktime_ssre._core.common import Array, ratio
from sktime_ssre._core.scores.base import Score

#: - "relative_to_outcomes": the sum of the scores over the sum of |y|. This makes the
#:   WAPE of the absolute error, and the weighted quantile loss of the quantile loss.
#: - "smape": the mean of 2 |y - forecast| / (|y| + |forecast|), where 0 / 0 is 0.
#: - "meanbias": the mean of the forecast less y.
#: - The rest are means over central intervals: of whether each holds y, of its width,
#:   and of how far it misses.
Formula: TypeAlias = Literal[
    "relative_to_outcomes",
    "smape",
    "meanbias",
    "empiricalcoverage",
    "intervalwidth",
    "constraintviolation",
]
FORMULAS = get_args(Formula)


def as_judged(score: Score, y: Array, forecasts: Array) -> Array:
    """Return forecasts as `row_terms` takes them: a distribution by its score of `y`.

    A ValueError is raised if the score refuses the distribution.
    """
    if score.kind != "distribution":
        return forecasts
    with np.errstate(all="ignore"):
        return score.losses(y, score.prepare([forecasts]))[0, ..., None]


def row_terms(
    formula: Formula | None, score: Score, y: Array, forecasts: Array
) -> Array:
    """Return what each outcome adds to a formula's sum; without one, its score.

    `y` is (n_rows, n_variables), as the result is. `forecasts` adds an axis of values.
    They come from `as_judged`.
    """
    if score.kind == "distribution":
        return forecasts[..., 0]
    if formula in (None, "relative_to_outcomes"):
        with np.errstate(all="ignore"):
            return score.losses(y, forecasts[None])[0]
    if score.kind == "quantiles":
        return _interval_terms(formula, y, forecasts).mean(axis=2)
    errors = forecasts[..., 0] - y
    if formula == "meanbias":
        return errors
    sizes = (np.abs(y) + np.abs(forecasts[..., 0])) / 2
    return np.abs(errors) / np.where(sizes > 0, sizes, 1)


def ratio_of_sums(
    formula: Formula | None,
    score: Score,
    y: Array,
    forecasts: Array,
    weights: Array,
    groups: Array,
    n_groups: int,
) -> Array:
    """Return a formula's value on all the rows of each group together, (n_groups,).

    `y` and `forecasts` are as in `row_terms`. `weights` broadcast to `y`, and `groups`
    is (n_rows,). Without a formula, it is the mean score.
    """
    is_missing = np.isnan(y)
    terms = row_terms(formula, score, y, forecasts)
    divisors = np.abs(y) if formula == "relative_to_outcomes" else 1
    sums = (np.where(is_missing, 0, each * weights) for each in (terms, divisors))
    return ratio(*(np.bincount(groups, each.sum(axis=1), n_groups) for each in sums))


def mean_size_of_outcomes(y: Array, weights: Array) -> float:
    """Return the weighted mean of |y|, by which a mean score gives the WAPE."""
    is_counted = ~np.isnan(y) & (weights > 0)
    return float(np.average(np.abs(y[is_counted]), weights=weights[is_counted]))


def _interval_terms(formula: Formula | None, y: Array, quantiles: Array) -> Array:
    """Return a term for each central interval, (n_rows, n_variables, n_intervals).

    The last axis of `quantiles` has the ends of all the intervals, in ascending order.
    """
    n_intervals = quantiles.shape[-1] // 2
    lower = quantiles[..., :n_intervals]
    upper = quantiles[..., n_intervals:][..., ::-1]
    if formula == "intervalwidth":
        return upper - lower
    miss = np.maximum(np.maximum(lower - y[..., None], y[..., None] - upper), 0)
    return miss == 0 if formula == "empiricalcoverage" else miss
