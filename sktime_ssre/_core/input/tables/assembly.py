"""Gather the blocks of a table's values into the one array that a score takes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.candidates import describe_forecast
from sktime_ssre._core.input.quantile_levels import (
    values_per_forecast,
    warn_of_crossings,
)
from sktime_ssre._core.input.tables.codes import rank_combinations
from sktime_ssre._core.input.tables.forecast_blocks import Block
from sktime_ssre._core.input.tables.metric_choice import MetricChoice
from sktime_ssre._core.scores.encoding import encode_ensemble


def assemble_forecasts(
    blocks: list[Block],
    choice: MetricChoice,
    names: list[Hashable],
    forecast_of_row: Array,
    where: Callable[[int], str],
) -> Array:
    """Return the forecasts as `(n_candidates, n_forecasts, n_values)`.

    Where a candidate lacks a forecast, or any of its quantiles, all values are NaN.

    Parameters
    ----------
    blocks : list of Block
        The table's values, of which those that the metric judges are taken.
    choice : MetricChoice
        The metric, and where each kind of value goes on the last axis.
    names : list
        The candidates' names.
    forecast_of_row : ndarray of shape (n_rows,)
        The forecast that each row of the table belongs to.
    where : callable
        Returns the words for a forecast's target time and series.

    Raises
    ------
    ValueError
        If a candidate gives one value twice.
    """
    score = choice.metric.score
    blocks = [block for block in blocks if block.kind in choice.places]
    is_ensemble = score.kind == "distribution"
    n_forecasts = int(forecast_of_row.max()) + 1

    # From here on, the arrays have one entry for each value of all the blocks.
    values = np.concatenate([block.values for block in blocks])
    # A slot is one candidate's forecast: a place on the first two axes, flattened.
    slots = np.concatenate(
        [
            block.candidates * n_forecasts + forecast_of_row[block.rows]
            for block in blocks
        ]
    )
    if is_ensemble:
        members = _per_value([block.members for block in blocks], blocks)
        places = _number_members(slots, members)
        n_values = places.max(initial=0) + 1
    else:
        block_places = [choice.places[block.kind] for block in blocks]
        places = _per_value(block_places, blocks)
        n_values = values_per_forecast(score)

    is_known = ~np.isnan(values)
    flat_indices = (slots * n_values + places)[is_known]
    shape = (len(names), n_forecasts, n_values)
    _check_no_repeats(flat_indices, shape, names, where)
    forecasts: Array = np.full(shape, np.nan)
    forecasts.reshape(-1)[flat_indices] = values[is_known]

    if is_ensemble:
        forecasts = encode_ensemble(forecasts)
    else:
        is_incomplete = np.isnan(forecasts).any(axis=2)
        forecasts[is_incomplete] = np.nan
    for name, candidate_forecasts in zip(names, forecasts, strict=True):
        as_one_variable = candidate_forecasts[:, None]
        warn_of_crossings(as_one_variable, score.levels, describe_forecast(name), where)
    return forecasts


def _per_value(block_entries: Sequence[Array | int], blocks: list[Block]) -> Array:
    """Join an array or an integer per block into an array with an entry per value."""
    return np.concatenate(
        [
            np.broadcast_to(entry, len(block.values))
            for entry, block in zip(block_entries, blocks, strict=True)
        ]
    )


def _number_members(slots: Array, members: Array) -> Array:
    """Renumber the members of each slot's ensemble from 0.

    Labels may differ from one forecast to the next, as a hub's sample numbers do, and a
    place for every label would waste memory.
    """
    ranks, first_entries = rank_combinations([slots, members])
    first_rank_in_slot = np.searchsorted(slots[first_entries], slots)
    return ranks - first_rank_in_slot


def _check_no_repeats(
    flat_indices: Array,
    shape: tuple[int, int, int],
    names: list[Hashable],
    where: Callable[[int], str],
) -> None:
    """Refuse two values for the same element of an array of forecasts."""
    is_repeated = np.bincount(flat_indices, minlength=1) > 1
    if is_repeated.any():
        candidate, forecast, _ = np.unravel_index(is_repeated.argmax(), shape)
        raise ValueError(
            f"{names[candidate]!r} has more than one forecast of "
            f"{where(int(forecast))}. Drop the repeats, or name the column that tells "
            "them apart as `series`, `cutoff`, `quantile` or `member`."
        )
