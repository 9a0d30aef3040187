"""A long table with what it is about: all that its results are made from."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.decision.findings import Findings
from sktime_ssre._core.decision.table import Table
from sktime_ssre._core.decision.table_race import TableRace

TOO_FEW = "fewer than two candidates have a forecast with an outcome"


class Grouped(NamedTuple):
    """A table, the labels of its groups, and what every summary should say."""

    table: Table
    keys: pd.Index
    score: str
    #: The power of the mean score that is the user's metric.
    exponent: float
    notes: tuple[str, ...]

    def findings(self, group: int) -> Findings:
        """Return one group's standing, with what it is about."""
        table = self.table
        rows = slice(table.bounds[group], table.bounds[group + 1])
        entered: Any = table.present[:, rows].any(axis=1)
        if entered.sum() < 2:
            raise ValueError(f"There is nothing to compare: {TOO_FEW}.")
        race = TableRace(table, np.array([group]), np.flatnonzero(entered))
        absent = [
            repr(name)
            for name, own in zip(table.names, entered, strict=True)
            if not own
        ]
        note = f"No forecast here is by {', '.join(absent)}." if absent else None
        return (
            race.findings(self.score)
            ._replace(of_series=table.of_series)
            .noting(*self.notes, note)
        )
