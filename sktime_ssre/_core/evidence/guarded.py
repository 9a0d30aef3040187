"""The guarded rule, which is the default.

Its e-value is the smallest of three terms: the wealth W of a bet, a guard G against
autocorrelated luck, and a limit on the pace. The bet gives the bound on the risk. The
other two can only lower the e-value, so whatever the bet proves still holds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import (
    HUGE,
    Bets,
    Omega,
    PairState,
    Projection,
    Rule,
    cap_on_difference,
    lagged,
    log_mixture,
    running_max,
    running_sum,
)
from sktime_ssre._core.evidence.stake_units import UsualStakeUnits

#: The rates f of the bets, and the weight w of each in the mixture.
RATES = np.array([8, 4, 2, 1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 64])
WEIGHTS = np.array([0.15, 0.15, 0.2, 0.2, 0.15, 0.08, 0.04, 0.02, 0.01])

#: The autocorrelations r that the guard considers for the noise in D.
CORRELATIONS = np.array([0, 0.3, 0.55, 0.75, 0.87, 0.94])
#: The constant by which the guard multiplies its Bayes factor.
ODDS = 3.5
#: The most that a large lead adds to log G for each step.
LARGE_LEAD = 0.2
#: The most that the log e-value may be for each independent step.
PACE = 0.8


class Guarded(Rule):
    """The wealth of a mixture of bets, capped by a `Guard`.

    With the rates f and their weights w, the wealth is::

        W = sum_f w prod_t (1 + min(f, 0.95 c_t / b_t) Z_t)

    Z_t is at least -b_t / c_t, so the cap on the rate keeps every factor at 0.05 or
    more. That allows rates above 1 at the steps whose stake is small beside the
    largest. If the stakes are true bounds, forecasts do not overlap, and the first
    candidate's expected score is no worse at each step, W is a supermartingale.

    One wild forecast would silence both the bet and the guard. So while a pair is wild,
    c_t is that of `UsualStakeUnits`, and the guard is the larger of its own value and
    that of the capped differences.
    """

    uses_stakes = True
    by_target_time = True

    def __init__(
        self, n_pairs: int, *, omega: Omega, dependence: bool, root: int | None = None
    ) -> None:
        self.scale = UsualStakeUnits(n_pairs)
        self.guard = Guard(n_pairs, dependence, root)
        self.capped_guard = Guard(n_pairs, dependence, root)
        #: The largest and the smallest score of each pair's second, each (n_pairs,).
        self.rival_largest = np.zeros(n_pairs)
        self.rival_smallest = np.zeros(n_pairs)
        #: The log of each rate's product after the latest step, (n_pairs, n_rates).
        self.log_wealth = np.zeros((n_pairs, len(RATES)))
        #: The number of steps that came with a stake, warm-up ones included.
        self.n_staked_steps = 0
        #: The sum of those steps' stakes, (n_pairs,).
        self.stake_total = np.zeros(n_pairs)

    def advance(self, bets: Bets, overlap: float) -> Array:
        """Take a chunk of steps, and return the log e-values, (n_pairs, n_steps)."""
        scaled = self.scale.advance(bets)
        # (n_rates, n_pairs, n_steps)
        log_wealth = running_sum(np.log1p(scaled.gains(RATES)), self.log_wealth.T)
        self.log_wealth = log_wealth[..., -1].T.copy()

        if bets.stake is not None:
            self.n_staked_steps += bets.stake.shape[1]
            stakes = np.minimum(bets.stake, HUGE)
            self.stake_total = self.stake_total + stakes.sum(axis=1)

        log_limit = self.guard.log_limit(self.guard.advance(bets, overlap))
        capped_sums = self.capped_guard.advance(self._advance_cap(bets), overlap)
        if scaled.is_wild.any():
            if_wild = np.maximum(log_limit, self.capped_guard.log_limit(capped_sums))
            log_limit = np.where(scaled.is_wild, if_wild, log_limit)
        return np.minimum(log_mixture(log_wealth, WEIGHTS), log_limit)

    def typical_stakes(self) -> Array:
        """Return each pair's mean stake, or its scale c if only scores are known."""
        if self.n_staked_steps == 0:
            return self.scale.largest_stake
        return self.stake_total / self.n_staked_steps

    def projection(self) -> Projection:
        """Return a projection of the wealth, capped by each pair's guard."""
        both = self.guard.joined([self.capped_guard])
        is_wild = self.scale.is_wild
        guard = both.select_pairs(np.arange(len(is_wild)) + len(is_wild) * is_wild)
        return Projection(self.log_wealth, WEIGHTS, limit=guard)

    def _advance_cap(self, bets: Bets) -> Bets:
        """Return the bets with each D capped, by the rival's scores up to its step."""
        own, rival = np.minimum(bets.pair_scores, HUGE)
        largest = running_max(rival, self.rival_largest)
        smallest = -running_max(-rival, -self.rival_smallest)
        self.rival_largest = largest[:, -1].copy()
        self.rival_smallest = smallest[:, -1].copy()
        cap = cap_on_difference(largest, smallest)
        return bets._replace(
            difference=np.minimum(bets.difference, cap),
            pair_scores=np.stack([np.minimum(own, rival + cap), rival]),
        )


class GuardSums(NamedTuple):
    """What a guard has added up, after each of some steps."""

    #: n, (n_steps,).
    n: Array
    #: The sums of `Guard._terms`, (6, n_pairs, n_steps).
    sums: Array
    #: D_n, (n_pairs, n_steps).
    last: Array


class Guard(PairState):
    """The limit min(G, exp(0.8 n / H)) on the guarded rule's e-value.

    Here n is the number of steps with a bet, and H is the overlap. The second term is
    the pace. G asks whether autocorrelated luck could explain the lead: it is the odds
    of `_log_odds_of_a_mean`, and at most 1 while the sum of D is not positive. It is
    then multiplied by the bonus of `_log_large_lead_bonus`.

    Parameters
    ----------
    n_pairs : int
        The number of ordered pairs of candidates.
    dependence : bool
        Whether to use G. Without it, the pace is the only limit.
    root : int or None
        The root that brings a mean score to the units of y. None gives no bonus.
    """

    def __init__(self, n_pairs: int, dependence: bool, root: int | None) -> None:
        self.dependence = dependence
        self.root = root
        #: n, the number of steps with a bet.
        self.n_bets = 0
        #: H, as it was given with the latest chunk.
        self.overlap = 1.0
        #: The first difference D_1 and the latest one D_n, each (n_pairs,).
        self.first_difference = np.zeros(n_pairs)
        self.last_difference = np.zeros(n_pairs)
        #: The sums of the six terms that `_terms` lists, (n_pairs, 6).
        self.sums = np.zeros((n_pairs, 6))

    def advance(self, bets: Bets, overlap: float) -> GuardSums:
        """Take a chunk of steps, and return the sums after each.

        A warm-up step adds nothing, and repeats the sums of the step before it.
        """
        if bets.warm_up is None:
            has_bet = np.ones(bets.difference.shape[1], dtype=bool)
        else:
            has_bet = ~bets.warm_up
        D = np.clip(bets.difference[:, has_bet], -HUGE, HUGE)
        pair_scores = bets.pair_scores[..., has_bet]
        if self.n_bets == 0 and D.size:
            self.first_difference = D[:, 0].copy()

        # Along the last axis of these three arrays, place 0 is the state before the
        # chunk, and place i is the state after its i-th bet.
        terms = self._terms(D, pair_scores)
        sums = np.concatenate([self.sums.T[..., None], terms], axis=-1).cumsum(axis=-1)
        last = np.column_stack([self.last_difference, D])
        counts = self.n_bets + np.arange(last.shape[1])

        self.n_bets = int(counts[-1])
        self.overlap = overlap
        self.sums = sums[..., -1].T.copy()
        self.last_difference = last[:, -1].copy()

        places = np.cumsum(has_bet)
        return GuardSums(counts[places], sums[..., places], last[:, places])

    def after(self, factor: float) -> Array:
        """Return the log limits, (n_pairs,), if n and all sums grew by `factor`."""
        projected = GuardSums(
            n=np.array([factor * self.n_bets]),
            sums=factor * self.sums.T[..., None],
            last=self.last_difference[:, None],
        )
        return self.log_limit(projected)[:, 0]

    def _terms(self, D: Array, pair_scores: Array) -> list[Array]:
        """Return what each bet adds to the six sums; each is (n_pairs, n_bets)."""
        capped_scores = np.minimum(pair_scores, HUGE)
        return [
            D,
            D**2,
            D * lagged(D, self.last_difference),
            capped_scores[0],  # the first candidate's score
            capped_scores[1],  # the second candidate's score
            (pair_scores < 0).sum(axis=0),  # how many of those two are negative
        ]

    def log_limit(self, after_steps: GuardSums) -> Array:
        """Return the log of the limit after some steps, (n_pairs, n_steps)."""
        n, sums, _ = after_steps
        total, _, _, first_total, second_total, n_negative = sums
        H = self.overlap
        log_pace = np.broadcast_to(PACE * n / H, total.shape)
        if not self.dependence:
            return log_pace

        with np.errstate(all="ignore"):
            log_G = _log_odds_of_a_mean(after_steps, self.first_difference[:, None], H)
            # The odds are undefined before the first bet, and while every D is zero.
            log_G = np.where(np.isfinite(log_G), log_G, 0)
            # They speak for a mean of either sign, but only a positive one is evidence.
            log_G = np.where(total > 0, log_G, np.minimum(log_G, 0))
            if self.root is not None:
                error_ratio = (first_total / second_total) ** (1 / self.root)
                log_G += _log_large_lead_bonus(error_ratio, n_negative, n, H)
        return np.minimum(log_G, log_pace)


def _log_large_lead_bonus(
    error_ratio: Array, n_negative: Array, n: Array, H: float
) -> Array:
    """Return 0.2 n / sqrt(H) * clip(log(R / 2), 0, 1), as (n_pairs, n_steps).

    R is `error_ratio`, the size of the first candidate's errors over the second's. An
    error more than twice the rival's is rarely luck, so the guard gives way sooner. The
    ratio means nothing once a score has been negative, and the bonus is then zero.
    """
    excess = np.where(n_negative > 0, 0, np.fmax(np.log(error_ratio / 2), 0))
    return LARGE_LEAD * n / np.sqrt(H) * np.minimum(excess, 1)


def _log_odds_of_a_mean(after_steps: GuardSums, first: Array, H: float) -> Array:
    """Return the log odds of "D has a mean" against "D is zero-mean AR(1) noise".

    For a correlation r, let k^2 = 1 - r^2. Then e_1 = D_1 and e_t = (D_t - r D_(t-1))
    / k are white noise, into which a mean of D enters through the regressor x_1 = 1 and
    x_t = (1 - r) / k. Integrating out the mean and the variance leaves::

        A = sum(e^2) + mean(D^2),    B = sum(e x),    C = 1 + sum(x^2)

        likelihood of noise  = k^(1 - n) A^(-n/2)
        likelihood of a mean = k^(1 - n) (A - B^2 / C)^(-n/2) / sqrt(C)

    Each likelihood is summed over `CORRELATIONS`, with the prior weight
    min(1, (1 + r) / ((1 - r) H)). That discounts the correlations that are too weak to
    account for the overlap. The odds are 3.5 times the ratio of the two sums.

    Parameters
    ----------
    after_steps : GuardSums
        The number of differences so far, n; the sums of D_t, of D_t^2 and of
        D_t D_(t-1), each (n_pairs, n_steps); and D_n.
    first : ndarray of shape (n_pairs, 1)
        D_1.
    H : float
        The overlap.

    Returns
    -------
    ndarray of shape (n_pairs, n_steps)
        The log odds.
    """
    n, sums, last = after_steps
    total, squares, lag_products = sums[:3]
    r = CORRELATIONS[:, None, None]
    k_squared = 1 - r**2
    # The sum of (D_t - r D_(t-1))^2 from t = 2, expanded into the running sums.
    innovation_squares = (
        squares - first**2 - 2 * r * lag_products + r**2 * (squares - last**2)
    )
    A = first**2 + innovation_squares / k_squared + squares / n
    B = first + (total - first - r * (total - last)) * (1 - r) / k_squared
    C = 2 + (n - 1) * (1 - r) ** 2 / k_squared

    # Dividing A by sum(D^2) frees both likelihoods of units, and cancels in the ratio.
    log_if_noise = -(n - 1) / 2 * np.log(k_squared) - n / 2 * np.log(A / squares)
    log_if_mean = log_if_noise - n / 2 * np.log1p(-(B**2) / (C * A)) - np.log(C) / 2
    prior = np.minimum(1, (1 + r) / ((1 - r) * H)).ravel()
    return (
        np.log(ODDS)
        + log_mixture(log_if_mean, prior)
        - log_mixture(log_if_noise, prior)
    )
