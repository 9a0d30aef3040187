"""A race on scores whose forecasts and outcomes are not known."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.series.race import SeriesRace
from sktime_ssre._core.decision.steps.chunks import ByHorizon, Steps, chunk_size
from sktime_ssre._core.decision.steps.seasons import DAY, clock_seconds, stretches
from sktime_ssre._core.decision.table.forecasts import ForecastTable
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.scores.given import GivenScore


def race_on_scores(
    race: SeriesRace,
    scores: Array,
    weights: Array,
    bounds: Array | None,
    times: pd.Index,
) -> None:
    """Feed a new race with scores until they, or the race, end.

    Parameters
    ----------
    race : SeriesRace
        The race, before its first step.
    scores : array of shape (n_candidates, n_steps)
        The scores; lower is better.
    weights : array of shape (n_steps,)
        The weight of each step; 0 where it has no scores.
    bounds : array of shape (n_steps,), or None
        The most by which two scores of a step could have differed. Without it the
        stakes are not known, so the first bets only set the scale.
    times : Index
        The label of each step.
    """
    seconds = clock_seconds(times) if race.wait.goes_on else None
    day_stretches = None if seconds is None else stretches(seconds, DAY)
    is_warming_up = np.cumsum(weights > 0) <= WARM_UP
    while race.n_steps < len(weights) and not race.finished:
        chunk = slice(race.n_steps, race.n_steps + chunk_size(len(race.pairs.first)))
        steps = Steps(scores[race.racing, chunk], weights[chunk])
        if bounds is None:
            steps = steps._replace(warm_up=is_warming_up[chunk])
        else:
            steps = steps._replace(stakes=np.outer(1 - race.tolerances, bounds[chunk]))
        if day_stretches is not None:
            steps = steps._replace(stretches=day_stretches[chunk])
        if race.window is not None:
            origins = race.n_steps + np.arange(len(steps.weights))[:, None] + [0, 1]
            steps = as_folds(steps, origins)
        race.advance(steps)
    race.end_window()


def table_of_scores(
    names: Sequence[Hashable],
    options: DecisionOptions,
    scores: Array,
    weights: Array,
    bounds: Array | None,
    labels: pd.Index,
    *,
    root: int | None,
    horizon: int,
    of_series: bool,
) -> ForecastTable:
    """Return scores as a table of one group, whose race allows gaps in them.

    The arrays are as in `race_on_scores`, with NaN where a candidate lacks a score.
    `root` is as in `SeriesRace`, and the `labels` are of series if `of_series` is set.
    """
    n_steps = len(labels)
    score = GivenScore()
    score.root = root
    known_bounds = np.zeros(n_steps) if bounds is None else bounds
    steps = np.arange(n_steps)
    return ForecastTable(
        names=tuple(names),
        options=options,
        score=score,
        bounds=np.array([0, n_steps]),
        origins=steps - horizon,
        targets=steps,
        labels=labels,
        y=np.zeros(n_steps),
        forecasts=score.as_forecasts(scores, known_bounds),
        weights=weights,
        scales=np.ones(n_steps),
        past=None,
        of_series=of_series,
        series=steps if of_series else np.zeros(n_steps, dtype=int),
        has_stakes=bounds is not None,
    )


def as_folds(steps: Steps, origins: Array) -> Steps:
    """Return steps as folds of one forecast each, as a final test collects them.

    `origins` holds each fold's origin and that of the fold after it, (n_steps, 2).
    """
    n_racing, n_steps = steps.scores.shape
    stakes = steps.stakes
    if stakes is None:
        stakes = np.zeros((n_racing * (n_racing - 1), n_steps))
    by_horizon = ByHorizon(
        scores=steps.scores[..., None],
        weights=steps.weights[:, None],
        stakes=stakes[..., None],
        warm_up=np.full((n_steps, 1), steps.stakes is None),
        origins=origins[:, 0],
        next_origins=origins[:, 1],
        is_observed=np.ones((n_steps, 1, 1), dtype=bool),
        sizes=steps.weights[:, None],
    )
    return steps._replace(by_horizon=by_horizon)
