"""Running a contest per series, and joining what they find."""

from __future__ import annotations

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.exceptions import FitFailedWarning

from sktime_ssre._backtest.datasets import Dataset, OneSeries
from sktime_ssre._common import Array, require
from sktime_ssre._comparison.result import LARGEST_LOG
from sktime_ssre._evidence.merging import q_values
from sktime_ssre._forecasters.contest import CandidateError, Contest
from sktime_ssre._forecasters.outcome import Notice, Outcome
from sktime_ssre._forecasters.setup import Setup
from sktime_ssre._forecasters.workers import Workers
from sktime_ssre._scores.laws import encode


class Move(NamedTuple):
    """What a call of `fit` or `update` asks of every series."""

    setup: Setup
    fh: Any
    #: Whether the winner re-estimates, and whether the test goes on.
    parameters: bool = True
    go_on: bool = True


class Lost:
    """A series of a panel on which nothing could be selected."""

    def __init__(self, key: Any, data: OneSeries | None, reason: str) -> None:
        self.data, self.reason = data, reason
        message = f"Series {key!r} has no winner, and no forecast: {reason}"
        self.notices: list[Notice] = [(message, FitFailedWarning)]


def run(
    move: Move,
    before: Outcome | None,
    data: Dataset,
    revised: bool,
    key: Any,
    workers: Workers,
) -> Outcome:
    """Start a contest on the data, or continue a copy of an earlier one."""
    if before is None:
        contest = Contest(move.setup, data, _horizons(move.fh, data), key)
        contest.start(move.setup, move.fh, workers)
    else:
        old = before.contest
        contest = deepcopy(old, {id(old.data): old.data})
        contest.extend(
            move.setup, data, revised, move.fh, workers, move.parameters, move.go_on
        )
    return Outcome(move.setup, contest)


def joined(old: OneSeries | None, y: Any, X: Any) -> tuple[OneSeries, bool]:
    """Return a series with its new data, and whether they change old values."""
    return (OneSeries(y, X), False) if old is None else old.merged(y, X)


def run_series(
    move: Move, before: Outcome | Lost | None, y: Any, X: Any, key: Any
) -> Any:
    """Run one series of a panel. One that was lost gets a new try on all its data."""
    earlier = before if isinstance(before, Outcome) else None
    old = earlier.contest.data if earlier else getattr(before, "data", None)
    data = None
    try:
        data, revised = joined(old, y, X)  # type: ignore[arg-type]
        return run(move, earlier, data, revised, key, Workers())
    except (ValueError, TypeError) as error:
        # Bad new data must not cost a series the results that it already has.
        if move.setup.error_score is None or (
            earlier and not isinstance(error, CandidateError)
        ):
            raise in_series(key, error) from error
        return Lost(key, data, str(error))


def in_series(key: Any, error: Exception) -> Exception:
    """Return an error of the same kind that names the series."""
    kinds = (CandidateError, TypeError, ValueError)
    return next(k for k in kinds if isinstance(error, k))(f"Series {key!r}: {error}")


def _horizons(fh: Any, data: Dataset) -> Array:
    """Return the steps to backtest: the out-of-sample ones of `fh`, or else 1."""
    if not isinstance(data, OneSeries):
        data = list(data.series.values())[data.last.argmax()]
    steps = np.array([1]) if fh is None else data.steps(fh)
    return steps[steps > 0] if steps[-1] > 0 else np.array([1])


def series_index(keys: list[Any], levels: list[Any]) -> pd.Index:
    """Return the index that has a row per series."""
    if len(levels) > 2:
        return pd.MultiIndex.from_tuples(keys, names=levels[:-1])
    return pd.Index(keys, name=levels[0])


def selection(setup: Setup, outcomes: dict[Any, Any], index: pd.Index) -> pd.DataFrame:
    """Return a row per series, with false discovery control across them."""
    rows: list[tuple[Any, ...]] = []
    for outcome in outcomes.values():
        if isinstance(outcome, Lost):
            rows.append((None, False, 0, None, np.nan, [], None, 0.0, outcome.reason))
            continue
        result, name = outcome.result, setup.names[outcome.contest.best]
        head = (
            name,
            result.decided,
            result.n_steps,
            result.decided_at,
            outcome.best_score,
        )
        log_e = outcome.log_e if name == result.best_name else 0.0
        rows.append((*head, result.confidence_set, result.guarantee, log_e, None))
    columns = ["best_name", "decided", "n_steps", "decided_at", "best_score"]
    columns += ["confidence_set", "guarantee", "e_value", "error"]
    table = pd.DataFrame(rows, index=index, columns=columns)
    log_e = table["e_value"].to_numpy()
    table["e_value"] = np.exp(np.minimum(log_e, LARGEST_LOG))
    q = q_values(log_e)
    rate = 1 / setup.options.levels(len(setup.names)).max()
    table.insert(8, "q_value", q)
    table.insert(9, "discovery", (q <= rate) & table["decided"])
    return table


def join_forecasts(forecasts: dict[Any, Any], levels: list[Any]) -> Any:
    """Return the series' forecasts as one frame, or one normal distribution."""
    first = next(iter(forecasts.values()))
    if isinstance(first, pd.DataFrame):
        frames = {
            key: f.set_axis(first.columns, axis=1) for key, f in forecasts.items()
        }
        return pd.concat(frames, names=levels)
    if any(encode(law).dtype == object for law in forecasts.values()):
        raise NotImplementedError(
            "Only normal distributions can be joined across a panel. Call "
            "predict_proba on each series' best_forecaster_, or use predict_quantiles."
        )
    parts = [
        {k: getattr(law, m)() for k, law in forecasts.items()} for m in ("mean", "var")
    ]
    return normal_law(*(join_forecasts(part, levels) for part in parts))


def normal_law(mean: pd.DataFrame, variance: pd.DataFrame) -> Any:
    """Return skpro's normal distribution with these moments."""
    skpro = require("skpro.distributions", "This predictive distribution")
    sigma = np.sqrt(variance.to_numpy(dtype=float))
    return skpro.Normal(mean.to_numpy(), sigma, index=mean.index, columns=mean.columns)
