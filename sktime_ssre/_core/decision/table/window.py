"""The final test of a table's groups, from the sums of their forecasts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, spans
from sktime_ssre._core.decision.race.final_test import FinalTest, WindowSums, pair_tests
from sktime_ssre._core.decision.steps.sums import SideBySide, run_starts, run_sums
from sktime_ssre._core.decision.steps.target_times import TargetTimes
from sktime_ssre._core.decision.table.forecasts import ForecastTable
from sktime_ssre._core.decision.table.sums import Field, PairSteps, ScoredForecasts


def final_test_of(
    table: ForecastTable, groups: Array, field: Field, forecasts: ScoredForecasts
) -> FinalTest:
    """Test the field's pairs in some groups. Any other pairs are left untested."""
    n_groups, n_candidates = len(groups), len(field.entrants)
    # A forecast that nobody is scored on must not lengthen the overlap.
    forecasts = forecasts.where(forecasts.sums.counts.sum(axis=0) > 0)
    by_pair = PairSteps(*forecasts.sums.pair_terms)
    pair_weights, is_warm = by_pair.weights, by_pair.warm_up == 0
    if (pair_weights == pair_weights[0]).all() and (is_warm == is_warm[0]).all():
        pair_weights, is_warm = pair_weights[:1], is_warm[:1]  # which saves much work

    times = TargetTimes(forecasts.groups, forecasts.targets)
    by_group = SideBySide(times.groups, n_groups)
    group_starts = run_starts(forecasts.groups)

    def by_time(values: Array) -> Array:
        """Turn (n_pairs, n_forecasts) into (n_groups, n_pairs, n_times)."""
        return by_group.padded(times.sums(values)).swapaxes(0, 1)

    def totals(values: Array) -> Array:
        """Turn (n_pairs, n_forecasts) into (n_groups, n_pairs)."""
        return run_sums(values, group_starts).T

    # Nor must one that nobody can be compared with.
    origins = np.where(forecasts.is_compared, forecasts.origins, forecasts.targets - 1)
    sums = WindowSums(
        first_scores=by_time(by_pair.scores),
        second_scores=by_time(by_pair.rival_scores),
        weights=by_time(pair_weights),
        n_known=by_group.padded(times.n_known(origins))[:, None],
        n_series_times=_count_series_times(table, groups, field),
        warm_stakes=by_time(by_pair.stakes * is_warm),
        warm_weights=totals(pair_weights * is_warm),
        all_stakes=by_time(by_pair.stakes),
    )
    tests = pair_tests(sums, field.tolerances, times_are_series=table.of_series)

    first, second = field.pairs
    everyone = np.arange(n_candidates)
    mean_scores = np.full((n_groups, n_candidates, n_candidates), np.nan)
    with np.errstate(invalid="ignore"):
        mean_scores[:, first, second] = totals(by_pair.scores) / totals(pair_weights)
        on_all_rows = totals(forecasts.sums.scores) / totals(forecasts.sums.weights)
    mean_scores[:, everyone, everyone] = on_all_rows
    return FinalTest.of(mean_scores, first, second, tests)


def _count_series_times(table: ForecastTable, groups: Array, field: Field) -> Array:
    """Count the different (series, target time) that each pair has both forecast.

    The result is (n_groups, n_pairs), or (n_groups, 1) if no candidate lacks a row.
    """
    assert table.series is not None
    rows, row_groups = spans(table.bounds[groups], table.bounds[groups + 1])
    series = table.series[rows].astype(np.int64)
    group_and_series = row_groups * (series.max() + 1) + series
    codes, distinct = pd.factorize(
        group_and_series * len(table.labels) + table.targets[rows]
    )
    group_of_code = np.empty(len(distinct), dtype=int)
    group_of_code[codes] = row_groups

    def count(is_shared: Array) -> Array:
        is_seen = np.zeros(len(distinct), dtype=bool)
        is_seen[codes[is_shared]] = True
        return np.bincount(group_of_code[is_seen], minlength=len(groups))

    is_scored = table.is_scored[:, rows][field.entrants]
    if (is_scored == is_scored[0]).all():
        return count(is_scored[0])[:, None]
    pairs = zip(*field.pairs, strict=True)
    return np.column_stack([count(is_scored[i] & is_scored[j]) for i, j in pairs])
