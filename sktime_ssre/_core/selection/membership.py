"""Which series of a pool are scored in which of its common folds.

A series is scored once it has half of the first training window. Under a scaled metric
its own past must also support a scale, as `scores.scaling` says.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from itertools import compress

import numpy as np

from sktime_ssre._core.backtest.data.folds import Folds, folds_of
from sktime_ssre._core.backtest.data.pools import Dataset, Pool
from sktime_ssre._core.common import NEVER, Array, first_few
from sktime_ssre._core.decision.steps.scorer import Scorer
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.scaling import (
    first_scored_origins,
    require_a_scale,
    scales_at,
    score_factors,
)
from sktime_ssre._core.selection.fold_values import check_metric_suits
from sktime_ssre._core.selection.parameters import CheckedParameters
from sktime_ssre._core.selection.rows import scored_series


def first_folds(setup: CheckedParameters, data: Dataset, horizons: Array) -> Folds:
    """Return the folds of the data given to `fit`, and admit a pool's series."""
    options = setup.options
    folds = folds_of(data.index, options.cv, options.test_size, horizons)
    check_metric_suits(setup, len(data.variables), folds, len(data.last_rows))
    if not isinstance(data, Pool):
        return folds
    first_origin = folds.origins[0]
    data.min_history = folds.min_history
    earliest = np.full(len(data.keys), first_origin)
    if options.cv is None:
        # If most series end before the holdout, each of those gets one of its own.
        own_origins = data.last_rows - (len(data.index) - 1 - first_origin)
        has_ended = data.last_rows < first_origin + horizons[-1]
        has_ended &= own_origins + 1 - data.first_rows >= max(data.min_history, 3)
        is_scored = scored_series(data, folds).any(axis=0)
        if has_ended.sum() > is_scored.sum():
            earliest[has_ended] = own_origins[has_ended]
            data.weighs_by_series = True
            first = Folds(np.array([0]), earliest.min(keepdims=True), horizons)
            folds = first.continued(0, len(data.index))
    if setup.metric.scales_each_series and not scored_series(data, folds).any():
        raise ValueError(
            "No series is long enough for any fold of the pool. Test on fewer rows, or "
            'give each series its own folds, with order="random" or pool=False.'
        )
    data.first_origins = np.full(len(data.keys), NEVER)
    admit(setup.metric, data, folds.origins, earliest)
    require_a_scale(setup.metric, data.first_origins)
    return folds


def admit(
    metric: Metric, pool: Pool, origins: Array, earliest: Array | int = 0
) -> None:
    """Give the series that have none a first origin, if one of `origins` suits them."""
    is_waiting = pool.first_origins == NEVER
    if is_waiting.all():
        is_waiting = slice(None)  # which spares a copy of the values
    first_rows = pool.first_rows.copy()
    for place in np.flatnonzero(pool.has_gap & (pool.first_origins == NEVER)).tolist():
        # The empty rows before a launch, as a pivot leaves them, are no history.
        is_empty = np.isnan(pool.values_by_series[:, place]).all(axis=1)
        first_rows[place] = np.logical_and.accumulate(is_empty).sum()
    earliest = np.maximum(earliest, first_rows + pool.min_history - 1)
    is_offered = (earliest[:, None] <= origins) & (origins < pool.last_rows[:, None])
    offered = np.where(is_offered, origins, NEVER)[is_waiting]
    pool.first_origins[is_waiting] = first_scored_origins(
        metric, pool.values_by_series[:, is_waiting], offered, 2 * pool.min_history
    )


def passed_over(pool: Pool, earlier: Pool, taken: Folds) -> list[Hashable]:
    """Return the series whose new rows complete a fold that was taken without them."""
    places = pool.places_of(earlier.keys)
    last_targets = np.sort(taken.origins + taken.horizons[-1])
    # Only a fold that ends among a series' new rows can be such a one.
    n_ended_before = last_targets.searchsorted(earlier.last_rows, side="right")
    n_ended = last_targets.searchsorted(pool.last_rows[places], side="right")
    if (n_ended == n_ended_before).all():
        return []
    is_new_cell = scored_series(pool, taken)[:, places] & ~scored_series(earlier, taken)
    return [earlier.keys[place] for place in np.flatnonzero(is_new_cell.any(axis=0))]


def scaling(metric: Metric, data: Dataset, folds: Folds) -> tuple[Array, Array | None]:
    """Return the weights of a series' variables, and any `score_factors` of a pool."""
    n_variables = len(data.variables)
    first_window = data.values[: folds.origins[0] + 1]
    weights = metric.variable_weights(first_window, n_variables)[:n_variables]
    if not (isinstance(data, Pool) and metric.scales_each_series):
        return weights, None
    is_first = data.first_origins == data.first_origins.min()
    factors = score_factors(metric, _first_scales(metric, data), is_typical=is_first)
    return metric.report.variable_weights(n_variables), factors


def weigh_new_series(scorer: Scorer, metric: Metric, pool: Pool, earlier: Pool) -> None:
    """Extend the scorer of an earlier pool to the series that have joined since."""
    n_variables, old_places = len(pool.variables), pool.places_of(earlier.keys)
    shares = np.resize(
        metric.report.variable_weights(n_variables), pool.values.shape[1]
    )
    old_weights = scorer.part_weights[: earlier.values.shape[1]]
    if not metric.scales_each_series:
        scorer.set_columns(np.resize(old_weights, len(shares)))
        return
    if scorer.part_factors is not None:
        old_factors = scorer.part_factors[: len(old_weights)]
    elif len(pool.keys) > len(earlier.keys):  # It was saved by an earlier release.
        old_shares = shares[: len(old_weights)]
        old_factors = old_weights / old_weights.sum() * old_shares.sum() / old_shares
    else:
        return
    factors = np.full((len(pool.keys), n_variables), np.nan)
    factors[old_places] = old_factors.reshape(-1, n_variables)
    scales = _first_scales(metric, pool)
    constant = np.nanmedian(factors * scales)
    scorer.set_columns(
        shares, np.where(np.isnan(factors), constant / scales, factors).ravel()
    )


def notes_on_pool(metric: Metric, data: Dataset, folds: Folds) -> Iterator[str]:
    """Yield how many of a pool's series the folds score, and why not the others."""
    if not isinstance(data, Pool):
        return
    longest, keys = folds.horizons[-1], data.keys
    is_member = data.is_member(folds.origins, longest)
    is_unscored = ~is_member.any(axis=0)
    origins = folds.origins[:, None]
    could_be = origins + 1 - data.first_rows >= data.min_history
    could_be &= origins + longest <= data.last_rows
    if data.weighs_by_series:
        could_be[:, ~is_unscored] = False
    has_ended = data.last_rows < folds.origins[0] + longest
    waits = (could_be & ~is_member).any(axis=0) & metric.scales_each_series
    is_too_new = is_unscored & ~has_ended & ~waits
    lacks_scale = is_unscored & waits
    is_scored = np.zeros(len(keys), dtype=bool)
    for horizon in folds.horizons:
        is_empty = np.isnan(data.values_by_series[folds.origins + horizon]).all(axis=2)
        is_scored |= (is_member & ~is_empty).any(axis=0)
    reasons = {
        "had no outcome in the folds": ~is_unscored & ~is_scored,
        "ended before the first fold": has_ended,
        "had too short a past, or came after the folds": is_too_new,
        f"had no past that supports the scale of {metric.report.title}": lacks_scale,
        "had to wait for a past that supports a scale": ~is_unscored & waits,
    }
    set_aside = [
        f"{is_so.sum():,} {reason}: {first_few(list(compress(keys, is_so)))}"
        for reason, is_so in reasons.items()
        if is_so.any()
    ]
    scored = f"The folds score {is_scored.sum():,} of {len(keys):,} series."
    if set_aside:
        yield f"{scored} Set aside: {'. '.join(set_aside)}."
    if data.weighs_by_series:
        yield (
            f"{'' if set_aside else scored + ' '}Most end before the holdout, so those "
            "are tested on their own last rows, and each fold weighs as much as it has "
            "series."
        )


def _first_scales(metric: Metric, pool: Pool) -> Array:
    """Return each series' scales at its first origin; NaN if it has none.

    A pool of an earlier release has the first origin 0, and used its first window.
    """
    origins = np.where(pool.first_origins, pool.first_origins, 2 * pool.min_history - 1)
    return scales_at(
        metric, pool.values_by_series, np.where(origins < NEVER, origins, -1)
    )
