"""Smooth scores of a linear forecast, summed through the data's weighted moments.

`moments` is the weighted sum of z z' for z = (regressors, outcome). The first
regressor is 1, so its first entry is the sum of the weights.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sktime_ssre._core.common import Array


def least_squares(rows: Array, weights: Array) -> Array:
    """Return the weighted least squares coefficients of (regressors, outcome) rows."""
    weighted = rows * np.sqrt(weights)[:, None]
    return np.linalg.lstsq(weighted[:, :-1], weighted[:, -1], rcond=None)[0]


class Expectile:
    """|level - 1{y < forecast}| (y - forecast)^2. At 1/2 it is squared error.

    An observation keeps the side of the forecast on which it arrived.
    """

    def __init__(self, level: float) -> None:
        self.level = level

    def optimum(self, rows: Array, weights: Array) -> Array:
        """Return the parameters that minimise the weighted score."""
        theta = least_squares(rows, weights)
        for _ in range(100):  # Newton's method, which here is reweighted least squares
            side = self.weight(theta, rows)
            theta = least_squares(rows, weights * side)
            if np.array_equal(side, self.weight(theta, rows)):
                break
        return theta

    def weight(self, theta: Array, rows: Array) -> Any:
        """Return the factor with which observations enter the moments."""
        below = rows[..., -1] < rows[..., :-1] @ theta
        return np.where(below, 1 - self.level, self.level)

    def derivatives(self, theta: Array, moments: Array) -> tuple[Array, Array]:
        """Return the gradient and Hessian of the summed score."""
        hessian = 2 * moments[:-1, :-1]
        return hessian @ theta - 2 * moments[:-1, -1], hessian

    def improves(self, theta: Array, step: Array, moments: Array) -> bool:
        """Tell whether a step lowers the summed score; for a quadratic it must."""
        return True


class GaussianLogScore:
    """log(sigma) + (y - forecast)^2 / (2 sigma^2); the last parameter is log(sigma)."""

    #: A perfect fit has no optimum, so its residual variance counts as this.
    least_variance = 1e-14

    def optimum(self, rows: Array, weights: Array) -> Array:
        """Return the parameters that minimise the weighted score."""
        slopes = least_squares(rows, weights)
        variance = np.average((rows @ np.r_[-slopes, 1]) ** 2, weights=weights)
        return np.r_[slopes, np.log(max(variance, self.least_variance)) / 2]

    def weight(self, theta: Array, rows: Array) -> Any:
        """Return the factor with which observations enter the moments."""
        return np.ones(rows.shape[:-1])

    def derivatives(self, theta: Array, moments: Array) -> tuple[Array, Array]:
        """Return the gradient and Hessian of the summed score."""
        precision, misfit = np.exp(-2 * theta[-1]), self._misfit(theta, moments)
        pull = precision * moments[:-1] @ np.r_[-theta[:-1], 1]
        hessian = precision * moments
        hessian[-1, :-1] = hessian[:-1, -1] = 2 * pull
        hessian[-1, -1] = 2 * misfit
        return np.r_[-pull, moments[0, 0] - misfit], hessian

    def improves(self, theta: Array, step: Array, moments: Array) -> bool:
        """Tell whether a step lowers the summed score."""
        if abs(step[-1]) > 10:
            return False
        gain = self._misfit(theta, moments) - self._misfit(theta + step, moments)
        return bool(moments[0, 0] * step[-1] <= gain / 2)

    def _misfit(self, theta: Array, moments: Array) -> float:
        """Return the weighted sum of squared standardised residuals."""
        residual = np.r_[-theta[:-1], 1]
        squares = max(
            residual @ moments @ residual, self.least_variance * moments[0, 0]
        )
        return squares * np.exp(-2 * theta[-1])
