"""The user's own metrics in a summary: their table, and what its figures cover."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.results.words import Ground, listed


def needs_a_table(labelled: LabelledStanding) -> bool:
    """Tell whether the metrics say anything that the mean scores do not."""
    metrics = labelled.metrics
    if len(metrics) != 1:
        return bool(metrics)
    # A "neg_" name only turns the sign.
    sizes = np.abs([metrics[0].values, labelled.standing.mean_scores()])
    return not np.allclose(sizes[0], sizes[1], atol=0, equal_nan=True)


def table(labelled: LabelledStanding, candidates: pd.DataFrame) -> pd.DataFrame:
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


def grounds(labelled: LabelledStanding, candidates: pd.DataFrame) -> Iterator[Ground]:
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
