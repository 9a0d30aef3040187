"""One Newton step per observation."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.recursive.losses import Expectile, GaussianLogScore

#: Curvature below this share of the largest counts as none.
_FLAT = 1e-13
_DAMPINGS = (0.0, *np.geomspace(1e-3, 1e6, 19))


@dataclass(eq=False)
class NewtonRecursion:
    """Minimises a discounted or rolling sum of scores, at constant cost per step.

    The step is -(H + rho I)^-1 g, for the gradient g and Hessian H of the sum at the
    last parameters, in units that give H a diagonal of ones. rho is 0 unless H is not
    positive definite or the step would raise the sum. At an optimum the old terms add
    nothing to g, which is the paper's recursion; keeping them stops errors piling up.
    """

    loss: Expectile | GaussianLogScore
    discount: float
    window: int | None
    theta: Array
    moments: Array
    #: In a rolling window, each observation with the weight it entered at.
    held: deque[tuple[Array, float]]

    @classmethod
    def at_optimum(
        cls,
        loss: Expectile | GaussianLogScore,
        rows: Array,
        discount: float,
        window: int | None,
    ) -> NewtonRecursion:
        """Start from the best parameters for (regressors, outcome) rows."""
        rows = rows if window is None else rows[-window:]
        ages = discount ** np.arange(len(rows))[::-1]
        theta = loss.optimum(rows, ages)
        weights = loss.weight(theta, rows)
        held = deque(zip(rows, weights, strict=True) if window else ())
        return cls(
            loss, discount, window, theta, (rows.T * ages * weights) @ rows, held
        )

    def step(self, row: Array) -> None:
        """Take one (regressors, outcome) observation."""
        weight = self.loss.weight(self.theta, row)
        self.moments = self.discount * self.moments + weight * np.outer(row, row)
        if self.window is not None:
            self.held.append((row, weight))
            if len(self.held) > self.window:
                row, weight = self.held.popleft()
                self.moments -= self.discount**self.window * weight * np.outer(row, row)

        gradient, hessian = self.loss.derivatives(self.theta, self.moments)
        diagonal = np.diag(hessian)
        used = np.r_[np.diag(self.moments)[:-1] > _FLAT * self.moments[0, 0], True]
        units = np.sqrt(np.where(used[: len(diagonal)], diagonal, np.inf))
        curvatures, axes = np.linalg.eigh(hessian / np.outer(units, units))
        flat, pull = _FLAT * curvatures[-1], axes.T @ (gradient / units)
        for damping in _DAMPINGS:
            damped = curvatures + damping
            if damped[0] < -1e3 * flat:
                continue
            step = -axes @ np.divide(pull, damped, out=0 * pull, where=damped > flat)
            if self.loss.improves(self.theta, step / units, self.moments):
                self.theta = self.theta + step / units
                return
