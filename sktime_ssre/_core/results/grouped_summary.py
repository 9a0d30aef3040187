"""The results of many groups, in words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, counted, first_few
from sktime_ssre._core.decision.steps.seasons import clock_seconds, season_of_index
from sktime_ssre._core.decision.table.forecasts import ForecastTable
from sktime_ssre._core.decision.table.labelled import TOO_FEW, LabelledTable
from sktime_ssre._core.results.crisis_summary import past_crisis_grounds
from sktime_ssre._core.results.risk import ONE_LOOK, explain_guarantee
from sktime_ssre._core.results.undecided import offer_of_a_final_test
from sktime_ssre._core.results.words import Ground, percent, reading_grounds


class Doubts(NamedTuple):
    """What makes any group's guarantee approximate, or its verdict doubtful."""

    is_scale_learnt: bool
    sets_crisis_aside: bool
    past_crises: tuple[str, ...]
    #: Mark the groups that were decided early, and those whose later steps disagree.
    is_early: Array
    is_reversed: Array


def grouped_summary(
    labelled: LabelledTable, rows: pd.DataFrame, doubts: Doubts
) -> tuple[str, list[Ground], list[pd.DataFrame]]:
    """Return the outcome in one sentence, its grounds, and each candidate's wins.

    `rows` is `GroupedResult.table`.
    """
    n_decided, n_discoveries = rows[["decided", "discovery"]].sum()
    verdict = (
        f"{n_decided:,} of {counted(len(rows), 'group')} decided; {n_discoveries:,} of "
        "those pass false discovery control."
    )
    return (
        verdict,
        list(_grounds(labelled, rows, doubts)),
        [_wins(labelled.table, rows)],
    )


def _grounds(
    labelled: LabelledTable, rows: pd.DataFrame, doubts: Doubts
) -> Iterator[Ground]:
    table, options = labelled.table, labelled.table.options
    n_skipped = int(rows["error"].notna().sum())
    if not options.final_test and rows["discovery"].sum() + n_skipped < len(rows):
        yield "Read once", offer_of_a_final_test(options)
    yield from past_crisis_grounds(doubts.past_crises)
    yield from _season_caveat(table, rows)
    if doubts.is_early.any():
        yield "Early", _unused_steps(labelled.keys, doubts)
    rate = percent(options.discovery_rate(len(table.names)))
    yield (
        "Risk",
        "In each group, a truly best candidate is dropped with chance at most "
        f"{rate}, so some are decided by luck. Among the discoveries, the expected "
        f"share of such groups is at most {rate}.",
    )
    if options.final_test:
        yield "One look", ONE_LOOK
    if options.tolerance:
        share = percent(options.tolerance)
        yield "Tolerance", f"a winner is within {share} of the best, not better."
    if options.benchmark is not None:
        yield "Benchmark", _benchmark(table, rows)
    forecasts_overlap = bool((table.targets - table.origins > 1).any())
    for guarantee, n_groups in rows["guarantee"].value_counts().items():
        text = explain_guarantee(
            guarantee,
            options,
            forecasts_overlap=forecasts_overlap,
            is_scale_learnt=doubts.is_scale_learnt,
            sets_crisis_aside=doubts.sets_crisis_aside,
        )
        yield "Guarantee", f"{guarantee} in {counted(n_groups, 'group')}: {text}"
    yield "Score", f"{labelled.score_name}; lower is better."
    if n_skipped:
        yield "Skipped", f"in {counted(n_skipped, 'group')}, {TOO_FEW}."
    yield from reading_grounds(labelled.reading)
    for note in labelled.all_notes:
        yield "Note", note


def _unused_steps(keys: pd.Index, doubts: Doubts) -> str:
    """Count the verdicts that left steps unused, and name those that these reverse."""
    groups = counted(int(doubts.is_early.sum()), "group")
    text = f"in {groups} the verdict came early, so the later steps were not used."
    if not doubts.is_reversed.any():
        return text
    return (
        f"{text} They reverse it in {doubts.is_reversed.sum():,}, where a rival scores "
        f"better over all rows: {first_few(list(keys[doubts.is_reversed]))}. Pass "
        "final_test=True for verdicts on the whole window."
    )


def _season_caveat(table: ForecastTable, rows: pd.DataFrame) -> Iterator[Ground]:
    """Count the groups that were decided on less than one season."""
    season = None if table.of_series else season_of_index(table.labels)
    is_decided = rows["decided"].to_numpy()
    if season is None or not is_decided.any():
        return
    seconds = clock_seconds(table.labels)
    decided_at = clock_seconds(rows["decided_at"][is_decided].tolist())
    assert seconds is not None and decided_at is not None
    # The decision against the last model to begin rests on the shortest time.
    first_targets = np.zeros(int(is_decided.sum()), dtype=int)
    for is_scored in table.is_scored:
        targets = np.where(is_scored, table.targets, len(seconds))
        starts = np.minimum.reduceat(targets, table.bounds[:-1])[is_decided]
        starts[starts == len(seconds)] = 0  # It has no forecast in that group.
        first_targets = np.maximum(first_targets, starts)
    spacing = np.ptp(seconds) / (len(seconds) - 1)
    covered = decided_at - seconds[first_targets] + spacing
    n_hasty = int((covered < season.length).sum())
    if n_hasty:
        cure = "Set min_steps to the number of cutoffs in a"
        if table.options.final_test:
            cure = "Test on a window of at least a"
        yield (
            "Season",
            f"in {counted(n_hasty, 'group')} the decision rests on less than one "
            f"{season.name}, and the rest of the {season.name} may differ. {cure} "
            f"{season.name}.",
        )


def _benchmark(table: ForecastTable, rows: pd.DataFrame) -> str:
    name = table.options.benchmark
    has_entered = table.entrants()[:, table.names.index(name)]
    is_kept = np.array([name in still_in for still_in in rows["confidence_set"]])
    n_dropped = (has_entered & ~is_kept & rows["error"].isna()).sum()
    text = f"{name!r} is dropped in {counted(n_dropped, 'group')}"
    if not has_entered.all():
        text += f", and absent from {(~has_entered).sum():,}"
    return f"{text}."


def _wins(table: ForecastTable, rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row per candidate, with the number of groups that it won."""
    coverage = table.is_scored.sum(axis=1) / table.is_scored.any(axis=0).sum()
    wins = []
    for name, share in zip(table.names, coverage, strict=True):
        won = rows[[best == name for best in rows["best_name"]]]
        wins.append(
            {
                "candidate": str(name),
                "chosen": len(won),
                "decided": won["decided"].sum(),
                "discoveries": won["discovery"].sum(),
                "forecasts made": percent(share),
            }
        )
    return pd.DataFrame(wins).sort_values("chosen", ascending=False, kind="stable")
