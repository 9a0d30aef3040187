"""The race over whole folds in random order, for the winner of the full backtest.

One fit of a global model serves all the series of a fold, so the fold is the unit of
cost. There are too few folds to bet on. A candidate is dropped once its mean gap to the
leader is some standard errors above zero. This rule is measured, and has no proof.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
from scipy import stats

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.outcome.record import Draws
from sktime_ssre._core.decision.sampling.cell_race import RandomRace
from sktime_ssre._core.decision.steps.chunks import Steps
from sktime_ssre._core.evidence.base import cap_on_difference

#: A gap is a blow-up if it is this many times the size that nine tenths of the same
#: candidate's gaps stay within. A candidate that is always far behind has none.
BLOW_UP = 10
#: The series of a fold share their luck. So the variance of their mean is taken to be
#: this many times what it would be if they were independent.
SHARED_LUCK = 16
#: With fewer series than this in a fold, their spread says too little, and nobody is
#: dropped before `FOLDS_FOR_FEW_SERIES` folds have shown their own.
FEW_SERIES = 20
FOLDS_FOR_FEW_SERIES = 3


class FoldRace(RandomRace):
    """A `RandomRace` whose cells are whole folds, each as likely to be drawn.

    Parameters
    ----------
    names : sequence
        The candidates.
    options : DecisionOptions
        When a candidate is dropped.
    weights : array of shape (n_folds,)
        Those of all folds, in the order in which they are drawn.
    """

    def __init__(
        self, names: Sequence[Hashable], options: DecisionOptions, weights: Array
    ) -> None:
        super().__init__(names, options, np.ones(len(weights)), weights)

    def take_fold(self, values: Array, by_series: Array) -> None:
        """Take the (n_racing,) values of the next fold, and drop whoever is behind.

        `by_series` is (n_racing, n_series), and has the values as its means.
        """
        fold = self.n_steps
        weighted = np.full((len(self.names), by_series.shape[1]), np.nan)
        weighted[self.racing] = by_series * self.weights[fold]
        self.by_series[fold:] = [weighted]
        self.advance(Steps(values[:, None], self.weights[fold : fold + 1]))

    @property
    def first_drop(self) -> int:
        """The number of folds before which the rule drops nobody."""
        return FOLDS_FOR_FEW_SERIES if self._has_few_series else 1

    def draws(self) -> Draws:
        """Return the sample so far, with projections that compare across candidates."""
        return super().draws()._replace(of_folds=True)

    @property
    def _has_few_series(self) -> bool:
        return min(fold.shape[1] for fold in self.by_series) < FEW_SERIES

    def _start(self) -> None:
        super()._start()
        #: For each fold so far, the weighted values, (n_candidates, n_series).
        self.by_series: list[Array] = []

    def _bet(self, weighted_scores: Array) -> None:
        """Do nothing, since this rule has no e-values."""

    def _weighted_values(self) -> Array:
        """Return the racing candidates' values so far, (n_drawn, n_racing)."""
        values = np.array(self.values)[:, self.racing]
        return values * self.weights[: self.n_steps, None]

    def _projected_totals(self) -> Array:
        return self._weighted_values().mean(axis=0) * len(self.weights)

    def _are_behind(self, leader: int) -> Array:
        racing = self.racing
        if self.n_steps < self.first_drop:
            return np.zeros(len(racing), dtype=bool)
        values = self._weighted_values()
        gaps = values - values[:, [leader]]
        allowance = self.tolerance * values[:, leader].mean()
        by_series = [fold[racing] - fold[racing[leader]] for fold in self.by_series]
        is_behind = self._have_clear_gap(gaps, by_series, allowance)

        # A candidate's own blow-up must not keep it in, so it is also tried without.
        of_leader = np.concatenate([fold[racing[leader]] for fold in self.by_series])
        cap = cap_on_difference(of_leader.max(), of_leader.min())
        usual = np.quantile(np.abs(np.hstack(by_series)), 0.9, axis=1, method="lower")
        limit = np.maximum(cap, BLOW_UP * usual)[:, None]
        if any((fold > limit).any() for fold in by_series):
            capped = [np.where(fold > limit, cap, fold) for fold in by_series]
            capped_gaps = np.array([fold.mean(axis=1) for fold in capped])
            is_behind |= self._have_clear_gap(capped_gaps, capped, allowance)
        return is_behind

    def _have_clear_gap(
        self, gaps: Array, by_series: list[Array], allowance: float
    ) -> Array:
        """Mark those whose (n_drawn, n_racing) gaps to the leader are clearly above 0.

        `by_series` has each fold's (n_racing, n_series) gaps. The `allowance` of a
        tolerance is added to the mean.
        """
        n_drawn, n_folds, racing = self.n_steps, len(self.weights), self.racing
        variances = [_variance_of_mean(fold) for fold in by_series]
        variance = SHARED_LUCK * np.mean(variances, axis=0)
        if n_drawn > 1:
            variance = np.maximum(variance, gaps.var(axis=0, ddof=1))
        standard_error = np.sqrt(variance / n_drawn * (n_folds - n_drawn) / n_folds)
        # The risk of wrongly choosing the second is that of wrongly dropping the first.
        risks = np.resize(self.options.beta[::-1], len(self.names))[racing]
        quantiles = stats.norm.isf(risks)
        if self._has_few_series:  # The variance then rests on the few folds.
            quantiles = stats.t.isf(risks, n_drawn - 1)
        margin = gaps.mean(axis=0) + allowance
        return (margin > 0) & (margin >= quantiles * standard_error)


def _variance_of_mean(gaps: Array) -> Array:
    """Return that of each row's mean over independent series; 0 for a lone series."""
    n_series = gaps.shape[1]
    return gaps.var(axis=1, ddof=min(n_series - 1, 1)) / n_series
