"""The candidates' names, and their entries in a table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sktime_ssre._core.common import MAX_CANDIDATES
from sktime_ssre._core.input.frames import as_pandas


def by_candidate(table: Any, what: str) -> dict[Any, Any]:
    """Return a dict, or a DataFrame's top-level columns, as a dict by name."""
    table = as_pandas(table)
    if isinstance(table, pd.DataFrame):
        names = table.columns.unique(0) if table.columns.nlevels > 1 else table.columns
        return {name: table[name] for name in check_names(list(names))}
    if not isinstance(table, Mapping):
        raise TypeError(
            f"{what} must be a DataFrame or a dict with an entry per candidate; "
            f"got {type(table).__name__}."
        )
    check_names(list(table))
    return {name: as_pandas(entry) for name, entry in table.items()}


def check_size(n_candidates: int, least: int = 2) -> None:
    """Refuse too few or too many candidates."""
    if n_candidates < least:
        raise ValueError(
            f"A comparison needs at least two candidates; got {n_candidates}."
        )
    if n_candidates > MAX_CANDIDATES:
        raise ValueError(
            f"There are more than {MAX_CANDIDATES:,} candidates, which is the limit, "
            "because memory grows with the square of their number. Use a coarser "
            "grid or a sample of it."
        )


def check_names(names: Sequence[Any]) -> tuple[Any, ...]:
    """Return the candidates' names, if there are enough and none comes twice."""
    check_size(len(names))
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(
            f"Duplicate candidate names: {repeated}. Give each a unique name."
        )
    return tuple(names)
