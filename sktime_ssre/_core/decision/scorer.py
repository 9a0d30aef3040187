"""Outcomes and forecasts in; scores and stakes out."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sktime_ssre._core.common import Array, show
from sktime_ssre._core.decision.options import Options
from sktime_ssre._core.decision.procedure import Procedure
from sktime_ssre._core.decision.weights import ByHorizon, Steps
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.scores.base import Region, Score, outside
from sktime_ssre._core.scores.history import Extremes


class UnscorableForecast(Exception):
    """A candidate's forecast for the next step has no score."""

    def __init__(self, candidate: int, reason: str | Exception) -> None:
        super().__init__(candidate, reason)
        self.candidate, self.reason = candidate, reason


class Outcomes(NamedTuple):
    """The outcomes of some steps, and the past as it stood at their origins."""

    #: (steps, parts); NaN where missing.
    y: Array
    #: None if the stake does not depend on the past.
    past: Extremes | None

    #: For folds of several horizons: each one's origin and the next, (steps, 2).
    origins: Array | None = None

    def rows(self, which: slice) -> Outcomes:
        """Return some of the steps."""
        origins = None if self.origins is None else self.origins[which]
        return Outcomes(self.y[which], self.past and self.past.rows(which), origins)


class Scorer:
    """Scores each step as a weighted mean of its observed parts."""

    def __init__(
        self, score: Score, options: Options, part_weights: Array, n_horizons: int
    ) -> None:
        if options.tolerance and not score.nonnegative:
            raise ValueError(
                f"tolerance is a share of the score, but the {score.name} can be "
                'negative. Use scoring="crps", or tolerance=0.'
            )
        self.score, self.support, self.n_horizons = score, options.support, n_horizons
        self.part_weights = part_weights / part_weights.sum()
        #: Whether every stake so far was a true bound.
        self.exact = score.is_exact(Region(self.support))
        self.needs_history = not self.exact
        #: Whether a warm-up has had to set the scale.
        self.warmed_up = False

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

    def steps(
        self,
        procedure: Procedure,
        outcomes: Outcomes,
        forecasts: list[Array],
        weights: Array,
        with_margin: bool,
    ) -> Steps:
        """Score the steps before the first that cannot be scored."""
        y, past, _ = outcomes
        score, (first, second) = self.score, procedure.pairs
        missing = np.isnan(y)
        with np.errstate(all="ignore"):
            prepared = score.prepare(forecasts)
            losses = score.losses(y, prepared)
        bad = _unscorable(y, losses, procedure.tolerance)
        if bad.any():
            step, place, part = np.argwhere(bad.transpose(1, 0, 2))[0]
            if step == 0:
                reason = self._fault(forecasts[place][0, part], losses[place, 0, part])
                raise UnscorableForecast(int(procedure.racing[place]), reason)
            own = [forecast[:step] for forecast in forecasts]
            return self.steps(
                procedure, outcomes.rows(slice(step)), own, weights[:step], with_margin
            )

        early: Any = np.zeros(y.shape, dtype=bool)
        if past is not None:
            early = (past.seen < WARM_UP) & ~missing
            self.warmed_up |= bool(early.any())
        if isinstance(prepared, list) and not score.always_exact:
            self.exact = False  # the stake of a general density comes from a grid
        stakes = np.zeros((0, *y.shape))
        if len(first):
            stakes = self._stakes(
                prepared, first, second, past, procedure.tolerance, with_margin
            )

        found = Steps(
            *_means(losses, weights, stakes, missing, self.part_weights),
            early.any(axis=1),
        )
        if outcomes.origins is None:
            return found

        def split(values: Array) -> Any:
            return values.reshape(
                *values.shape[:-1], self.n_horizons, values.shape[-1] // self.n_horizons
            )

        shares = split(self.part_weights)[0] * self.n_horizons
        each = _means(
            split(losses), weights[:, None], split(stakes), split(missing), shares
        )
        detail = ByHorizon(*each, split(early).any(axis=-1), *outcomes.origins.T)
        return found._replace(by_horizon=detail)

    def of_rows(
        self,
        y: Array,
        forecasts: list[Array],
        past: Extremes | None,
        tolerance: float,
        with_margin: bool,
    ) -> tuple[Array, Array]:
        """Return single outcomes' scores and every pair's stakes; NaN where lacking."""
        first, second = np.nonzero(~np.eye(len(forecasts), dtype=bool))
        with np.errstate(all="ignore"):
            prepared = self.score.prepare(forecasts)
            losses = self.score.losses(y, prepared)
        stakes = self._stakes(prepared, first, second, past, tolerance, with_margin)
        return losses[..., 0], stakes[..., 0]

    def first_fault(
        self, y: Array, forecast: Array, tolerance: float
    ) -> tuple[int, str] | None:
        """Return the first row at which a forecast has no score, and why."""
        with np.errstate(all="ignore"):
            losses = self.score.losses(y, self.score.prepare([forecast]))[0]
        for row, part in np.argwhere(_unscorable(y, losses, tolerance))[:1]:
            return row, self._fault(forecast[row, part], losses[row, part])
        return None

    def _stakes(
        self,
        prepared: Any,
        first: Array,
        second: Array,
        past: Extremes | None,
        tolerance: float,
        with_margin: bool,
    ) -> Array:
        score, region = self.score, Region(self.support, *(past or ())[:2])
        with np.errstate(all="ignore"):
            stakes = score.stakes(prepared, first, second, region)
        if with_margin and self.needs_history:
            stakes = stakes * score.margin
        if tolerance:
            return score.tolerant_stakes(stakes, prepared, first, second, tolerance)
        return stakes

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


def _unscorable(y: Array, losses: Array, tolerance: float) -> Array:
    bad = ~(np.isfinite(losses) | np.isnan(y))
    return bad | (losses < -1e-9 * np.abs(y)) if tolerance else bad


def _means(
    losses: Array, weights: Array, stakes: Array, missing: Array, shares: Array
) -> tuple[Array, Array, Array]:
    """Average over the last axis where y is observed; no weight if it never is."""
    observed: Any = 1.0
    if missing.any():
        observed = ~missing @ shares
        losses, stakes = np.where(missing, 0, losses), np.where(missing, 0, stakes)
    with np.errstate(invalid="ignore"):
        losses, stakes = (
            (v * shares).sum(axis=-1) / observed for v in (losses, stakes)
        )
    return losses, np.where(missing.all(axis=-1) | (observed == 0), 0, weights), stakes
