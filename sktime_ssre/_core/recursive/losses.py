"""The scores that the Newton recursion can minimise, with their derivatives.

The forecast of an outcome y is x'b, for regressors x and coefficients b. The arguments
have the same meaning throughout:

- `rows` is (n_rows, n_regressors + 1), and each row is z = (x, y).
- `weights` is (n_rows,).
- `theta` holds the parameters: b and, for the log score, log(sigma) after it.
- `moments` is the weighted sum of z z', a square of side n_regressors + 1. It is all
  that the summed score needs of the data. The first regressor is 1, so `moments[0, 0]`
  is the sum of the weights.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from sktime_ssre._core.common import Array

_MAX_REWEIGHTINGS = 100
#: A step that would change log(sigma) by more than this is refused untried.
_MAX_LOG_SIGMA_STEP = 10


class Expectile:
    """The score |level - 1{y < x'b}| (y - x'b)^2; at level 1/2, half the squared error.

    In the recursion, an observation keeps the weight of the side of the forecast on
    which it fell when it arrived. That makes the summed score a quadratic in b.
    """

    def __init__(self, level: float) -> None:
        self.level = level

    def optimum(self, rows: Array, weights: Array) -> Array:
        """Return the theta that minimises the weighted score.

        Newton's method is reweighted least squares here. It has converged once no
        observation changes its side of the forecast.
        """
        theta = _least_squares(rows, weights)
        for _ in range(_MAX_REWEIGHTINGS):
            side_weights = self.row_weights(theta, rows)
            theta = _least_squares(rows, weights * side_weights)
            if np.array_equal(side_weights, self.row_weights(theta, rows)):
                break
        return theta

    def row_weights(self, theta: Array, rows: Array) -> Array:
        """Return |level - 1{y < x'b}|, with which one or many rows enter `moments`."""
        is_below_forecast = rows[..., -1] < rows[..., :-1] @ theta
        return np.where(is_below_forecast, 1 - self.level, self.level)

    def derivatives(self, theta: Array, moments: Array) -> tuple[Array, Array]:
        """Return the gradient 2 sum(x x'b - x y) and the Hessian 2 sum(x x')."""
        hessian = 2 * moments[:-1, :-1]
        gradient = hessian @ theta - 2 * moments[:-1, -1]
        return gradient, hessian

    def improves(self, theta: Array, change: Array, moments: Array) -> bool:
        """Return True, because a Newton step never raises a convex quadratic."""
        return True


class GaussianLogScore:
    """The score log(sigma) + e^2 / (2 sigma^2), where e = y - x'b is the residual."""

    #: A perfect fit has no optimum, so its residual variance counts as this.
    least_variance = 1e-14

    def optimum(self, rows: Array, weights: Array) -> Array:
        """Return the theta that minimises the weighted score."""
        b = _least_squares(rows, weights)
        residuals = rows @ _residual_map(b)
        variance = np.average(residuals**2, weights=weights)
        log_sigma = np.log(max(variance, self.least_variance)) / 2
        return np.append(b, log_sigma)

    def row_weights(self, theta: Array, rows: Array) -> Array:
        """Return ones, because every row enters `moments` with the same weight."""
        return np.ones(rows.shape[:-1])

    def derivatives(self, theta: Array, moments: Array) -> tuple[Array, Array]:
        """Return the gradient and the Hessian of the summed score.

        With W the sum of the weights, u = sum(x e) / sigma^2 and
        m = sum(e^2) / sigma^2, they are::

            gradient = (-u, W - m)        Hessian = | sum(x x') / sigma^2   2 u |
                                                    | 2 u'                  2 m |
        """
        precision = np.exp(-2 * theta[-1])
        u = precision * moments[:-1] @ _residual_map(theta[:-1])
        m = self._misfit(theta, moments)
        W = moments[0, 0]

        hessian = precision * moments
        hessian[-1, :-1] = 2 * u
        hessian[:-1, -1] = 2 * u
        hessian[-1, -1] = 2 * m
        return np.append(-u, W - m), hessian

    def improves(self, theta: Array, change: Array, moments: Array) -> bool:
        """Tell whether the summed score W log(sigma) + m / 2 would not rise."""
        log_sigma_change = change[-1]
        if abs(log_sigma_change) > _MAX_LOG_SIGMA_STEP:
            return False
        misfit_before = self._misfit(theta, moments)
        misfit_after = self._misfit(theta + change, moments)
        W = moments[0, 0]
        return bool(W * log_sigma_change <= (misfit_before - misfit_after) / 2)

    def _misfit(self, theta: Array, moments: Array) -> float:
        """Return m, the weighted sum of e^2 / sigma^2."""
        residual_map = _residual_map(theta[:-1])
        sum_of_squares = residual_map @ moments @ residual_map
        sum_of_squares = max(sum_of_squares, self.least_variance * moments[0, 0])
        return sum_of_squares * np.exp(-2 * theta[-1])


Loss: TypeAlias = Expectile | GaussianLogScore


def _least_squares(rows: Array, weights: Array) -> Array:
    """Return the coefficients b of weighted least squares, (n_regressors,)."""
    weighted = rows * np.sqrt(weights)[:, None]
    return np.linalg.lstsq(weighted[:, :-1], weighted[:, -1], rcond=None)[0]


def _residual_map(b: Array) -> Array:
    """Return (-b, 1), whose product with a row (x, y) is the residual y - x'b."""
    return np.append(-b, 1)
