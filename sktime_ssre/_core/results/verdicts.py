"""Many comparisons side by side, with false discovery control across them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import LARGEST_LOG
from sktime_ssre._core.evidence.merging import q_values


class Verdict(NamedTuple):
    """One group's row."""

    best_name: Any
    decided: bool
    n_steps: int
    decided_at: Any
    best_score: float
    confidence_set: list[Any]
    guarantee: str | None
    #: The log e-value for "the winner is not the best".
    log_e: float
    error: str | None = None

    @classmethod
    def failed(cls, reason: str) -> Verdict:
        """Return the row of a group that has no winner."""
        return cls(None, False, 0, None, np.nan, [], None, 0.0, reason)


def verdict_table(rows: list[Verdict], index: pd.Index, rate: float) -> pd.DataFrame:
    """Return a row per group, marking the discoveries at a false discovery rate."""
    table = pd.DataFrame(rows, index=index).rename(columns={"log_e": "e_value"})
    log_e = table["e_value"].to_numpy()
    q = q_values(log_e)
    table["e_value"] = np.exp(np.minimum(log_e, LARGEST_LOG))
    table.insert(8, "q_value", q)
    table.insert(9, "discovery", (q <= rate) & table["decided"])
    return table
