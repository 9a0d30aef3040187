"""A result in words: the verdict, a table of the candidates, and then the grounds.

A ground is a labelled sentence or two. One that is a caveat appears only where it
applies, and names its one cause.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.evidence.batch_means import COVERAGE
from sktime_ssre._core.evidence.diebold_mariano import diebold_mariano
from sktime_ssre._core.results import random_order_summary, time_order_summary, words
from sktime_ssre._core.results.words import Ground, listed, percent


def result_summary(
    labelled: LabelledStanding, candidates: pd.DataFrame, with_dm_test: bool = False
) -> tuple[str, list[Ground], list[pd.DataFrame]]:
    """Return the verdict, its grounds and the tables, for `words` to lay out."""
    standing = labelled.standing
    grounds = list(_grounds(labelled))
    tables = [_table(candidates, standing)]
    if _metrics_need_a_table(labelled):  # The user's metrics come first.
        grounds = [*_metric_grounds(labelled, candidates), *grounds]
        tables.insert(0, _metric_table(labelled, candidates))
    if with_dm_test:
        grounds.append(("DM test", _diebold_mariano(standing)))
    if standing.draws is not None:
        return random_order_summary.verdict(standing, standing.draws), grounds, tables
    return time_order_summary.verdict(labelled), grounds, tables


def _grounds(labelled: LabelledStanding) -> Iterator[Ground]:
    standing = labelled.standing
    if standing.draws is not None:
        yield from random_order_summary.grounds(labelled, standing.draws)
    else:
        yield from time_order_summary.grounds(labelled)
    if standing.schedule.horizons:
        yield "Tested", _horizons(standing.schedule.horizons)
    is_too_early = (standing.weights == 0) & (standing.sizes > 0)
    weights = standing.weights[~(np.isnan(standing.scores).all(axis=1) | is_too_early)]
    if (weights != 1).any():
        which = (
            f"{np.count_nonzero(standing.sizes):,} of the {standing.n_steps:,} steps"
        )
        yield "Weights", f"this holds under the weights given, and {which} count."
    for failed in sorted(standing.failures, key=lambda i: (standing.exit_steps[i], i)):
        yield "Failed", f"'{standing.names[failed]}' {standing.failures[failed]}"
    yield from words.reading_grounds(labelled.reading)
    for note in labelled.with_notes(standing.omega_warning).notes:
        yield "Note", note


def _horizons(horizons: tuple[int, ...]) -> str:
    if len(horizons) == 1:
        return f"horizon {horizons[0]} only."
    if horizons[-1] - horizons[0] + 1 == len(horizons):
        return f"horizons {horizons[0]} to {horizons[-1]}."
    return f"horizons {', '.join(map(str, horizons))}."


def _diebold_mariano(standing: Standing) -> str:
    if standing.draws is not None:
        return "Diebold-Mariano needs the steps in time order."
    first, second = standing.pair()
    differences = standing.gap_totals(first, second)
    statistic, p = diebold_mariano(differences, standing.schedule.overlap)
    if np.isnan(statistic):
        return (
            "Diebold-Mariano needs three steps, more than overlap, and score "
            "differences that vary."
        )
    text = (
        f"Diebold-Mariano statistic {statistic:.2f}, two-sided p = "
        f"{p:.2g}, for '{standing.names[first]}' against "
        f"'{standing.names[second]}'."
    )
    if standing.options.stop_early and (
        standing.final is None or standing.dropped_early
    ):
        text += (
            " It assumes a window fixed in advance, so it is not valid after early "
            "stopping, which ends the window when one side is ahead."
        )
    return text


def _table(candidates: pd.DataFrame, standing: Standing) -> pd.DataFrame:
    """Return the columns of `candidates` that the summary shows, as text."""
    ranked = candidates.sort_values("rank")

    def formatted(column: str, digits: int) -> list[str]:
        return [f"{value:.{digits}g}" for value in ranked[column]]

    # A benchmark that stays need not have the best score.
    gap_heading = "gap to benchmark" if standing.benchmark_stands else "gap to best"
    table = {
        "candidate": list(map(str, ranked.index)),
        "status": list(ranked["status"]),
    }
    if standing.draws is not None:
        table[f"{standing.draws.unit}s"] = list(ranked["n_steps"])
        table["projected"] = formatted("mean_score", 5)
    else:
        if standing.final is None or ranked["n_steps"].nunique() > 1:
            table["steps"] = list(ranked["n_steps"])
        table["mean score"] = formatted("mean_score", 5)

    if standing.final is None:
        table[gap_heading] = formatted("gap_to_best", 4)
        if standing.has_e_values:
            table["e-value"] = formatted("e_value", 3)
    else:
        if ranked["relative_score"].notna().any():
            table["relative"] = [f"{ratio:.3f}" for ratio in ranked["relative_score"]]
        table[gap_heading] = formatted("gap_to_best", 4)
        ends = zip(ranked["gap_lower"], ranked["gap_upper"], strict=True)
        intervals = [_interval(*pair) for pair in ends]
        if any(intervals):
            table[f"{percent(COVERAGE)} interval"] = intervals
        # A candidate that left early was judged by its e-value, and had no final test.
        left_early = ranked.index.isin(candidates.index[standing.dropped_early])
        if left_early.any():
            table["e-value"] = formatted("e_value", 3)
        if len(standing.racing) > 1 or not left_early.any():
            table["p-value"] = list(np.where(left_early, "", formatted("p_value", 2)))
    if standing.shared_differences is not None:
        table["forecasts made"] = list(map(percent, ranked["coverage"]))
    return pd.DataFrame(table)


def _interval(lower: float, upper: float) -> str:
    """Write an interval, or nothing if there is none or it is only a point."""
    if not lower < upper:
        return ""
    return f"{_three_digits(lower)} to {_three_digits(upper)}"


def _three_digits(value: float) -> str:
    """Round to three digits, and write 1230 and not 1.23e+03."""
    return f"{float(f'{value:.3g}'):g}"


def _metrics_need_a_table(labelled: LabelledStanding) -> bool:
    """Tell whether the metrics say anything that the mean scores do not."""
    metrics = labelled.metrics
    if len(metrics) != 1:
        return bool(metrics)
    # A "neg_" name only turns the sign.
    sizes = np.abs([metrics[0].values, labelled.standing.mean_scores()])
    return not np.allclose(sizes[0], sizes[1], atol=0, equal_nan=True)


def _metric_table(labelled: LabelledStanding, candidates: pd.DataFrame) -> pd.DataFrame:
    """Return the metrics as text, with the best candidate first."""
    ranked = candidates.sort_values("rank")
    columns = [("candidate", list(map(str, ranked.index)))]
    if ranked["n_steps"].nunique() > 1:
        draws = labelled.standing.draws
        unit = "steps" if draws is None else f"{draws.unit}s"
        columns.append((unit, list(ranked["n_steps"])))
    for name, *_ in labelled.metrics:
        columns.append((name, [f"{value:.5g}" for value in ranked[name]]))
    headings, values = zip(*columns, strict=True)
    return pd.DataFrame(zip(*values, strict=True), columns=headings)


def _metric_grounds(
    labelled: LabelledStanding, candidates: pd.DataFrame
) -> Iterator[Ground]:
    """Yield which forecasts the figures cover, and why any is lacking."""
    standing, metrics = labelled.standing, labelled.metrics
    if standing.draws is not None and not standing.draws.is_complete:
        text = (
            "the first table's figures are projected from each candidate's own "
            f"{standing.draws.unit}s."
        )
    elif candidates["n_steps"].nunique() > 1:
        text = (
            "the first table's figures cover each candidate's own steps, from the "
            "first until it left, so only rows with equal steps compare. "
            "stop_early=False scores all on the same."
        )
    elif standing.shared_differences is not None:
        text = "the first table's figures cover the forecasts that each has made."
    else:
        text = "the first table's figures all cover the same forecasts."
    by_fold = [column.name for column in metrics if column.is_mean_over_folds]
    if by_fold:
        text += f" As in sktime's evaluate, folds are averaged for {listed(by_fold)}."
    yield "Metrics", f"{text} The second table is in the units of the score."

    has_scores = candidates["mean_score"].notna().to_numpy()
    for column in metrics:
        lacking = candidates.index[has_scores & ~np.isfinite(column.values)]
        if len(lacking):
            cause = column.fault or (
                "Forecasts of the kind that it judges are lacking, or it is not "
                "defined on them"
            )
            yield (
                "No value",
                f"'{column.name}' has none for {listed(lacking)}. {cause}.",
            )
