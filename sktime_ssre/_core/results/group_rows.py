"""Many comparisons side by side, with false discovery control across them."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from sktime_ssre._core.common import LARGEST_LOG
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.evidence.merging import q_values


class GroupRow(NamedTuple):
    """The outcome in one group of a table, or in one series of a panel."""

    best_name: Hashable
    decided: bool
    n_steps: int
    decided_at: Hashable
    best_score: float
    confidence_set: list[Hashable]
    guarantee: str | None
    #: The log of the e-value against the winner's closest rival.
    log_e: float
    #: The p-value for "the winner is not the best"; it counts only in a final test.
    p_value: float = 1.0
    error: str | None = None

    @classmethod
    def failed(cls, reason: str) -> GroupRow:
        """Return the row of a group that has no winner."""
        return cls(
            best_name=None,
            decided=False,
            n_steps=0,
            decided_at=None,
            best_score=np.nan,
            confidence_set=[],
            guarantee=None,
            log_e=0.0,
            error=reason,
        )


def table_of_groups(
    rows: list[GroupRow], index: pd.Index, options: DecisionOptions, n_candidates: int
) -> pd.DataFrame:
    """Return a row per group, marking the discoveries among the decisions."""
    table = pd.DataFrame(rows, index=index)
    errors = table.pop("error")
    log_e = table.pop("log_e").to_numpy()
    p_values = table.pop("p_value").to_numpy()
    table["e_value"] = np.exp(np.minimum(log_e, LARGEST_LOG))
    table["q_value"] = (
        false_discovery_control(p_values) if options.final_test else q_values(log_e)
    )
    rate = options.discovery_rate(n_candidates)
    table["discovery"] = (table["q_value"] <= rate) & table["decided"]
    table["error"] = errors
    return table
