"""Check the candidates' names, and split input into an entry per candidate."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from sktime_ssre._core.common import MAX_CANDIDATES
from sktime_ssre._core.input.conversion import as_pandas


def by_candidate(entries: object, what: str) -> dict[Hashable, Any]:
    """Return each candidate's entry by name, from a dict or a table's columns.

    If the columns have several levels, the top level names the candidates.
    """
    entries = as_pandas(entries)
    if isinstance(entries, pd.DataFrame):
        columns = entries.columns
        if "validation_id" in columns and "model_id" in columns:
            raise ValueError(_describe_benchmark_results(entries))
        names = columns.unique(level=0) if columns.nlevels > 1 else columns
        return {name: entries[name] for name in check_names(list(names))}
    if not isinstance(entries, Mapping):
        raise TypeError(
            f"{what} must be a DataFrame or a dict with an entry per candidate; "
            f"got {type(entries).__name__}."
        )
    check_names(list(entries))
    return {name: as_pandas(entry) for name, entry in entries.items()}


def _describe_benchmark_results(results: pd.DataFrame) -> str:
    """Say how to read the table of sktime's benchmark, which has a row per model."""
    endings = (str(name).rpartition("_fold_0_test") for name in results)
    metric = next((name for name, ending, _ in endings if ending), "METRIC")
    return (
        "These are the results of sktime's ForecastingBenchmark. Keep the rows of one "
        "validation_id, choose a metric, and give `horizon` if the folds overlap. Then "
        'call compare_scores(results.set_index("model_id")'
        f'.filter(regex=r"^{metric}_fold_\\d+_test").T.reset_index(drop=True))'
    )


def check_candidate_count(n_candidates: int, least: int = 2) -> None:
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


def check_names(names: Sequence[Hashable]) -> tuple[Hashable, ...]:
    """Return the candidates' names, refusing too few, too many or a repeated one."""
    check_candidate_count(len(names))
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(
            f"Duplicate candidate names: {repeated}. Give each a unique name."
        )
    return tuple(names)


def check_not_string(names: object, keyword: str) -> None:
    """Refuse a string given for a list of names, since it would be read as letters."""
    if isinstance(names, str):
        raise TypeError(f"{keyword} must be a list of names; got the string {names!r}.")


def describe_forecast(name: Hashable) -> str:
    """Return the words with which a message about a candidate's forecast begins."""
    return f"The forecast of {name!r}"
