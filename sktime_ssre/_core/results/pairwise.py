"""The table of each candidate against each rival, as forecasting papers print it."""

from __future__ import annotations

from itertools import combinations

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.evidence.diebold_mariano import diebold_mariano


def pairwise_table(standing: Standing) -> pd.DataFrame:
    """Return `SelectionResult.pairwise`, from matrices by name and by rival."""
    n_steps, win_rates = _wins(standing)
    statistics, p_values = _diebold_mariano(standing)
    matrices = {
        "n_steps": n_steps,
        "relative_score": standing.score_ratios(),
        "win_rate": win_rates,
        "p_value": _final_p_values(standing),
        "dm_statistic": statistics,
        "dm_p_value": p_values,
    }
    names = pd.Index(standing.names, tupleize_cols=False)
    first, second = np.nonzero(~np.eye(len(names), dtype=bool))
    index = pd.MultiIndex.from_arrays(
        [names[first], names[second]], names=["name", "rival"]
    )
    return pd.DataFrame(
        {name: of[first, second] for name, of in matrices.items()}, index
    )


def _wins(standing: Standing) -> tuple[Array, Array]:
    """Return the steps that each pair shares, and the share that the first has won."""
    n_steps, wins = np.zeros((2, len(standing.names), len(standing.names)))
    for first in range(len(standing.names)):
        differences = standing.differences_to_all(first)[:, standing.sizes > 0]
        n_steps[first] = (~np.isnan(differences)).sum(axis=1)
        wins[first] = (differences < 0).sum(axis=1) + (differences == 0).sum(axis=1) / 2
    is_valid = n_steps > 0
    if standing.draws is not None:  # Large cells are drawn first, so all are needed.
        is_valid &= n_steps == standing.draws.n_cells
    return n_steps.astype(int), np.where(
        is_valid, wins / np.maximum(n_steps, 1), np.nan
    )


def _final_p_values(standing: Standing) -> Array:
    if standing.final is None:
        return np.full((len(standing.names),) * 2, np.nan)
    is_tested = (standing.final.n_blocks[0] >= 2) & ~standing.is_pair_waiting
    return np.where(is_tested, standing.final.p_values[0], np.nan)


def _diebold_mariano(standing: Standing) -> tuple[Array, Array]:
    """Return the statistics and the p-values of the pairs that were not stopped."""
    statistics, p_values = np.full(
        (2, len(standing.names), len(standing.names)), np.nan
    )
    stopped = standing.dropped_early if standing.options.stop_early else []
    unstopped = sorted(set(range(len(standing.names))) - set(stopped))
    for i, j in combinations(unstopped if standing.draws is None else [], 2):
        differences = standing.gap_totals(i, j)
        statistic, p_value = diebold_mariano(differences, standing.schedule.overlap)
        statistics[i, j], statistics[j, i] = statistic, -statistic
        p_values[i, j] = p_values[j, i] = p_value
    return statistics, p_values
