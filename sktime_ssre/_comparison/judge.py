"""Outcomes and forecasts in; scores and stakes on to a race."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sktime_ssre._common import Array
from sktime_ssre._comparison.options import Options
from sktime_ssre._comparison.race import Race, Steps
from sktime_ssre._comparison.watch import Watch
from sktime_ssre._data import show
from sktime_ssre._evidence import RULES
from sktime_ssre._evidence.base import WARM_UP
from sktime_ssre._scores.base import Region, Score, outside
from sktime_ssre._scores.history import Known


class UnscorableForecast(Exception):
    """A candidate's forecast for the next step has no score."""

    def __init__(self, candidate: int, reason: str) -> None:
        super().__init__(candidate, reason)
        self.candidate, self.reason = candidate, reason


def chunk_size(n_pairs: int, values_per_step: int = 1) -> int:
    """Return a number of steps whose arrays fit the cache, or at least the memory."""
    load = max(n_pairs, 1)
    return max(min(max(2**15 // load, 32), 2**19 // (load * values_per_step)), 1)


def guarantee(options: Options, overlap: int, exact: bool, blind: bool) -> str:
    """Name the kind of guarantee. `blind` says that a warm-up had to set the scale."""
    if not RULES[options.evidence].uses_stakes:
        return "conditional"
    if blind:
        return "approximate"
    return "exact" if exact and overlap == 1 else "measured"


class Judge:
    """Scores each step as a weighted mean of its observed parts."""

    def __init__(self, score: Score, options: Options, part_weights: Array) -> None:
        if options.tolerance and not score.nonnegative:
            raise ValueError(
                f"tolerance is a share of the score, but the {score.name} can be "
                'negative. Use scoring="crps", or tolerance=0.'
            )
        self.score, self.support = score, options.support
        self.part_weights = part_weights / part_weights.sum()
        self.exact = score.is_exact(Region(self.support))
        self.needs_history = not self.exact
        self.blind = False

    def guarantee(self, race: Race) -> str:
        """Name the kind of guarantee that the race has had so far."""
        return guarantee(race.options, race.overlap, self.exact, self.blind)

    def check_outcomes(self, y: Array, time: Callable[[int], Any]) -> None:
        """Refuse (times, columns) outcomes that the score or the support rules out."""
        low, high = self.support
        domain = self.score.outcome_domain
        for bad, rule in (
            (np.isinf(y), "y must be finite. Use NaN for a missing outcome"),
            (
                outside(y, domain),
                f"{self.score.name} needs {domain} outcomes. Choose another score, "
                'such as scoring="absolute_error"',
            ),
            (
                (y < low) | (y > high),
                f"support is ({low:g}, {high:g}). Widen it or leave it out",
            ),
        ):
            if bad.any():
                row, column = np.argwhere(bad)[0]
                raise ValueError(
                    f"y is {y[row, column]:g} at {show(time(row))}, but {rule}."
                )

    def feed(
        self,
        race: Race | Watch,
        y: Array,
        forecasts: Sequence[Array] | Mapping[int, Array],
        known: Known | None,
        weights: Array,
    ) -> None:
        """Advance a race until it ends, the steps end, or a forecast has no score."""
        start = 0
        while start < len(y) and not race.finished:
            first = forecasts[race.racing[0]]
            cells = any(forecasts[i].dtype == object for i in race.racing)
            values = y.shape[1] * (4096 if cells else first.shape[2])
            size = chunk_size(len(race.pairs[0]), values)
            rows = slice(start, min(start + size, len(y)))
            own = [forecasts[i][rows] for i in race.racing]
            past = None if known is None else known.rows(rows)
            start += race.advance(self._steps(race, y[rows], own, past, weights[rows]))

    def _steps(
        self,
        race: Race | Watch,
        y: Array,
        forecasts: list[Array],
        known: Known | None,
        weights: Array,
    ) -> Steps:
        """Score the steps before the first that cannot be scored."""
        score, (first, second) = self.score, race.pairs
        missing = np.isnan(y)
        with np.errstate(all="ignore"):
            prepared = score.prepare(forecasts)
            losses = score.losses(y, prepared)
        bad = ~(np.isfinite(losses) | missing)
        if race.tolerance:
            bad |= losses < -1e-9 * np.abs(y)
        if bad.any():
            step, place, part = np.argwhere(bad.transpose(1, 0, 2))[0]
            if step == 0:
                reason = self._fault(forecasts[place][0, part], losses[place, 0, part])
                raise UnscorableForecast(int(race.racing[place]), reason)
            past = None if known is None else known.rows(slice(step))
            own = [forecast[:step] for forecast in forecasts]
            return self._steps(race, y[:step], own, past, weights[:step])

        region = Region(self.support)
        idle: Any = None
        if known is not None:
            region = Region(self.support, known.reach, known.floor)
            if known.seen.min() < WARM_UP:
                idle = ((known.seen < WARM_UP) & ~missing).any(axis=1)
                self.blind |= bool(idle.any())
        if isinstance(prepared, list) and not score.always_exact:
            self.exact = False  # the stake of a general density comes from a grid
        stakes = np.zeros((0, *y.shape))
        if len(first):
            with np.errstate(all="ignore"):
                stakes = score.stakes(prepared, first, second, region)
        if race.tolerance:
            stakes = score.tolerant_stakes(
                stakes, prepared, first, second, race.tolerance
            )

        if not missing.any():
            return Steps(self._mean(losses), weights, self._mean(stakes), idle)
        share = ~missing @ self.part_weights
        with np.errstate(invalid="ignore"):
            losses, stakes = (
                self._mean(np.where(missing, 0, values)) / share
                for values in (losses, stakes)
            )
        return Steps(losses, np.where(share > 0, weights, 0), stakes, idle)

    def _mean(self, values: Array) -> Array:
        if values.shape[-1] == 1:
            return values[..., 0]
        return (values * self.part_weights).sum(axis=-1)

    def _fault(self, forecast: Array, loss: float) -> str:
        name, domain = self.score.name, self.score.forecast_domain
        if forecast.dtype != object:
            if not np.isfinite(forecast).all():
                return f"its forecast is {'NaN' if np.isnan(forecast).any() else 'inf'}"
            if outside(forecast, domain).any():
                return (
                    f"it forecast {forecast[0]:g}, but {name} needs {domain} forecasts"
                )
        if np.isfinite(loss):
            return f"its score is {loss:g}, but tolerance needs nonnegative scores"
        return (
            f"{name} gives {loss:g} for its forecast, applied to that one observation"
        )
