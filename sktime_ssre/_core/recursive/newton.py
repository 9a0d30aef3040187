"""The recursion that takes one damped Newton step for each new observation."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.recursive.losses import Loss

#: A curvature below this share of the largest counts as zero.
_FLAT = 1e-13
#: The values of the damping rho, in the order in which they are tried.
_DAMPINGS = (0.0, *np.geomspace(1e-3, 1e6, 19))


@dataclass(eq=False)
class NewtonRecursion:
    """Minimises a discounted or rolling sum of scores, at a constant cost for each row.

    After each row, theta changes by -(H + rho I)^-1 g. Here g and H are the gradient
    and the Hessian of the sum at the old theta, in units that give H a diagonal of
    ones. The damping rho is 0 unless H has a negative eigenvalue or the change would
    raise the sum.

    The paper's recursion uses only the new row's gradient, because the old rows add
    nothing to g at their optimum. Keeping them stops errors from piling up when theta
    is not quite there, as after a damped step.

    The module `losses` describes the rows, `theta` and `moments`.
    """

    loss: Loss
    #: The factor by which a row's weight shrinks with each later row.
    discount: float
    #: The number of latest rows in the sum. None keeps them all.
    window: int | None
    theta: Array
    moments: Array
    #: The rows in the window, oldest first, each with the weight at which it entered
    #: `moments`, so that it can be taken out again. Empty if there is no window.
    held: deque[tuple[Array, Array | float]]

    @classmethod
    def at_optimum(
        cls, loss: Loss, rows: Array, discount: float, window: int | None
    ) -> NewtonRecursion:
        """Start from the best theta for (n_rows, n_regressors + 1) rows."""
        if window is not None:
            rows = rows[-window:]
        ages = np.arange(len(rows))[::-1]
        age_weights = discount**ages
        theta = loss.optimum(rows, age_weights)
        row_weights = loss.row_weights(theta, rows)
        return cls(
            loss=loss,
            discount=discount,
            window=window,
            theta=theta,
            moments=(rows.T * age_weights * row_weights) @ rows,
            held=deque(zip(rows, row_weights, strict=True)) if window else deque(),
        )

    def update(self, row: Array) -> None:
        """Learn from one row of shape (n_regressors + 1,)."""
        self._add_to_moments(row)
        self._take_newton_step()

    def _add_to_moments(self, row: Array) -> None:
        """Add a row to the moments, and take out the one that leaves the window."""
        weight = self.loss.row_weights(self.theta, row)
        self.moments = self.discount * self.moments + weight * np.outer(row, row)
        if self.window is None:
            return
        self.held.append((row, weight))
        if len(self.held) > self.window:
            old_row, entry_weight = self.held.popleft()
            weight_now = self.discount**self.window * entry_weight
            self.moments -= weight_now * np.outer(old_row, old_row)

    def _take_newton_step(self) -> None:
        """Move theta with the least damping that works; if none does, leave it."""
        gradient, hessian = self.loss.derivatives(self.theta, self.moments)
        units = self._parameter_units(hessian)
        # Along the eigenvectors of H, solving for any damping is a division.
        curvatures, directions = np.linalg.eigh(hessian / np.outer(units, units))
        slopes = directions.T @ (gradient / units)
        negligible = _FLAT * curvatures[-1]  # the curvatures are in ascending order

        for damping in _DAMPINGS:
            damped = curvatures + damping
            if damped[0] < -1e3 * negligible:  # negative by more than rounding
                continue
            # Theta stays put along a flat direction, as with collinear regressors.
            distances = np.divide(
                slopes, damped, out=0 * slopes, where=damped > negligible
            )
            change = (-directions @ distances) / units
            if self.loss.improves(self.theta, change, self.moments):
                self.theta = self.theta + change
                return

    def _parameter_units(self, hessian: Array) -> Array:
        """Return the square roots of the Hessian's diagonal, (n_parameters,).

        A regressor that is zero in all the rows says nothing about its coefficient. Its
        unit is infinite, which leaves that coefficient unchanged.
        """
        regressor_squares = np.diag(self.moments)[:-1]
        is_informed = np.ones(len(hessian), dtype=bool)  # log(sigma) always is
        is_informed[: len(regressor_squares)] = (
            regressor_squares > _FLAT * self.moments[0, 0]
        )
        return np.sqrt(np.where(is_informed, np.diag(hessian), np.inf))
