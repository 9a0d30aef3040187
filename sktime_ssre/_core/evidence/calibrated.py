"""The calibrated rule: a mixture of bets, each sized by what is at stake."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import (
    Bets,
    Omega,
    Projection,
    Rule,
    log_mixture,
    running_sum,
)
from sktime_ssre._core.evidence.dependence import Dependence
from sktime_ssre._core.evidence.stake_units import StakeUnits

#: The rates f: the share of its wealth that each bettor loses when Z = -1.
RATES = np.array([0.95, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64, 1 / 128, 1 / 256])
#: The weight w of each rate in the mixture. They add up to 1.
WEIGHTS = np.array([0.3, 0.3, 0.2, 0.1, 0.05, 0.025, 0.0125, 0.00625, 0.00625])


class Calibrated(Rule):
    """A mixture of bets at fixed rates, tempered for dependence.

    A bettor who uses the rate f has the log wealth L(f) = sum_t log(1 + f Z_t). With
    the weights w of the rates, the e-value is::

        E = min(sum_f w exp(L(f)), sum_f w exp(L(f) / tau))

    Z_t is at least -1 and f is below 1, so a wealth stays positive. If the stakes are
    true bounds, forecasts do not overlap, and the first candidate's expected score is
    no worse than the second's, each wealth is a supermartingale, and so is the first
    sum. The second sum can only lower the e-value. Its tau is the larger of the
    overlap and the estimate of `Dependence`.
    """

    uses_stakes = True

    def __init__(
        self, n_pairs: int, *, omega: Omega, dependence: bool, root: int | None = None
    ) -> None:
        self.scale = StakeUnits(n_pairs)
        self.dependence = Dependence(n_pairs) if dependence else None
        #: L(f) after the latest step, (n_pairs, n_rates).
        self.log_wealth = np.zeros((n_pairs, len(RATES)))
        #: tau after the latest step, (n_pairs,).
        self.tau = np.ones(n_pairs)

    def advance(self, bets: Bets, overlap: float) -> Array:
        """Take a chunk of steps, and return log E after each, (n_pairs, n_steps)."""
        Z = self.scale.advance(bets).Z
        if self.dependence is None:
            tau = np.full(Z.shape, float(overlap))
        else:
            tau = np.maximum(self.dependence.advance(bets.difference), overlap)
        self.tau = tau[:, -1].copy()

        log_gains = np.log1p(RATES[:, None, None] * Z)  # (n_rates, n_pairs, n_steps)
        log_wealth = running_sum(log_gains, self.log_wealth.T)
        self.log_wealth = log_wealth[..., -1].T.copy()

        untempered = log_mixture(log_wealth, WEIGHTS)
        tempered = log_mixture(log_wealth / tau, WEIGHTS)
        return np.minimum(untempered, tempered)

    def typical_stakes(self) -> Array:
        """Return each pair's largest stake so far, (n_pairs,)."""
        return self.scale.largest_stake

    def projection(self) -> Projection:
        """Return a projection of the tempered mixture."""
        return Projection(
            exponents=self.log_wealth / self.tau[:, None], weights=WEIGHTS
        )
