"""A standing with the labels and notes that a user needs to read it."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple, TypeAlias

import pandas as pd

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

    def with_notes(self, *notes: str | None) -> LabelledStanding:
        """Return a copy that also has those of the notes that are not None."""
        return self._replace(notes=(*self.notes, *filter(None, notes)))
