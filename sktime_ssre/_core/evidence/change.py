"""Detection of the moment at which a champion becomes worse than a challenger."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import Bets, PairState
from sktime_ssre._core.evidence.calibrated import RATES, WEIGHTS
from sktime_ssre._core.evidence.dependence import LocalDependence
from sktime_ssre._core.evidence.stake_units import ScaledBets, UsualStakeUnits

#: An alarm needs some bettor to have multiplied its wealth by about this much.
LEAST_EVIDENCE = 3


class Change(NamedTuple):
    """The steps since a champion seems to have become worse than a challenger."""

    n_steps: int
    #: The weighted mean scores on those steps.
    champion_score: float
    challenger_score: float


class Alarm(NamedTuple):
    """A detector's finding that the champion has become worse."""

    #: The place of the step in its chunk, and of the challenger among the challengers.
    step: int
    challenger: int
    #: The mean of the challengers' statistics.
    statistic: float
    change: Change


class ChangeDetector(PairState):
    """A Shiryaev-Roberts detector, whose pairs are the champion and each challenger.

    For each challenger and each rate f of the calibrated rule, it keeps::

        F_t = (1 + min(f, 0.95 c_t / b_t) Z_t)^(1 / tau)
        M_t = (M_(t-1) + 1) F_t,          M_0 = 0
        C_t = max(C_(t-1), 1) F_t,        C_0 = 1

    M is the total wealth of bettors of whom one starts with 1 at every step, so a
    change is seen however long the champion did well before it. A challenger's
    statistic is the weighted mean of M over the rates.

    While the champion is no worse, M_t - t is a supermartingale, so a false alarm at a
    given level takes at least that many steps on average. For this the exponent must be
    known in advance, so each step uses the tau that was estimated one step earlier.

    Where the bets are tiny, M grows by 1 a step without any evidence. So an alarm also
    needs a weighted mean of 3 in C, the wealth of the richest of those bettors. That
    can only delay an alarm. The step at which that bettor began dates the change.
    """

    def __init__(self, n_challengers: int, dependence: bool) -> None:
        by_rate = n_challengers, len(RATES)
        self.scale = UsualStakeUnits(n_challengers)
        self.dependence = LocalDependence(n_challengers) if dependence else None
        #: That of Z held between -1 and 1, which serves while a pair is wild.
        self.wild_dependence = LocalDependence(n_challengers) if dependence else None
        #: The estimate of tau that the next step will use, (n_challengers,).
        self.tau = np.ones(n_challengers)
        #: M and C after the latest step, each (n_challengers, n_rates).
        self.wealth = np.zeros(by_rate)
        self.richest = np.ones(by_rate)
        #: Since the richest bettor began: the steps, their weight, and the champion's
        #: and the challenger's total score, (n_challengers, n_rates, 4).
        self.totals = np.zeros((*by_rate, 4))

    def advance(
        self, bets: Bets, weights: Array, overlap: int, level: float
    ) -> Alarm | None:
        """Take a chunk of steps, and stop at the first alarm, if there is any.

        A detector that has raised an alarm cannot go on; start a new one.

        Parameters
        ----------
        bets : Bets
            The bets against the champion, with a row for each challenger.
        weights : array of shape (n_steps,)
            The weights that the bets' scores have been multiplied by.
        overlap : int
            How many consecutive steps overlap. It is a lower limit on tau.
        level : float
            What the mean of the statistics must reach. The challenger with the largest
            is then the one whose evidence must suffice.
        """
        scaled = self.scale.advance(bets)
        exponent = 1 / np.maximum(self._advance_tau(bets, scaled), overlap)
        # (n_steps, n_challengers, n_rates) and (n_steps, n_challengers, 4)
        factors = ((1 + scaled.gains(RATES)) ** exponent).T
        terms = np.array(np.broadcast_arrays(1, weights, *bets.pair_scores)).T

        for step, factor in enumerate(factors):
            goes_on = self.richest[..., None] > 1
            self.totals = np.where(goes_on, self.totals, 0) + terms[step, :, None]
            self.richest = np.maximum(self.richest, 1) * factor
            self.wealth = (self.wealth + 1) * factor
            statistics = self.wealth @ WEIGHTS
            if statistics.sum() < level * len(statistics):
                continue
            strongest = int(statistics.argmax())
            if self.richest[strongest] @ WEIGHTS >= LEAST_EVIDENCE:
                statistic = float(statistics.mean())
                return Alarm(step, strongest, statistic, self._change(strongest))
        return None

    def _advance_tau(self, bets: Bets, scaled: ScaledBets) -> Array:
        """Return the tau that each step uses, (n_challengers, n_steps)."""
        if self.dependence is None or self.wild_dependence is None:
            return np.ones(scaled.Z.shape)
        # One wild difference would set the plain estimate for good.
        after_step = np.where(
            scaled.is_wild,
            self.wild_dependence.advance(np.clip(scaled.Z, -1, 1)),
            self.dependence.advance(bets.difference),
        )
        before_step = np.column_stack([self.tau, after_step[:, :-1]])
        self.tau = after_step[:, -1]
        return before_step

    def _change(self, challenger: int) -> Change:
        """Return the steps of the bettor who adds most to a challenger's evidence."""
        rate = (self.richest[challenger] * WEIGHTS).argmax()
        n_steps, weight, own_total, rival_total = self.totals[challenger, rate].tolist()
        return Change(int(n_steps), own_total / weight, rival_total / weight)
