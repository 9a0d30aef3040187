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
        n_pairs = len(race.pairs.first)
        chunk = slice(race.n_steps, race.n_steps + chunk_size(n_pairs))
        chunk_scores = scores[race.racing, chunk]
        if bounds is None:
            steps = Steps(chunk_scores, weights[chunk], idle=is_warming_up[chunk])
        else:
            stakes = np.outer(1 - race.tolerances, bounds[chunk])
            steps = Steps(chunk_scores, weights[chunk], stakes)
        if day_stretches is not None:
            steps = steps._replace(stretches=day_stretches[chunk])
        if race.window is not None:
            steps = steps._replace(by_horizon=_as_folds(steps, race.n_steps, n_pairs))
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


def _as_folds(steps: Steps, n_before: int, n_pairs: int) -> ByHorizon:
    """Return steps as folds of one forecast each, as a final test collects them."""
    n_steps = len(steps.weights)
    origins = n_before + np.arange(n_steps)
    has_stakes = steps.stakes is not None
    stakes = np.zeros((n_pairs, n_steps)) if steps.stakes is None else steps.stakes
    return ByHorizon(
        scores=steps.scores[..., None],
        weights=steps.weights[:, None],
        stakes=stakes[..., None],
        idle=np.full((n_steps, 1), not has_stakes),
        origins=origins,
        next_origins=origins + 1,
        is_observed=np.ones((n_steps, 1, 1), dtype=bool),
        observed_shares=np.ones((n_steps, 1)),
    )
