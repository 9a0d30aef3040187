"""A table of forecasts with the labels and notes that a user needs to read it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, spans
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding, TableReading
from sktime_ssre._core.decision.steps.runs import run_starts
from sktime_ssre._core.decision.table.forecasts import ForecastTable
from sktime_ssre._core.decision.table.race import TableRace
from sktime_ssre._core.scores.formulas import Formula, ratio, row_terms

TOO_FEW = "fewer than two candidates have a forecast with an outcome"
_SPARSE = (
    "A model with only a handful of the forecasts is never chosen, which here is "
    "{names}. To judge such a model, compare all on only the rows that it has."
)


class LabelledTable(NamedTuple):
    """All that a `GroupedResult` is made from."""

    table: ForecastTable
    #: The label of each group.
    keys: pd.Index
    score_name: str
    #: The power of the mean score that is the user's metric, such as 0.5 for RMSE.
    exponent: float
    #: Sentences for every summary.
    notes: tuple[str, ...]
    #: How the table was read; None for a table of scores, or one of an older file.
    reading: TableReading | None = None
    #: How the user's metric follows from the rows, if not from the mean score.
    formula: Formula | None = None

    def metric_values(self, race: TableRace, candidates: Array) -> Array:
        """Return the user's metric of one candidate in each group, on the folds used.

        `candidates` are places in the race, and have the result's shape, (n_groups,).
        """
        if self.formula is None:
            return race.mean_scores(candidates) ** self.exponent
        table, n_groups = self.table, len(race.groups)
        rows, groups = spans(table.bounds[race.groups], table.bounds[race.groups + 1])
        fold_starts = run_starts(groups, table.origins[rows])
        folds = np.searchsorted(fold_starts, np.arange(len(rows)), side="right")
        folds_in_group = folds - folds[run_starts(groups)][groups]
        by_whom = race.entrants[candidates][groups]

        is_used = folds_in_group < race.group_steps[groups]
        is_used &= table.is_scored[by_whom, rows]
        rows, groups, by_whom = rows[is_used], groups[is_used], by_whom[is_used]
        numerators, denominators = row_terms(
            self.formula, table.score, table.y[rows], table.forecasts[by_whom, rows]
        )
        weights = table.weights[rows]
        return ratio(
            np.bincount(groups, weights * numerators, minlength=n_groups),
            np.bincount(groups, weights * denominators, minlength=n_groups),
        )

    def standing_of(self, group: int) -> LabelledStanding:
        """Race one group, among the candidates that have any forecast in it."""
        table = self.table
        has_entered = table.is_scored[:, table.rows_of(group)].any(axis=1)
        if has_entered.sum() < 2:
            raise ValueError(f"There is nothing to compare: {TOO_FEW}.")
        race = TableRace(table, np.array([group]), np.flatnonzero(has_entered))
        standing = race.standing()
        folds = slice(standing.n_steps)
        labelled = LabelledStanding(
            standing=standing,
            guarantee=race.guarantees()[0],
            score_name=self.score_name,
            functional=table.score.functional,
            times=table.labels[race.sums.first_targets[0, folds]],
            last_times=table.labels[race.sums.last_targets[0, folds]],
            notes=self.notes,
            of_series=table.of_series,
            reading=self.reading,
        )
        sparse = [repr(race.names[i]) for i in np.flatnonzero(~race.may_lead[0])]
        if sparse:
            labelled = labelled.with_notes(_SPARSE.format(names=", ".join(sparse)))
        absent = [repr(table.names[i]) for i in np.flatnonzero(~has_entered)]
        if absent:
            return labelled.with_notes(f"No forecast here is by {', '.join(absent)}.")
        return labelled
