"""Turns outcomes and forecasts into scores and stakes, for every order and for tables.

Outcomes come as (n_steps, n_parts), where a step is a fold, a cell or a table's row.
A part *counts* if it has an outcome, a weight above 0, and a value under the metric.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sktime_ssre._core.common import Array, warn
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.steps.chunks import ByHorizon, Procedure, Steps
from sktime_ssre._core.decision.steps.pairs import Pairs
from sktime_ssre._core.decision.steps.sums import weighted_means
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.scores.base import Region, Score, outside_domain
from sktime_ssre._core.scores.history import Extremes

#: The most stakes that are computed at once, unless one pair has more.
_MOST_STAKES = 2**16
_ONE_PART = np.ones(1)
#: What to do about an outcome outside a score's domain.
_CURE = "Correct it, give it the weight 0, or choose another score"
_CURES = {"nonzero": 'Choose another score, such as scoring="absolute_error"'}


class UnscorableForecast(Exception):
    """A candidate's forecast has no score."""

    def __init__(
        self,
        candidate: int,
        reason: str | Exception,
        place: tuple[int, int] | None = None,
    ) -> None:
        super().__init__(candidate, reason)
        self.candidate = candidate
        self.reason = reason
        #: The step and the part that have no score, if those are known.
        self.place = place

    def refusal(self, name: Hashable, where: str) -> ValueError:
        """Return the error for a stored forecast, given whose it is and of when."""
        return ValueError(
            f"Candidate {name!r} cannot be scored at {where}: {self.reason}. Correct "
            "the forecast, or choose another score."
        )


class Outcomes(NamedTuple):
    """The outcomes of some folds, and the past as it stood at their origins."""

    #: (n_folds, n_parts); NaN where missing.
    y: Array
    #: The weights, (n_folds, n_parts), or (n_folds, 1) if a fold's parts share one.
    weights: Array
    #: None if the stakes do not depend on the past.
    past: Extremes | None = None
    #: If the folds are summed by target time, each one's origin and that of the fold
    #: after it, (n_folds, 2).
    origins: Array | None = None
    #: While the race waits for a season, the folds' `seasons.stretches`, (n_folds, 2).
    stretches: Array | None = None
    #: What the bets of each fold are multiplied by, if by anything, (n_folds,).
    bet_factors: Array | None = None

    @property
    def is_counted(self) -> Array:
        """Mark the (n_folds, n_parts) that count."""
        return ~np.isnan(self.y) & (self.weights > 0)

    @property
    def is_warm_up(self) -> Array:
        """Mark the parts that count, but have too short a past for a stake."""
        if self.past is None:
            return np.zeros(self.y.shape, dtype=bool)
        return (self.past.n_observed < WARM_UP) & self.is_counted

    def rows(self, folds: slice) -> Outcomes:
        """Return some of the folds."""
        past = None if self.past is None else self.past.at_origins(folds)
        rest = (None if field is None else field[folds] for field in self[3:])
        return Outcomes(self.y[folds], self.weights[folds], past, *rest)

    def warm_up_throughout(self) -> bool:
        """Tell whether every fold only sets the scale of later bets."""
        has_bet = self.is_counted.any(axis=1) & ~self.is_warm_up.any(axis=1)
        return self.past is not None and not has_bet.any()


class Scorer:
    """Scores each step as a weighted mean of the parts that count.

    Parameters
    ----------
    score : Score
        The proper score.
    options : DecisionOptions
        They give the tolerance, and any known limits of y.
    part_weights : array of shape (n_parts,)
        The weight of each part, by horizon and then by variable. By default, one part.
    n_horizons : int
        The number of horizons among the parts.
    """

    def __init__(
        self,
        score: Score,
        options: DecisionOptions,
        part_weights: Array = _ONE_PART,
        n_horizons: int = 1,
    ) -> None:
        if options.tolerance and score.root is None:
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
        #: The parts of a fold whose size is 1. None if a race's means are over its
        #: folds and not over their rows, as a grid search's are.
        self.parts_per_unit: int | None = None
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

    def counted_outcomes(
        self,
        y: Array,
        weights: Array,
        describe: Callable[[int], str],
        may_go_on: bool = False,
    ) -> tuple[Array, str | None]:
        """Check (n_rows, n_variables) outcomes, and blank those that have no value.

        A note on the blanked ones is returned too, and is given as a warning.
        `describe` gives the words for a row. Outcomes of weight 0 are not looked at.

        Raises
        ------
        ValueError
            If the score or the support rules out an outcome. Or if none has a value,
            unless `may_go_on` says that more rows may follow.
        """
        counted = np.where(weights > 0, y, np.nan)
        (low, high), domain = self.support, self.score.outcome_domain

        def first_of(is_marked: Array) -> str:
            row, column = np.argwhere(is_marked)[0]
            return f"{y[row, column]:g} at {describe(row)}"

        rules = {
            "y must be finite. Use NaN for a missing outcome": np.isinf(counted),
            f"{self.score.name} needs {domain} outcomes. {_CURES.get(domain, _CURE)}": (
                outside_domain(counted, domain)
            ),
            f"support is ({low:g}, {high:g}). Widen it or leave it out": (
                (counted < low) | (counted > high)
            ),
        }
        for rule, is_bad in rules.items():
            if is_bad.any():
                raise ValueError(f"y is {first_of(is_bad)}, but {rule}.")

        guess = self.score.guess
        if guess is None or not (lacks := guess.lacks_value(counted)).any():
            return y, None
        note = (
            f"{guess.name} has no value, whatever the forecast, for {lacks.sum():,} of "
            f"the outcomes, such as y = {first_of(lacks)}. Those are set aside."
        )
        if not may_go_on and lacks.sum() == np.isfinite(counted).sum():
            raise ValueError(f"{note} No others are left, so choose another scoring.")
        warn(note)
        return np.where(lacks, np.nan, y), note

    def step_weights(self, y: Array, weights: Array) -> tuple[Array, Array]:
        """Return each step's mean weight, and its *size*, which is its total weight.

        Both are (n_steps,), and 1 for a step whose parts all count with the weight 1.
        """
        shares = self.part_weights * (~np.isnan(y) & (weights > 0))
        means = np.nan_to_num(weighted_means(weights, shares))
        return means, means * shares.sum(axis=1) / self.part_weights.sum()

    def mean_scores(
        self,
        procedure: Procedure,
        y: Array,
        forecasts: list[Array],
        weights: Array,
        factors: Array | None,
    ) -> Array:
        """Return the (n_racing, n_steps) scores alone, given any factors of the parts.

        The other arguments and the errors are those of `score_steps`.
        """
        _, scores = self._checked_scores(procedure, y, forecasts, weights)
        return self._means(scores if factors is None else scores * factors, y, weights)

    def sizes_of_errors(
        self, y: Array, points: Array, weights: Array, factors: Array | None
    ) -> Array:
        """Return the size of some point forecasts' errors at each step, (n_steps,)."""
        sizes = np.abs(y - points)
        if self.score.kind == "point":
            _, (scores,) = self._scores(y, [points[..., None]])
            # A score that can be negative says nothing of the size of an error.
            sizes = sizes if (scores < 0).any() else scores
        return self._means(sizes if factors is None else sizes * factors, y, weights)

    def score_steps(
        self,
        procedure: Procedure,
        outcomes: Outcomes,
        forecasts: list[Array],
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
        y, weights = outcomes.y, outcomes.weights
        try:
            prepared, scores = self._checked_scores(procedure, y, forecasts, weights)
        except UnscorableForecast as fault:
            assert fault.place is not None
            if fault.place[0] == 0:
                raise
            before = slice(fault.place[0])
            earlier = [forecast[before] for forecast in forecasts]
            return self.score_steps(
                procedure, outcomes.rows(before), earlier, with_margin
            )

        is_warm_up = outcomes.is_warm_up
        self.warmed_up |= bool(is_warm_up.any())
        if isinstance(prepared, list) and not self.score.always_exact:
            self.exact = False  # the stake of a general density comes from a grid

        def by_horizon(values: Array) -> Array:
            return values.reshape(*values.shape[:-1], self.n_horizons, -1)

        shares = self._shares(y, weights)
        step_stakes = [np.zeros((0, len(y)))]
        horizon_stakes = [np.zeros((0, len(y), self.n_horizons))]
        for stakes in self._batches_of_stakes(
            procedure, prepared, outcomes, with_margin
        ):
            step_stakes.append(weighted_means(stakes, shares))
            if outcomes.origins is not None:
                means = weighted_means(by_horizon(stakes), by_horizon(shares))
                horizon_stakes.append(means)

        scores = self._scaled(scores)
        mean_weights, sizes = self.step_weights(y, weights)
        factors = (
            np.ones(len(y)) if outcomes.bet_factors is None else outcomes.bet_factors
        )
        steps = Steps(
            weighted_means(scores, shares),
            mean_weights * factors,
            np.concatenate(step_stakes),
            np.asarray(is_warm_up.any(axis=-1)),
            stretches=outcomes.stretches,
        )
        if self.parts_per_unit is not None:
            steps = steps._replace(sizes=sizes * (y.shape[1] / self.parts_per_unit))
        if outcomes.origins is None:
            return steps
        counted_shares = by_horizon(self.part_weights * outcomes.is_counted)
        part_weights = by_horizon(np.broadcast_to(weights, y.shape))
        horizon_weights = np.nan_to_num(weighted_means(part_weights, counted_shares))
        return steps._replace(
            by_horizon=ByHorizon(
                scores=weighted_means(by_horizon(scores), by_horizon(shares)),
                weights=horizon_weights * factors[:, None],
                stakes=np.concatenate(horizon_stakes),
                warm_up=np.asarray(by_horizon(is_warm_up).any(axis=-1)),
                origins=outcomes.origins[:, 0],
                next_origins=outcomes.origins[:, 1],
                is_observed=by_horizon(outcomes.is_counted),
                sizes=horizon_weights * counted_shares.sum(axis=-1) * self.n_horizons,
            )
        )

    def plain_scores(self, y: Array, forecasts: list[Array]) -> Array:
        """Return the (n_candidates, n_steps) scores alone; NaN where there is none."""
        _, scores = self._scores(y, forecasts)
        return self._means(self._scaled(scores), y, np.ones((len(y), 1)))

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
        prepared, scores = self._scores(y, forecasts)
        stakes = self._stakes(prepared, pairs, past, tolerances, with_margin)
        return scores[..., 0], stakes[..., 0]

    def check_scores(
        self,
        candidates: Array,
        y: Array,
        forecasts: list[Array],
        tolerance: float,
        scores: Array | None = None,
    ) -> None:
        """Raise `UnscorableForecast` for the first step that a race cannot use."""
        if scores is None:
            _, scores = self._scores(y, forecasts)
        is_unscorable = ~(np.isfinite(scores) | np.isnan(y))
        if tolerance:
            is_unscorable |= scores < -1e-9 * np.abs(y)  # which allows for rounding
        if is_unscorable.any():
            step, place, part = np.argwhere(is_unscorable.swapaxes(0, 1))[0].tolist()
            reason = self._fault(
                forecasts[place][step, part], scores[place, step, part]
            )
            raise UnscorableForecast(int(candidates[place]), reason, (step, part))

    def _checked_scores(
        self, procedure: Procedure, y: Array, forecasts: list[Array], weights: Array
    ) -> tuple[Any, Array]:
        """Return `_scores`. An outcome of weight 0 is scored only if it can be."""
        counted = np.where(weights > 0, y, np.nan)
        if self.score.guess is not None:
            self.score.guess.check(counted, forecasts)
        prepared, scores = self._scores(y, forecasts)
        racing, tolerance = procedure.racing, procedure.tolerance
        self.check_scores(racing, counted, forecasts, tolerance, scores)
        return prepared, np.where(np.isinf(scores), np.nan, scores)

    def _scores(self, y: Array, forecasts: list[Array]) -> tuple[Any, Array]:
        """Return forecasts in the score's own form, and each one's scores of `y`."""
        with np.errstate(all="ignore"):
            prepared = self.score.prepare(forecasts)
            return prepared, self.score.losses(y, prepared)

    def _shares(self, y: Array, weights: Array) -> Array:
        """Return each part's share in its step's mean, up to a factor for each step.

        A step with no weight at all still has a mean, which users may read.
        """
        shares = self.part_weights * ~np.isnan(y)
        if weights.shape[1] == 1:
            return shares
        weighted = shares * weights
        return np.where(weighted.any(axis=1, keepdims=True), weighted, shares)

    def _means(self, values: Array, y: Array, weights: Array) -> Array:
        return weighted_means(values, self._shares(y, weights))

    def _scaled(self, values: Array) -> Array:
        return values if self.part_factors is None else values * self.part_factors

    def _batches_of_stakes(
        self, procedure: Procedure, prepared: Any, outcomes: Outcomes, with_margin: bool
    ) -> Iterator[Array]:
        """Yield scaled `_stakes` for a few pairs at a time, so that a pool's fit."""
        (first, second), past = procedure.pairs, outcomes.past
        size = max(_MOST_STAKES // outcomes.y.size, 1)
        for start in range(0, len(first), size):
            batch = slice(start, start + size)
            pairs, tolerances = Pairs(first[batch], second[batch]), procedure.tolerances
            stakes = self._stakes(prepared, pairs, past, tolerances[batch], with_margin)
            yield self._scaled(stakes)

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
