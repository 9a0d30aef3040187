"""The root h of E exp(h D) = 1, which limits the paper's learning rate (Lemma 1)."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import log_sum
from sktime_ssre._core.evidence.dependence import Dependence


def find_root(differences: Array) -> tuple[float, float]:
    """Return the nonzero root of the sample equation and its standard error.

    The root is 0 at an exact tie and infinite where the differences have one sign.
    The standard error is the delta method's, widened for autocorrelation.
    """
    size = np.abs(differences).max(initial=0.0)
    if size == 0:
        return 0.0, np.inf
    sign = -1.0 if differences.mean() > 0 else 1.0
    x = sign * differences / size
    if x.max() <= 0:
        return sign * np.inf, np.inf
    n = len(x)
    tau = Dependence(1).advance(x[None])[0, -1]

    def secant(rate: float) -> float:
        """Return log(mean(exp(rate x))) / rate, which rises from the mean of x."""
        if rate == 0:
            return float(x.mean())
        if rate < 1:
            return float(np.log1p(np.expm1(rate * x).mean()) / rate)
        return float((log_sum(rate * x, axis=0) - np.log(n)) / rate)

    rate = 0.0
    if x.mean() < 0:
        rate = brentq(secant, 0.0, 2 * np.log(n) / x.max(), maxiter=2000)
    if rate < 1e-6:
        error = 2 / (x.std() * np.sqrt(n / tau))
    else:
        tilted = np.exp(rate * x)
        error = tilted.std() / (np.mean(x * tilted) * np.sqrt(n / tau))
    return float(sign * rate / size), float(error / size)


def safe_omega(pilot: Array) -> float:
    """Return a learning rate that a pilot sample supports.

    It is the lower 95% confidence limit of |h|. Where that is near zero no rate is
    known to be valid, and half a standard error serves. No step as large as the
    pilot's largest may multiply the evidence by more than e.
    """
    size = np.abs(pilot).max(initial=0.0)
    if size == 0:
        return 1.0
    root, error = find_root(pilot)
    supported = np.inf if np.isinf(root) else max(abs(root) - 1.645 * error, error / 2)
    return float(min(supported, 1 / size))
