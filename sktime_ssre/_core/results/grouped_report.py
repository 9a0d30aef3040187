"""The results of many groups, in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sktime_ssre._core.decision.grouped import TOO_FEW, Grouped
from sktime_ssre._core.decision.table import Table
from sktime_ssre._core.decision.table_race import entrants
from sktime_ssre._core.results.report import GUARANTEES, whom_it_covers
from sktime_ssre._core.results.words import counted, percent


def grouped_report(
    grouped: Grouped, verdicts: pd.DataFrame
) -> tuple[str, list[tuple[str, str]], pd.DataFrame]:
    """Return the outcome in one sentence, its grounds, and each candidate's wins."""
    decided, found = verdicts[["decided", "discovery"]].sum()
    outcome = (
        f"{decided:,} of {counted(len(verdicts), 'group')} decided; {found:,} of "
        "those pass false discovery control."
    )
    return outcome, list(_grounds(grouped, verdicts)), _wins(grouped.table, verdicts)


def _grounds(grouped: Grouped, verdicts: pd.DataFrame) -> Iterator[tuple[str, str]]:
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
        yield "Benchmark", _benchmark(table, verdicts)
    for kind, n in verdicts["guarantee"].value_counts().items():
        yield "Guarantee", f"{kind} in {counted(n, 'group')}: {GUARANTEES[kind]}"
    yield "Score", f"{grouped.score}; lower is better."
    if failed := int(verdicts["error"].notna().sum()):
        yield "Skipped", f"in {counted(failed, 'group')}, {TOO_FEW}."
    for note in grouped.notes:
        yield "Note", note


def _benchmark(table: Table, verdicts: pd.DataFrame) -> str:
    name = table.options.benchmark
    entered = entrants(table)[:, table.names.index(name)]
    kept = np.array([name in (own or ()) for own in verdicts["confidence_set"]])
    dropped = (entered & ~kept & verdicts["error"].isna()).sum()
    absent = "" if entered.all() else f", and absent from {(~entered).sum():,}"
    return f"{name!r} is dropped in {counted(dropped, 'group')}{absent}."


def _wins(table: Table, verdicts: pd.DataFrame) -> pd.DataFrame:
    coverage = table.present.sum(axis=1) / table.present.any(axis=0).sum()
    rows = []
    for name, share in zip(table.names, coverage, strict=True):
        own = verdicts[[best == name for best in verdicts["best_name"]]]
        counts = len(own), own["decided"].sum(), own["discovery"].sum()
        rows.append((str(name), *counts, percent(share)))
    columns = ["candidate", "chosen", "decided", "discoveries", "coverage"]
    wins = pd.DataFrame(rows, columns=columns)
    return wins.sort_values("chosen", ascending=False, kind="stable")
