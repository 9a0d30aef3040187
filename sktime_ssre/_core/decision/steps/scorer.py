"""Outcomes and forecasts in; scores and stakes out."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sktime_ssre._core.common import Array, show
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.steps.chunks import ByHorizon, Steps
from sktime_ssre._core.decision.steps.pairs import Pairs
from sktime_ssre._core.decision.steps.procedure import Procedure
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.scores.base import Region, Score, outside_domain
from sktime_ssre._core.scores.history import Extremes

#: The most stakes that are computed at once, unless one pair has more.
_MOST_STAKES = 2**16
#: What to do about an outcome outside a score's domain.
_CURE = "Correct it, give it the weight 0, or choose another score"
_CURES = {"nonzero": 'Choose another score, such as scoring="absolute_error"'}


class UnscorableForecast(Exception):
    """A candidate's forecast for the next step has no score."""

    def __init__(
        self, candidate: int, reason: str | Exception, part: int | None = None
    ) -> None:
        super().__init__(candidate, reason)
        #: The part of the fold that has no score, if that is known.
        self.part = part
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

    def warm_up_throughout(self, has_weight: Array) -> bool:
        """Tell whether each of the marked folds only sets the scale of later bets."""
        if self.past is None:
            return False
        is_observed = ~np.isnan(self.y) & has_weight[:, None]
        is_warm_up = (self.past.n_observed < WARM_UP) & is_observed
        return not (is_observed.any(axis=1) & ~is_warm_up.any(axis=1)).any()


def _observed_mean(values: Array, is_missing: Array, weights: Array) -> Array:
    """Return the weighted mean over the last axis, less the missing; NaN if all are."""
    if not is_missing.any():
        return (values * weights).sum(axis=-1)
    with np.errstate(invalid="ignore"):
        sums = (np.where(is_missing, 0, values) * weights).sum(axis=-1)
        return sums / (~is_missing @ weights)


def _step_weights(weights: Array, is_missing: Array, part_weights: Array) -> Array:
    """Return the steps' weights, with 0 for one that has no observed part."""
    return np.where(~is_missing @ part_weights == 0, 0, weights)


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
        #: What each part's scores are multiplied by, in a pool under a scaled metric.
        #: It is NaN for a series that has no scale yet.
        self.part_factors: Array | None = None
        #: Whether every stake so far was a true bound.
        self.exact = score.is_exact(Region(self.support))
        #: Whether the stakes need the past, to tell how far an outcome may fall.
        self.needs_history = not self.exact
        #: Whether a warm-up has had to set the scale.
        self.warmed_up = False

    def set_columns(self, weights: Array, factors: Array | None = None) -> None:
        """Set the weight and any factor of each column of y, for every horizon."""
        part_weights = np.tile(weights, self.n_horizons)
        self.part_weights = part_weights / part_weights.sum()
        if factors is not None:
            self.part_factors = np.tile(factors, self.n_horizons)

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
            f"{self.score.name} needs {domain} outcomes. {_CURES.get(domain, _CURE)}",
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
        WrongGuess
            If the score does not stand for the user's function on these folds.
        """
        y, past = outcomes.y, outcomes.past
        # An outcome without a weight is scored if it can be, and has no other effect.
        counted = np.where(weights[:, None] > 0, y, np.nan)
        if self.score.guess is not None:
            self.score.guess.check(counted, forecasts)
        prepared, scores = self._prepared_and_scored(y, forecasts)
        is_unscorable = _is_unscorable(counted, scores, procedure.tolerance)
        if is_unscorable.any():
            fold, place, part = np.argwhere(is_unscorable.swapaxes(0, 1))[0]
            if fold == 0:
                reason = self._fault(forecasts[place][0, part], scores[place, 0, part])
                raise UnscorableForecast(
                    int(procedure.racing[place]), reason, int(part)
                )
            return self.score_steps(
                procedure,
                outcomes.rows(slice(fold)),
                [forecast[:fold] for forecast in forecasts],
                weights[:fold],
                with_margin,
            )

        scores = np.where(np.isinf(scores), np.nan, scores)
        is_missing = np.isnan(y)
        is_warm_up = np.zeros(y.shape, dtype=bool)
        if past is not None:
            is_warm_up = (past.n_observed < WARM_UP) & ~np.isnan(counted)
            self.warmed_up |= bool(is_warm_up.any())
        if isinstance(prepared, list) and not self.score.always_exact:
            self.exact = False  # the stake of a general density comes from a grid

        def by_horizon(values: Array) -> Array:
            return values.reshape(*values.shape[:-1], self.n_horizons, n_variables)

        def step_means(values: Array) -> Array:
            return _observed_mean(values, is_missing, self.part_weights)

        def horizon_means(values: Array) -> Array:
            return _observed_mean(
                by_horizon(values), by_horizon(is_missing), variable_weights
            )

        n_variables = y.shape[1] // self.n_horizons
        variable_weights = self.part_weights[:n_variables] * self.n_horizons
        step_stakes = [np.zeros((0, len(y)))]
        horizon_stakes = [np.zeros((0, len(y), self.n_horizons))]
        for stakes in self._stakes_in_batches(
            procedure, prepared, outcomes, with_margin
        ):
            stakes = self._scaled(stakes)
            step_stakes.append(step_means(stakes))
            if outcomes.origins is not None:
                horizon_stakes.append(horizon_means(stakes))

        scores = self._scaled(scores)
        steps = Steps(
            step_means(scores),
            _step_weights(weights, is_missing, self.part_weights),
            np.concatenate(step_stakes),
            np.asarray(is_warm_up.any(axis=-1)),
            stretches=outcomes.stretches,
        )
        if outcomes.origins is None:
            return steps
        is_observed = ~by_horizon(is_missing)
        means = ByHorizon(
            scores=horizon_means(scores),
            weights=_step_weights(weights[:, None], ~is_observed, variable_weights),
            stakes=np.concatenate(horizon_stakes),
            warm_up=np.asarray(by_horizon(is_warm_up).any(axis=-1)),
            origins=outcomes.origins[:, 0],
            next_origins=outcomes.origins[:, 1],
            is_observed=is_observed,
            observed_shares=is_observed @ variable_weights,
        )
        return steps._replace(by_horizon=means)

    def plain_scores(self, y: Array, forecasts: list[Array]) -> Array:
        """Return the (n_candidates, n_folds) scores alone; NaN where there is none."""
        _, scores = self._prepared_and_scored(y, forecasts)
        return _observed_mean(self._scaled(scores), np.isnan(y), self.part_weights)

    def by_series(
        self, y: Array, forecasts: list[Array], n_series: int
    ) -> tuple[Array, Array]:
        """Split the scores of one fold of a pool, whose `y` is (1, n_parts).

        Return (n_candidates, n_scored_series) terms, whose means are the fold's scores,
        and the places of those series.
        """
        _, scores = self._prepared_and_scored(y, forecasts)
        shape = self.n_horizons, n_series, -1
        weights = np.where(np.isnan(y[0]), 0, self.part_weights)
        terms = (
            np.where(weights > 0, self._scaled(scores[:, 0]), 0)
            * weights
            / weights.sum()
        )
        is_scored = weights.reshape(shape).any(axis=(0, 2))
        sums = terms.reshape(len(terms), *shape).sum(axis=(1, 3))
        return sums[:, is_scored] * is_scored.sum(), np.flatnonzero(is_scored)

    def score_rows(
        self,
        y: Array,
        forecasts: list[Array],
        pairs: Pairs,
        past: Extremes | None,
        tolerances: Array,
        with_margin: bool,
    ) -> tuple[Array, Array]:
        """Score the (n_rows, 1) outcomes of a table, where forecasts may be lacking.

        Returns the scores, (n_candidates, n_rows), and the stakes, (n_pairs, n_rows).
        Both are NaN where a forecast is.
        """
        prepared, scores = self._prepared_and_scored(y, forecasts)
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

    def _scaled(self, values: Array) -> Array:
        return values if self.part_factors is None else values * self.part_factors

    def _prepared_and_scored(
        self, y: Array, forecasts: list[Array]
    ) -> tuple[Any, Array]:
        """Return forecasts in the score's own form, and each one's scores of `y`."""
        with np.errstate(all="ignore"):
            prepared = self.score.prepare(forecasts)
            return prepared, self.score.losses(y, prepared)

    def _stakes_in_batches(
        self, procedure: Procedure, prepared: Any, outcomes: Outcomes, with_margin: bool
    ) -> Iterator[Array]:
        """Yield `_stakes` for a few pairs at a time. A pool's would not fit at once."""
        first, second = procedure.pairs
        size = max(_MOST_STAKES // outcomes.y.size, 1)
        for start in range(0, len(first), size):
            batch = slice(start, start + size)
            pairs, tolerances = Pairs(first[batch], second[batch]), procedure.tolerances
            yield self._stakes(
                prepared, pairs, outcomes.past, tolerances[batch], with_margin
            )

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

    def _fault(self, forecast: Array, score: float) -> str:
        """Say why the (n_values,) forecast of one part has no usable score."""
        name, domain = self.score.name, self.score.forecast_domain
        if forecast.dtype != object:
            if np.isnan(forecast).any():
                return "its forecast is NaN"
            if np.isinf(forecast).any():
                return "its forecast is inf"
            if outside_domain(forecast, domain).any():
                needed = f"{domain} forecasts"
                if domain == "0-to-1":
                    needed += ", which are probabilities and not percentages"
                return f"it forecast {forecast[0]:g}, but {name} needs {needed}"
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
