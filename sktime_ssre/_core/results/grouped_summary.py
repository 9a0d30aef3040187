"""The results of many groups, in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sktime_ssre._core.decision.labelled_table import TOO_FEW, LabelledTable
from sktime_ssre._core.decision.table import ForecastTable
from sktime_ssre._core.results.summary import GUARANTEES, whom_it_covers
from sktime_ssre._core.results.words import counted, percent


def grouped_summary(
    grouped: LabelledTable, rows_by_group: pd.DataFrame
) -> tuple[str, list[tuple[str, str]], pd.DataFrame]:
    """Return the outcome in one sentence, its grounds, and each candidate's wins."""
    decided, found = rows_by_group[["decided", "discovery"]].sum()
    outcome = (
        f"{decided:,} of {counted(len(rows_by_group), 'group')} decided; {found:,} of "
        "those pass false discovery control."
    )
    return (
        outcome,
        list(_grounds(grouped, rows_by_group)),
        _wins(grouped.table, rows_by_group),
    )


def _grounds(
    grouped: LabelledTable, rows_by_group: pd.DataFrame
) -> Iterator[tuple[str, str]]:
    table, options = grouped.table, grouped.table.options
    rate = percent(options.discovery_rate(len(table.names)))
    risk = (
        "In each group, a truly best candidate is dropped with chance at most "
        f"{rate}, so some are decided by luck. Among the discoveries, the expected "
        f"share of such groups is at most {rate}."
    )
    risk += whom_it_covers(options, table.of_series)
    if options.stop_early:
        risk += " Early stopping leaves few discoveries; stop_early=False finds more."
    yield "Risk", risk
    if options.tolerance:
        share = percent(options.tolerance)
        yield "Tolerance", f"a winner is within {share} of the best, not better."
    if options.benchmark is not None:
        yield "Benchmark", _benchmark(table, rows_by_group)
    for kind, n in rows_by_group["guarantee"].value_counts().items():
        yield "Guarantee", f"{kind} in {counted(n, 'group')}: {GUARANTEES[kind]}"
    yield "Score", f"{grouped.score_name}; lower is better."
    if failed := int(rows_by_group["error"].notna().sum()):
        yield "Skipped", f"in {counted(failed, 'group')}, {TOO_FEW}."
    for note in grouped.notes:
        yield "Note", note


def _benchmark(table: ForecastTable, rows_by_group: pd.DataFrame) -> str:
    name = table.options.benchmark
    entered = table.entrants()[:, table.names.index(name)]
    kept = np.array(
        [name in (still_in or ()) for still_in in rows_by_group["confidence_set"]]
    )
    dropped = (entered & ~kept & rows_by_group["error"].isna()).sum()
    absent = "" if entered.all() else f", and absent from {(~entered).sum():,}"
    return f"{name!r} is dropped in {counted(dropped, 'group')}{absent}."


def _wins(table: ForecastTable, rows_by_group: pd.DataFrame) -> pd.DataFrame:
    coverage = table.is_scored.sum(axis=1) / table.is_scored.any(axis=0).sum()
    rows = []
    for name, share in zip(table.names, coverage, strict=True):
        won = rows_by_group[[best == name for best in rows_by_group["best_name"]]]
        counts = len(won), won["decided"].sum(), won["discovery"].sum()
        rows.append((str(name), *counts, percent(share)))
    columns = ["candidate", "chosen", "decided", "discoveries", "coverage"]
    wins = pd.DataFrame(rows, columns=columns)
    return wins.sort_values("chosen", ascending=False, kind="stable")
