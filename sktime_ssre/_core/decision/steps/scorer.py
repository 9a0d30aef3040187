"""Outcomes and forecasts in; scores and stakes out."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from sktime_ssre._core.common import Array, show
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.steps.chunks import ByHorizon, Steps
from sktime_ssre._core.decision.steps.pairs import Pairs, ordered_pairs
from sktime_ssre._core.decision.steps.procedure import Procedure
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.scores.base import Region, Score, outside_domain
from sktime_ssre._core.scores.history import Extremes


class UnscorableForecast(Exception):
    """A candidate's forecast for the next step has no score."""

    def __init__(self, candidate: int, reason: str | Exception) -> None:
        super().__init__(candidate, reason)
        self.candidate = candidate
        self.reason = reason


class Outcomes(NamedTuple):
    """The outcomes of some folds, and the past as it stood at their origins."""

    #: (n_folds, n_parts); NaN where missing.
    y: Array
    #: None if the stakes do not depend on the past.
    past: Extremes | None
    #: If the folds are summed by target time, each one's origin and that of the fold
    #: after it, (n_folds, 2).
    origins: Array | None = None
    #: While the race waits for a season, the folds' `seasons.stretches`, (n_folds, 2).
    stretches: Array | None = None

    def rows(self, folds: slice) -> Outcomes:
        """Return some of the folds."""
        past = None if self.past is None else self.past.at_origins(folds)
        origins = None if self.origins is None else self.origins[folds]
        stretches = None if self.stretches is None else self.stretches[folds]
        return Outcomes(self.y[folds], past, origins, stretches)

    def warm_up_throughout(self) -> bool:
        """Tell whether every fold only sets the scale of later bets."""
        if self.past is None:
            return False
        is_observed = ~np.isnan(self.y)
        is_warm_up = (self.past.n_observed < WARM_UP) & is_observed
        return not (is_observed.any(axis=1) & ~is_warm_up.any(axis=1)).any()


class _Parts(NamedTuple):
    """Scored folds, with a last axis for the parts that are averaged into one step."""

    #: (n_racing, ..., n_parts).
    scores: Array
    #: (n_pairs, ..., n_parts).
    stakes: Array
    #: Whether the outcome is missing, and whether it only sets the scale of the bets.
    is_missing: Array
    is_warm_up: Array

    def split_by_horizon(self, n_horizons: int) -> _Parts:
        """Return the same with an axis for the horizons, before that of variables."""
        n_variables = self.is_missing.shape[-1] // n_horizons
        return _Parts(
            *(v.reshape(*v.shape[:-1], n_horizons, n_variables) for v in self)
        )

    def averaged(self, part_weights: Array, weights: Array) -> Steps:
        """Average the observed parts. A step without any has no weight."""
        scores, stakes = self.scores, self.stakes
        observed_share: Array | float = 1.0
        if self.is_missing.any():
            observed_share = ~self.is_missing @ part_weights
            scores = np.where(self.is_missing, 0, scores)
            stakes = np.where(self.is_missing, 0, stakes)
        with np.errstate(invalid="ignore"):
            scores = (scores * part_weights).sum(axis=-1) / observed_share
            stakes = (stakes * part_weights).sum(axis=-1) / observed_share
        is_unobserved = self.is_missing.all(axis=-1) | (observed_share == 0)
        weights = np.where(is_unobserved, 0, weights)
        return Steps(scores, weights, stakes, np.asarray(self.is_warm_up.any(axis=-1)))


class Scorer:
    """Scores each fold as a weighted mean of its observed parts.

    Parameters
    ----------
    score : Score
        The proper score.
    options : DecisionOptions
        They give the tolerance, and any known limits of y.
    part_weights : array of shape (n_parts,)
        The weight of each part, by horizon and then by variable.
    n_horizons : int
        The number of horizons among the parts.
    """

    def __init__(
        self,
        score: Score,
        options: DecisionOptions,
        part_weights: Array,
        n_horizons: int,
    ) -> None:
        if options.tolerance and not score.nonnegative:
            raise ValueError(
                f"tolerance is a share of the score, but the {score.name} can be "
                'negative. Use scoring="crps", or tolerance=0.'
            )
        self.score = score
        self.support = options.support
        self.n_horizons = n_horizons
        self.part_weights = part_weights / part_weights.sum()
        #: Whether every stake so far was a true bound.
        self.exact = score.is_exact(Region(self.support))
        #: Whether the stakes need the past, to tell how far an outcome may fall.
        self.needs_history = not self.exact
        #: Whether a warm-up has had to set the scale.
        self.warmed_up = False

    def check_outcomes(self, y: Array, time_of_row: Callable[[int], Hashable]) -> None:
        """Refuse (n_rows, n_variables) outcomes that the score or support rules out."""
        low, high = self.support
        domain = self.score.outcome_domain

        def refuse_any(is_bad: Array, rule: str) -> None:
            if is_bad.any():
                row, column = np.argwhere(is_bad)[0]
                raise ValueError(
                    f"y is {y[row, column]:g} at {show(time_of_row(row))}, but {rule}."
                )

        refuse_any(np.isinf(y), "y must be finite. Use NaN for a missing outcome")
        refuse_any(
            outside_domain(y, domain),
            f"{self.score.name} needs {domain} outcomes. Choose another score, such as "
            'scoring="absolute_error"',
        )
        refuse_any(
            (y < low) | (y > high),
            f"support is ({low:g}, {high:g}). Widen it or leave it out",
        )

    def score_steps(
        self,
        procedure: Procedure,
        outcomes: Outcomes,
        forecasts: list[Array],
        weights: Array,
        with_margin: bool,
    ) -> Steps:
        """Score some folds, or those before the first that cannot be scored.

        Parameters
        ----------
        procedure : Procedure
            It says who is racing, and which pairs need stakes.
        outcomes : Outcomes
            Those of the folds.
        forecasts : list of arrays of shape (n_folds, n_parts, n_values)
            Those of each racing candidate.
        weights : array of shape (n_folds,)
            The weight of each fold.
        with_margin : bool
            Whether to widen stakes that rest on the past, as the guarded rule needs.

        Raises
        ------
        UnscorableForecast
            If the very first fold cannot be scored. A later fault waits until the race
            has reached it, since its candidate may have been dropped by then.
        """
        y, past = outcomes.y, outcomes.past
        prepared, scores = self._prepared_and_scored(y, forecasts)
        is_unscorable = _is_unscorable(y, scores, procedure.tolerance)
        if is_unscorable.any():
            fold, place, part = np.argwhere(is_unscorable.swapaxes(0, 1))[0]
            if fold == 0:
                reason = self._fault(forecasts[place][0, part], scores[place, 0, part])
                raise UnscorableForecast(int(procedure.racing[place]), reason)
            return self.score_steps(
                procedure,
                outcomes.rows(slice(fold)),
                [forecast[:fold] for forecast in forecasts],
                weights[:fold],
                with_margin,
            )

        is_missing = np.isnan(y)
        is_warm_up = np.zeros(y.shape, dtype=bool)
        if past is not None:
            is_warm_up = (past.n_observed < WARM_UP) & ~is_missing
            self.warmed_up |= bool(is_warm_up.any())
        if isinstance(prepared, list) and not self.score.always_exact:
            self.exact = False  # the stake of a general density comes from a grid
        stakes = np.zeros((0, *y.shape))
        if len(procedure.pairs.first):
            stakes = self._stakes(
                prepared, procedure.pairs, past, procedure.tolerances, with_margin
            )

        parts = _Parts(scores, stakes, is_missing, is_warm_up)
        steps = parts.averaged(self.part_weights, weights)
        steps = steps._replace(stretches=outcomes.stretches)
        if outcomes.origins is not None:
            by_horizon = self._by_horizon(parts, weights, outcomes.origins)
            steps = steps._replace(by_horizon=by_horizon)
        return steps

    def score_rows(
        self,
        y: Array,
        forecasts: list[Array],
        past: Extremes | None,
        tolerances: Array,
        with_margin: bool,
    ) -> tuple[Array, Array]:
        """Score the (n_rows, 1) outcomes of a table, where forecasts may be lacking.

        Returns the scores, (n_candidates, n_rows), and the stakes, (n_pairs, n_rows).
        Both are NaN where a forecast is.
        """
        prepared, scores = self._prepared_and_scored(y, forecasts)
        pairs = ordered_pairs(len(forecasts))
        stakes = self._stakes(prepared, pairs, past, tolerances, with_margin)
        return scores[..., 0], stakes[..., 0]

    def first_fault(
        self, y: Array, forecast: Array, tolerance: float
    ) -> tuple[int, str] | None:
        """Return the first row at which one candidate has no score, and why."""
        _, (scores,) = self._prepared_and_scored(y, [forecast])
        is_unscorable = _is_unscorable(y, scores, tolerance)
        if not is_unscorable.any():
            return None
        row, part = np.argwhere(is_unscorable)[0]
        return row, self._fault(forecast[row, part], scores[row, part])

    def _prepared_and_scored(
        self, y: Array, forecasts: list[Array]
    ) -> tuple[Any, Array]:
        """Return forecasts in the score's own form, and each one's scores of `y`."""
        with np.errstate(all="ignore"):
            prepared = self.score.prepare(forecasts)
            return prepared, self.score.losses(y, prepared)

    def _stakes(
        self,
        prepared: Any,
        pairs: Pairs,
        past: Extremes | None,
        tolerances: Array,
        with_margin: bool,
    ) -> Array:
        """Return the stake of each pair in each part, (n_pairs, n_folds, n_parts)."""
        score = self.score
        first, second = pairs
        region = Region(self.support)
        if past is not None:
            region = Region(self.support, past.reach, past.floor)
        with np.errstate(all="ignore"):
            stakes = score.stakes(prepared, first, second, region)
        if with_margin and self.needs_history:
            stakes = stakes * score.margin
        tolerance = float(tolerances.max())
        if not tolerance:
            return stakes
        tolerant = score.tolerant_stakes(stakes, prepared, first, second, tolerance)
        return np.where(tolerances[:, None, None] > 0, tolerant, stakes)

    def _by_horizon(self, parts: _Parts, weights: Array, origins: Array) -> ByHorizon:
        """Average the parts over their variables only."""
        variable_weights = self.part_weights.reshape(self.n_horizons, -1)[0]
        variable_weights = variable_weights * self.n_horizons
        by_variable = parts.split_by_horizon(self.n_horizons)
        means = by_variable.averaged(variable_weights, weights[:, None])
        is_observed = ~by_variable.is_missing
        assert means.stakes is not None and means.warm_up is not None
        return ByHorizon(
            scores=means.scores,
            weights=means.weights,
            stakes=means.stakes,
            warm_up=means.warm_up,
            origins=origins[:, 0],
            next_origins=origins[:, 1],
            is_observed=is_observed,
            observed_shares=is_observed @ variable_weights,
        )

    def _fault(self, forecast: Array, score: float) -> str:
        """Say why the (n_values,) forecast of one part has no usable score."""
        name, domain = self.score.name, self.score.forecast_domain
        if forecast.dtype != object:
            if np.isnan(forecast).any():
                return "its forecast is NaN"
            if np.isinf(forecast).any():
                return "its forecast is inf"
            if outside_domain(forecast, domain).any():
                return (
                    f"it forecast {forecast[0]:g}, but {name} needs {domain} forecasts"
                )
        if np.isfinite(score):
            return f"its score is {score:g}, but tolerance needs nonnegative scores"
        return (
            f"{name} gives {score:g} for its forecast, applied to that one observation"
        )


def _is_unscorable(y: Array, scores: Array, tolerance: float) -> Array:
    """Mark the scores that a race cannot use, of outcomes that are not missing."""
    is_unscorable = ~(np.isfinite(scores) | np.isnan(y))
    if tolerance:
        is_negative_beyond_rounding = scores < -1e-9 * np.abs(y)
        return is_unscorable | is_negative_beyond_rounding
    return is_unscorable
