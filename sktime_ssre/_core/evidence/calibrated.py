"""The calibrated rule: a mixture of bets, each sized by what is at stake."""

from __future__ import annotations

from typing import Any

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import (
    Bets,
    Growth,
    Rule,
    log_mixture,
    running_sum,
)
from sktime_ssre._core.evidence.dependence import Dependence
from sktime_ssre._core.evidence.scale import Scale

RATES = np.array([0.95, *(0.5**power for power in range(1, 9))])
WEIGHTS = np.array([0.3, 0.3, 0.2, 0.1, 0.05, 0.025, 0.0125, 0.00625, 0.00625])


class Calibrated(Rule):
    """The mixture over rates f of prod(1 + f Z), tempered for dependence."""

    uses_stakes = True

    def __init__(
        self, n_pairs: int, *, omega: Any, dependence: bool, root: int | None = None
    ) -> None:
        self.scale = Scale(n_pairs)
        self.dependence = Dependence(n_pairs) if dependence else None
        self.log_wealth = np.zeros((n_pairs, len(RATES)))
        self.tau = np.ones(n_pairs)

    def advance(self, bets: Bets, overlap: float) -> Array:
        """Return the log e-value of each pair after each step of the chunk."""
        units, _ = self.scale.units(bets)
        if self.dependence is None:
            tau = np.full(units.shape, float(overlap))
        else:
            tau = np.maximum(self.dependence.advance(bets.difference), overlap)
        self.tau = tau[:, -1].copy()

        gains = np.log1p(RATES[:, None, None] * units)
        log_wealth = running_sum(gains, self.log_wealth.T)
        self.log_wealth = log_wealth[..., -1].T.copy()
        return np.minimum(
            log_mixture(log_wealth, WEIGHTS), log_mixture(log_wealth / tau, WEIGHTS)
        )

    def stakes(self) -> Array:
        """Return each pair's largest stake so far."""
        return self.scale.level

    def growth(self) -> Growth:
        """Return the pace at which the evidence has grown."""
        return Growth(self.log_wealth / self.tau[:, None], WEIGHTS)
