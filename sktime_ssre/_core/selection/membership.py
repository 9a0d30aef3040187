"""Which series of a pool are scored in which folds, and by what they are scaled.

A series is scored once it has half of the first training window. Under a scaled metric
its own past must also support a scale. That past begins at its launch, which is its
first value other than zero. The scale is fixed at the series' first scored fold.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.folds import Folds, folds_of
from sktime_ssre._core.backtest.pools import NEVER, Dataset, Pool
from sktime_ssre._core.common import Array, SeriesOrFrame
from sktime_ssre._core.decision.steps.scorer import Scorer
from sktime_ssre._core.input.weights import fold_weights, have_weight_zero
from sktime_ssre._core.scores.history import unweighted_targets
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.metric_scale import launch_rows
from sktime_ssre._core.selection.setup import Setup

NO_SCALE = (
    "No series has a past that supports the scale of {name}: each is constant, zero or "
    'too short. Use a metric without a scale, such as scoring="mae".'
)
_MOST_NAMED = 3


def first_folds(setup: Setup, data: Dataset, horizons: Array) -> Folds:
    """Return the folds of the data given to `fit`, and admit a pool's series."""
    options = setup.options
    folds = folds_of(data.index, options.cv, options.test_size, horizons)
    if not isinstance(data, Pool):
        return folds
    first_origin = folds.origins[0]
    data.min_history = max((first_origin + 1 - folds.starts[0]) // 2, 1)
    earliest = np.full(len(data.series), first_origin)
    if options.cv is None:
        # If most series end before the holdout, each of those gets one of its own.
        own_origins = data.last_rows - (len(data.index) - 1 - first_origin)
        has_ended = data.last_rows < first_origin + horizons[-1]
        has_ended &= own_origins + 1 - data.first_rows >= max(data.min_history, 3)
        is_scored = data.is_member(folds.origins, horizons[-1]).any(axis=0)
        if has_ended.sum() > is_scored.sum():
            earliest[has_ended] = own_origins[has_ended]
            data.weighs_by_series = True
            first = Folds(np.array([0]), earliest.min(keepdims=True), horizons)
            folds = first.continued(0, len(data.index))
    data.first_origins = np.full(len(data.series), NEVER)
    admit(setup.metric, data, folds.origins, earliest)
    if setup.metric.scales_each_series and (data.first_origins == NEVER).all():
        raise ValueError(NO_SCALE.format(name=setup.metric.report.title))
    return folds


def admit(
    metric: Metric, pool: Pool, origins: Array, earliest: Array | int = 0
) -> None:
    """Give the series that have none a first origin, if one of `origins` suits them."""
    begins = pool.first_rows
    n_needed: Array | int = pool.min_history
    if metric.scales_each_series:
        assert metric.report.scale is not None
        begins = launch_rows(_by_series(pool))
        # Series that are there from the start have all that the user's splitter gives.
        n_for_scale = np.where(begins > 0, metric.report.scale.fewest_rows, 0)
        n_needed = np.maximum(n_needed, n_for_scale)
    earliest = np.maximum(earliest, begins + n_needed - 1)
    for origin in origins.tolist():
        is_waiting = pool.first_origins == NEVER
        if not is_waiting.any():
            return
        places = np.flatnonzero(is_waiting & (earliest <= origin))
        places = places[pool.last_rows[places] > origin]
        if metric.scales_each_series and len(places):
            places = places[(_scales(metric, pool, places, origin) > 0).all(axis=1)]
        pool.first_origins[places] = origin


def weigh_series(scorer: Scorer, metric: Metric, data: Dataset) -> None:
    """Give the new scorer of a pool the scales of its series.

    A fold's score is the mean of its series' scores, each over its own scale. One
    constant then gives it the units of y, as a weighted mean over the first series.
    """
    n_variables = len(data.variables)
    if not (isinstance(data, Pool) and metric.scales_each_series):
        return
    shares = np.resize(
        metric.report.variable_weights(n_variables), data.values.shape[1]
    )
    inverses = 1 / _first_scales(metric, data).ravel()
    is_first = np.repeat(data.first_origins == data.first_origins.min(), n_variables)
    typical = np.average(inverses[is_first], weights=shares[is_first])
    scorer.set_columns(shares, inverses / typical)


def weigh_new_series(scorer: Scorer, metric: Metric, pool: Pool, earlier: Pool) -> None:
    """Extend the scorer of an earlier pool to the series that have joined since."""
    n_variables, old_places = len(pool.variables), pool.places_of(earlier)
    shares = np.resize(
        metric.report.variable_weights(n_variables), pool.values.shape[1]
    )
    old_weights = scorer.part_weights[: earlier.values.shape[1]]
    if not metric.scales_each_series:
        scorer.set_columns(np.resize(old_weights, len(shares)))
        return
    if scorer.part_factors is not None:
        old_factors = scorer.part_factors[: len(old_weights)]
    elif len(pool.series) > len(earlier.series):  # It was saved by an earlier release.
        old_shares = shares[: len(old_weights)]
        old_factors = old_weights / old_weights.sum() * old_shares.sum() / old_shares
    else:
        return
    factors = np.full((len(pool.series), n_variables), np.nan)
    factors[old_places] = old_factors.reshape(-1, n_variables)
    scales = _first_scales(metric, pool)
    constant = np.nanmedian(factors * scales)
    scorer.set_columns(
        shares, np.where(np.isnan(factors), constant / scales, factors).ravel()
    )


def weights_of_folds(setup: Setup, data: Dataset, folds: Folds, key: Hashable) -> Array:
    """Return the weights of some folds. `key` is that of a series in its panel."""
    weights = fold_weights(setup.options.weights, *_times_and_pasts(data, folds), key)
    if isinstance(data, Pool) and data.weighs_by_series:
        return weights * data.is_member(folds.origins, folds.horizons[-1]).sum(axis=1)
    return weights


def unweighted_rows(setup: Setup, data: Dataset, folds: Folds, key: Hashable) -> Array:
    """Return the rows that, among some folds, only those of weight 0 forecast."""
    weights = setup.options.weights
    if weights is None:
        return np.empty(0, dtype=int)
    is_zero = have_weight_zero(weights, *_times_and_pasts(data, folds), key)
    return unweighted_targets(folds.origins[:, None] + folds.horizons, ~is_zero)


def _times_and_pasts(
    data: Dataset, folds: Folds
) -> tuple[pd.Index, Iterator[SeriesOrFrame]]:
    """Return each fold's first target time, and y as it was known at its origin."""
    pasts = (
        data.rows(0, origin, data.members(origin, 0))[0] for origin in folds.origins
    )
    return data.index[folds.origins + folds.horizons[0]], pasts


def notes_on_pool(metric: Metric, data: Dataset, folds: Folds) -> Iterator[str]:
    """Yield how many of a pool's series the folds score, and why not the others."""
    if not isinstance(data, Pool):
        return
    longest, keys = folds.horizons[-1], list(data.series)
    is_member = data.is_member(folds.origins, longest)
    is_unscored = ~is_member.any(axis=0)
    origins = folds.origins[:, None]
    could_be = origins + 1 - data.first_rows >= data.min_history
    could_be &= origins + longest <= data.last_rows
    if data.weighs_by_series:
        could_be[:, ~is_unscored] = False
    has_ended = data.last_rows < folds.origins[0] + longest
    waits = (could_be & ~is_member).any(axis=0) & metric.scales_each_series
    reasons = {
        "ended before the first fold": has_ended,
        "had too short a past, or came after the folds": is_unscored
        & ~has_ended
        & ~waits,
        f"had no past that supports the scale of {metric.report.title}": is_unscored
        & waits,
        "had to wait for a past that supports a scale": ~is_unscored & waits,
    }
    set_aside = [
        f"{is_so.sum():,} {reason}: {named([keys[i] for i in np.flatnonzero(is_so)])}"
        for reason, is_so in reasons.items()
        if is_so.any()
    ]
    scored = f"The folds score {(~is_unscored).sum():,} of {len(keys):,} series."
    if set_aside:
        yield f"{scored} Set aside: {'. '.join(set_aside)}."
    if data.weighs_by_series:
        yield (
            f"{'' if set_aside else scored + ' '}Most end before the holdout, so those "
            "are tested on their own last rows, and each fold weighs as much as it has "
            "series."
        )


def named(keys: list[Hashable]) -> str:
    """Return the first few of some series' keys, as text."""
    more = f" and {len(keys) - _MOST_NAMED:,} more" if len(keys) > _MOST_NAMED else ""
    return ", ".join(map(repr, keys[:_MOST_NAMED])) + more


def _by_series(pool: Pool) -> Array:
    """Return a pool's values as (n_rows, n_series, n_variables)."""
    return pool.values.reshape(len(pool.index), len(pool.series), -1)


def _scales(metric: Metric, pool: Pool, places: Array, origin: int) -> Array:
    """Return some series' scales from launch to an origin, (n_places, n_variables)."""
    past = _by_series(pool)[: origin + 1, places]
    past[np.arange(len(past))[:, None] < launch_rows(past)] = np.nan
    return metric.scales(past.reshape(len(past), -1)).reshape(len(places), -1)


def _first_scales(metric: Metric, pool: Pool) -> Array:
    """Return each series' scales at its first origin; NaN if it has none.

    A pool of an earlier release has the first origin 0, and used its first window.
    """
    scales = np.full((len(pool.series), len(pool.variables)), np.nan)
    for origin in np.unique(pool.first_origins[pool.first_origins != NEVER]).tolist():
        places = np.flatnonzero(pool.first_origins == origin)
        scales[places] = _scales(
            metric, pool, places, origin or 2 * pool.min_history - 1
        )
    return np.where(scales > 0, scales, np.nan)
