"""From the rows of a table to the steps of its groups' races.

A *forecast* here is all that one fold says about one target time, over all the group's
series. Rows are summed into forecasts, and those into folds and into target times.
A candidate may lack rows, so each pair is summed over the rows that both have.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array, ratio, spans
from sktime_ssre._core.decision.steps.pairs import Pairs
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.sums import (
    SideBySide,
    run_starts,
    run_sums,
    weigh,
)
from sktime_ssre._core.decision.steps.target_times import TargetTimes
from sktime_ssre._core.decision.table.forecasts import ForecastTable, in_chunks
from sktime_ssre._core.evidence.base import WARM_UP


class Field(NamedTuple):
    """The candidates of a race, and those of their pairs that are to be summed."""

    #: The table's candidates that have entered, (n_candidates,).
    entrants: Array
    #: The places of the pairs in `ordered_pairs`, (n_pairs,).
    places: Array
    #: The pairs, as places among the entrants, and their tolerances, (n_pairs,).
    pairs: Pairs
    tolerances: Array


class PairSteps(NamedTuple):
    """What each pair bets on. Each field is (n_groups, n_pairs, n_steps).

    Groups with fewer steps are padded with zeros.
    """

    #: The weighted scores of the pair's first and second, on the rows that both have.
    scores: Array
    rival_scores: Array
    #: The weighted stake.
    stakes: Array
    #: The mean weight of those rows; 0 if there are none.
    weights: Array
    #: Above 0 if the step only sets the scale of later bets.
    warm_up: Array


class PairTotals(NamedTuple):
    """Running sums over the rows that a pair shares, (n_groups, n_pairs, n_folds)."""

    scores: Array
    rival_scores: Array
    weights: Array

    def gaps(self) -> Array:
        """Return each pair's mean score difference after each fold; NaN before any."""
        return ratio(self.scores - self.rival_scores, self.weights)


class TableSums(NamedTuple):
    """All that the races of some groups need. Shorter groups are padded with zeros."""

    schedules: list[Schedule]
    #: The number of folds in each group, (n_groups,).
    n_folds: Array
    by_fold: PairSteps
    #: The same by target time; None if the rule's steps are the folds.
    by_time: PairSteps | None
    #: How many of the rule's steps are settled after each fold, (n_groups, n_folds).
    n_settled: Array
    totals: PairTotals
    #: `by_fold` as sums over the rows, also in the folds without a bet. None if no
    #: candidate lacks a forecast.
    fold_totals: PairSteps | None
    #: Each candidate's mean score on its own rows, and the total weight of those,
    #: (n_groups, n_candidates, n_folds).
    scores: Array
    sizes: Array
    #: Each fold's weight in a bet, and its first and last target, (n_groups, n_folds).
    weights: Array
    first_targets: Array
    last_targets: Array

    @property
    def rule_steps(self) -> PairSteps:
        """The steps that the rule bets on."""
        return self.by_fold if self.by_time is None else self.by_time


class RowSums(NamedTuple):
    """Sums over runs of rows, with a last axis for the runs."""

    #: The fields of `PairSteps`, (5, n_pairs, n_runs), over the rows that a pair
    #: shares, and the number of those rows, (n_pairs, n_runs).
    pair_terms: Array
    pair_counts: Array
    #: Each candidate's weighted scores, weights and rows, (n_candidates, n_runs).
    scores: Array
    weights: Array
    counts: Array

    def joined(self, starts: Array) -> RowSums:
        """Return the sums over longer runs, which begin at some of these."""
        return RowSums(*(run_sums(sums, starts) for sums in self))

    def pair_means(self) -> Array:
        """Return `pair_terms` as means over the shared rows; 0 if there are none."""
        return self.pair_terms / np.maximum(self.pair_counts, 1)


class ScoredForecasts(NamedTuple):
    """The forecasts of some groups, sorted by group, origin and target."""

    #: Each one's group, as a place among those groups, and its rows, (n_forecasts,).
    groups: Array
    origins: Array
    targets: Array
    #: Whether it is late enough for a bet, by the table's `first_bet_origins`.
    has_bet: Array
    sums: RowSums

    @property
    def is_compared(self) -> Array:
        """Mark the forecasts on which two candidates or more are scored."""
        return np.count_nonzero(self.sums.counts, axis=0) > 1

    def where(self, is_kept: Array) -> ScoredForecasts:
        """Return the marked forecasts."""
        if is_kept.all():
            return self
        return ScoredForecasts(
            self.groups[is_kept],
            self.origins[is_kept],
            self.targets[is_kept],
            self.has_bet[is_kept],
            RowSums(*(sums[..., is_kept] for sums in self.sums)),
        )


def score_groups(table: ForecastTable, groups: Array, field: Field) -> ScoredForecasts:
    """Score some groups of a table."""
    rows, row_groups = spans(table.bounds[groups], table.bounds[groups + 1])
    starts = run_starts(row_groups, table.origins[rows], table.targets[rows])
    origins, has_bet = table.origins[rows[starts]], np.ones(len(starts), dtype=bool)
    if table.first_bet_origins is not None:
        has_bet = origins >= table.first_bet_origins[groups[row_groups[starts]]]
    return ScoredForecasts(
        groups=row_groups[starts],
        origins=origins,
        targets=table.targets[rows[starts]],
        has_bet=has_bet,
        sums=_sum_rows(table, rows, starts, field),
    )


def sum_into_steps(table: ForecastTable, forecasts: ScoredForecasts) -> TableSums:
    """Sum the forecasts of some groups into the steps of their races."""
    forecast_groups, origins, targets, is_bet_on, by_forecast = forecasts
    n_groups = forecast_groups[-1] + 1
    fold_starts = run_starts(forecast_groups, origins)
    horizons = _compared_horizons(forecasts)
    fold_origins = origins[fold_starts]
    folds = SideBySide(forecast_groups[fold_starts], n_groups)
    by_fold = by_forecast.joined(fold_starts)
    if table.of_series:
        schedules = [Schedule.of_overlap(1)] * n_groups
    else:
        schedules = _schedules(folds, fold_origins, forecast_groups, horizons)

    by_time = None
    n_settled = folds.places + 1
    n_horizons = np.array([len(schedule.horizons) for schedule in schedules])
    if table.options.rule_type.by_target_time and n_horizons.max() > 1:
        times = TargetTimes(forecast_groups, targets)
        time_terms = times.sums(by_forecast.pair_means() * is_bet_on)
        time_terms /= n_horizons[times.groups]
        by_time = _pair_steps(SideBySide(times.groups, n_groups), time_terms)
        next_targets = _next_first_targets(folds, fold_origins, schedules)
        n_settled = times.n_settled(folds.groups, next_targets)

    fold_steps = _pair_steps(folds, by_fold.pair_means() * is_bet_on[fold_starts])
    if not table.score.has_stakes:
        # Each pair's first steps set the scale of its bets, in place of the stakes.
        has_bet = fold_steps.weights > 0
        is_warm_up = has_bet & (has_bet.cumsum(axis=2) <= WARM_UP)
        fold_steps = fold_steps._replace(warm_up=is_warm_up)

    shown_targets = np.minimum(origins + horizons, targets)
    mean_scores = ratio(by_fold.scores, by_fold.weights)
    mean_weights = ratio(by_fold.weights, by_fold.counts) * is_bet_on[fold_starts]
    sums = _pair_steps(folds, by_fold.pair_terms)
    totals = (
        each.cumsum(axis=2) for each in (sums.scores, sums.rival_scores, sums.weights)
    )
    return TableSums(
        schedules=schedules,
        n_folds=np.diff(folds.bounds),
        by_fold=fold_steps,
        by_time=by_time,
        n_settled=folds.padded(n_settled),
        totals=PairTotals(*totals),
        fold_totals=sums if table.lacks_forecasts else None,
        scores=folds.padded(mean_scores).swapaxes(0, 1),
        sizes=folds.padded(by_fold.weights).swapaxes(0, 1),
        weights=folds.padded(np.nan_to_num(np.fmax.reduce(mean_weights))),
        first_targets=folds.padded(np.minimum.reduceat(shown_targets, fold_starts)),
        last_targets=folds.padded(np.maximum.reduceat(shown_targets, fold_starts)),
    )


def _compared_horizons(forecasts: ScoredForecasts) -> Array:
    """Return each forecast's horizon, unless its group compares nothing at that one.

    Such a horizon would slow every bet, so the nearest of the group's stands in.
    """
    horizons = forecasts.targets - forecasts.origins
    keys = forecasts.groups * (horizons.max() + 1) + horizons
    is_stray = ~np.isin(keys, keys[forecasts.is_compared])
    if not is_stray.any():
        return horizons
    nearest = np.full(forecasts.groups[-1] + 1, np.inf)
    np.minimum.at(nearest, forecasts.groups[~is_stray], horizons[~is_stray])
    stand_ins = nearest[forecasts.groups]
    return np.where(is_stray & np.isfinite(stand_ins), stand_ins, horizons).astype(int)


def _pair_steps(steps: SideBySide, pair_terms: Array) -> PairSteps:
    """Return (5, n_pairs, n_steps) terms as the fields of `PairSteps`."""
    return PairSteps(*steps.padded(pair_terms).swapaxes(1, 2))


def _sum_rows(
    table: ForecastTable, rows: Array, starts: Array, field: Field
) -> RowSums:
    """Score some rows a chunk at a time, and sum the runs that begin at `starts`."""
    n_pairs = len(field.tolerances)
    by_pair, by_candidate = (n_pairs, len(starts)), (len(field.entrants), len(starts))
    sums = RowSums(
        pair_terms=np.zeros((len(PairSteps._fields), *by_pair)),
        pair_counts=np.zeros(by_pair),
        scores=np.zeros(by_candidate),
        weights=np.zeros(by_candidate),
        counts=np.zeros(by_candidate),
    )
    values_per_row = n_pairs * table.forecasts.shape[2]
    for chunk in in_chunks(np.arange(len(rows)), values_per_row):
        # A chunk may begin or end inside a run.
        first_run, last_run = np.searchsorted(starts, chunk[[0, -1]], side="right") - 1
        runs = slice(first_run, last_run + 1)
        starts_in_chunk = np.maximum(starts[runs] - chunk[0], 0)
        by_row = _score_rows(table, rows[chunk], field)
        chunk_sums = by_row.joined(starts_in_chunk)
        for total, addition in zip(sums, chunk_sums, strict=True):
            total[..., runs] += addition
    return sums


def _score_rows(table: ForecastTable, rows: Array, field: Field) -> RowSums:
    """Return what each row adds to the sums."""
    entrants, _, pairs, tolerances = field
    past = None if table.past is None else table.past.at_origins(rows)
    scores, stakes = table.scorer.score_rows(
        table.y[rows, None],
        [table.forecasts[candidate, rows, None] for candidate in entrants],
        pairs,
        past,
        tolerances,
        with_margin=table.options.rule_type.by_target_time,
    )
    is_scored = table.is_scored[:, rows][entrants]
    is_shared = is_scored[pairs.first] & is_scored[pairs.second]
    is_warming_up: Array | bool = not table.score.has_stakes
    if past is not None:
        is_warming_up = past.n_observed[:, 0] < WARM_UP
    weights = table.weights[rows]
    scaled_weights = weights / table.scales[rows]
    shared_weights = is_shared * scaled_weights
    pair_terms = PairSteps(
        scores=weigh(scores[pairs.first], shared_weights),
        rival_scores=weigh(scores[pairs.second], shared_weights),
        stakes=weigh(stakes, shared_weights),
        weights=is_shared * weights,
        warm_up=is_shared & is_warming_up,
    )
    return RowSums(
        pair_terms=np.array(pair_terms, dtype=float),
        pair_counts=is_shared.astype(float),
        scores=weigh(scores, is_scored * scaled_weights),
        weights=is_scored * weights,
        counts=is_scored.astype(float),
    )


def _schedules(
    folds: SideBySide, fold_origins: Array, forecast_groups: Array, horizons: Array
) -> list[Schedule]:
    """Return each group's schedule, from the group and horizon of each forecast."""
    n_groups = len(folds.bounds) - 1
    n_possible = horizons.max() + 1
    distinct = np.unique(forecast_groups * n_possible + horizons)
    horizon_groups, horizons = np.divmod(distinct, n_possible)
    horizon_bounds = np.searchsorted(horizon_groups, np.arange(n_groups + 1)).tolist()
    fold_bounds = folds.bounds.tolist()
    # Counted from their first origin, most groups have the folds of many others.
    origins = fold_origins - fold_origins[folds.bounds[folds.groups]]

    known: dict[tuple[bytes, bytes], Schedule] = {}
    schedules = []
    for group in range(n_groups):
        group_origins = origins[fold_bounds[group] : fold_bounds[group + 1]]
        group_horizons = horizons[horizon_bounds[group] : horizon_bounds[group + 1]]
        key = group_origins.tobytes(), group_horizons.tobytes()
        if key not in known:
            stride = Schedule.last_stride(group_origins, group_horizons)
            known[key] = Schedule.going_on(group_origins, group_horizons, stride)
        schedules.append(known[key])
    return schedules


def _next_first_targets(
    folds: SideBySide, origins: Array, schedules: list[Schedule]
) -> Array:
    """Return, for each fold, the first row that the fold after it forecasts.

    After a group's last fold, that is the fold that would come next.
    """
    strides = np.array([schedule.stride for schedule in schedules])
    nearest_horizons = np.array([schedule.horizons[0] for schedule in schedules])
    last_folds = folds.bounds[1:] - 1
    next_origins = np.roll(origins, -1)
    next_origins[last_folds] = origins[last_folds] + strides
    return next_origins + nearest_horizons[folds.groups]
