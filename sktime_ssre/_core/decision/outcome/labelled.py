"""A standing with the labels and notes that a user needs to read it."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.scores.columns import MetricColumn

#: A label for each step. A stream keeps a list, which is cheap to append to.
Times: TypeAlias = pd.Index | list[Hashable]


class TableReading(NamedTuple):
    """Two sentences that account for every column and every row of a long table."""

    #: The models, the columns that play each role, and the number of rows used.
    used: str
    #: The other columns and rows, with the reasons; None if there are none.
    set_aside: str | None


class TargetGaps(NamedTuple):
    """Each candidate's weighted score less the leader's, summed by target time."""

    times: Times
    #: (n_candidates, n_times); NaN where the two share no forecast.
    gaps: Array


class LabelledStanding(NamedTuple):
    """All that a `SelectionResult` is made from."""

    standing: Standing
    #: One of `GUARANTEES`.
    guarantee: str
    score_name: str
    #: The feature of the distribution that the score rewards, such as "median".
    functional: str | None
    #: Each step's first and last target time. Both may run on past the steps taken.
    times: Times
    last_times: Times
    #: Sentences for the summary.
    notes: tuple[str, ...] = ()
    #: Whether forecasts come from the combination, and not from the winner alone.
    combined: bool = False
    #: Whether the steps are series, and not times.
    of_series: bool = False
    #: How the long table was read, if the forecasts came in one.
    reading: TableReading | None = None
    #: The user's metrics, the raced one first.
    metrics: tuple[MetricColumn, ...] = ()
    #: Whether a time limit ended the backtest before its last fold.
    is_cut_short: bool = False
    #: Whether the first steps had to set the scale of the bets.
    is_scale_learnt: bool = False
    #: The `dates_of_crises` that the stakes have set aside.
    past_crises: tuple[str, ...] = ()
    #: None if each step is one target time, or if the times were not kept.
    target_gaps: TargetGaps | None = None
    #: The note that unused steps reverse the verdict, to be warned of. It is not saved.
    reversal: str | None = None

    def with_unused_steps(self, n_all: int, gaps: Array) -> LabelledStanding:
        """Say how many stored steps an early verdict left, and if they reverse it.

        `gaps` are the winner's mean score over all steps less each candidate's.
        """
        standing = self.standing
        if not standing.decided or standing.n_steps >= n_all:
            return self
        note = (
            f"The verdict came early, so the last {n_all - standing.n_steps:,} of the "
            f"{n_all:,} steps were not used."
        )
        mean_score = standing.mean_scores()[standing.best]
        if not is_reversed(gaps, mean_score, standing.options.tolerance):
            return self.with_notes(note)
        winner, rival = (standing.names[i] for i in (standing.best, np.nanargmax(gaps)))
        note += (
            f" They reverse it: over all rows, {rival!r} scores better than "
            f"{winner!r}. Pass final_test=True for a verdict on the whole window."
        )
        return self.with_notes(note)._replace(reversal=note)

    def with_notes(self, *notes: str | None) -> LabelledStanding:
        """Return a copy that also has those of the notes that are not None."""
        return self._replace(notes=(*self.notes, *filter(None, notes)))


def is_reversed(gaps: Array, mean_scores: Array, tolerance: float) -> Array:
    """Mark the winners that a rival beats over all steps, by more than any tolerance.

    `gaps` are each winner's mean score less each candidate's, (..., n_candidates), and
    `mean_scores` the winners' own, (...).
    """
    return np.asarray((gaps > tolerance * np.abs(mean_scores)[..., None]).any(axis=-1))
