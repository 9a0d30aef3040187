"""Scores that are given without their forecasts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, show
from sktime_ssre._core.input.candidates import by_candidate
from sktime_ssre._core.input.frames import as_pandas
from sktime_ssre._core.input.rows import Rows


def score_entries(scores: Any) -> tuple[dict[Any, Any], bool]:
    """Return each candidate's scores, and whether they stand for a bare difference."""
    scores = as_pandas(scores)
    if isinstance(scores, Mapping | pd.DataFrame) or np.ndim(scores) not in (1, 2):
        return by_candidate(scores, "scores"), False
    if np.ndim(scores) == 1:
        return {"first": scores, "second": 0.0}, True
    return by_candidate(pd.DataFrame(np.asarray(scores)), "scores"), False


def read_scores(entries: dict[Any, Any], nonnegative: bool) -> tuple[Rows, Array]:
    """Return the steps, and the (candidates, steps) scores; a step may be all NaN."""
    names = list(entries)
    first = next((name for name in names if np.ndim(entries[name])), names[0])
    rows = Rows(entries[first], entries.values(), f"The score of {first!r}")
    table = np.stack(
        [rows.per_step(s, f"The score of {n!r}") for n, s in entries.items()]
    )
    constant = np.array([np.ndim(entry) == 0 for entry in entries.values()])
    missing = np.isnan(table[~constant]).all(axis=0)
    table[:, missing] = np.nan
    for bad, fault in (
        (~np.isfinite(table) & ~missing, "Fill it in, or make the whole row NaN"),
        ((table < 0) & nonnegative, "tolerance needs nonnegative scores"),
    ):
        if bad.any():
            step, place = np.argwhere(bad.T)[0]
            raise ValueError(
                f"The score of {names[place]!r} is {table[place, step]:g} at "
                f"{show(rows.index[step])}. {fault}."
            )
    return rows, table


def checked_bound(bound: Any, table: Array, rows: Rows) -> Array:
    """Return each step's bound on the score differences, if the scores keep to it."""
    limit, spread = rows.per_step(bound, "bound"), np.ptp(table, axis=0)
    slack = 1e-12 * np.abs(table).max(axis=0)
    broken = ~(np.isfinite(limit) & (spread <= limit + slack)) & ~np.isnan(spread)
    if broken.any():
        step = broken.argmax()
        raise ValueError(
            f"The scores differ by {spread[step]:g} at {show(rows.index[step])}, but "
            f"bound is {limit[step]:g}. Pass a finite bound that holds for any outcome."
        )
    return limit
