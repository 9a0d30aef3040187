"""Scores that are given without their forecasts."""

from __future__ import annotations

from typing import Any

import numpy as np

from sktime_ssre._core.common import Array, show
from sktime_ssre._core.input.rows import Rows


def read_scores(entries: dict[Any, Any], nonnegative: bool) -> tuple[Rows, Array]:
    """Return the steps, and the (candidates, steps) scores; a step may be all NaN."""
    names = list(entries)
    rows = Rows(entries[names[0]], entries.values(), f"The score of {names[0]!r}")
    table = np.stack(
        [rows.per_step(s, f"The score of {n!r}") for n, s in entries.items()]
    )
    missing = np.isnan(table).all(axis=0)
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
