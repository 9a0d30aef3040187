"""The nonzero root h of E exp(h D) = 1, which limits the paper's learning rate.

By the paper's Lemma 1, its rules keep their bound on the risk if omega is at most |h|.
The root has the opposite sign to the mean of D, and its units are those of 1 / D.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import log_sum
from sktime_ssre._core.evidence.dependence import Dependence

#: The 95% quantile of the standard normal distribution.
_NORMAL_95 = 1.645


def find_root(differences: Array) -> tuple[float, float]:
    """Solve mean(exp(h D)) = 1 for h, on a sample of score differences.

    Parameters
    ----------
    differences : ndarray of shape (n_steps,)
        The differences D, in time order.

    Returns
    -------
    root : float
        It is 0 at an exact tie, and infinite if the differences never change sign.
    standard_error : float
        That of the delta method, widened for autocorrelation.
    """
    largest = np.abs(differences).max(initial=0.0)
    if largest == 0:
        return 0.0, np.inf

    # Solve for x, which lies in [-1, 1] and whose mean is not positive. Its root is
    # then free of units and not negative.
    sign = -1.0 if differences.mean() > 0 else 1.0
    x = sign * differences / largest
    if x.max() <= 0:
        return sign * np.inf, np.inf

    h = 0.0
    if x.mean() < 0:
        # Here the largest term alone makes mean(exp(h x)) at least n, so h is smaller.
        upper_end = 2 * np.log(len(x)) / x.max()
        h = brentq(_secant_slope, 0.0, upper_end, args=(x,), maxiter=2000)
    return float(sign * h / largest), float(_standard_error(h, x) / largest)


def _secant_slope(h: float, x: Array) -> float:
    """Return log(mean(exp(h x))) / h, which rises with h from the mean of x.

    Dividing by h removes the trivial root at zero.
    """
    if h == 0:
        return float(x.mean())
    if h < 1:  # this form keeps its digits for a small h, and the next cannot overflow
        return float(np.log1p(np.expm1(h * x).mean()) / h)
    return float((log_sum(h * x, axis=0) - np.log(len(x))) / h)


def _standard_error(h: float, x: Array) -> float:
    """Return sd(exp(h x)) / (mean(x exp(h x)) sqrt(n / tau)), the error of a root h."""
    tau = Dependence(n_pairs=1).advance(x[None])[0, -1]
    n_independent = len(x) / tau
    if h < 1e-6:  # the formula tends to 0 / 0, so use its limit
        return 2 / (x.std() * np.sqrt(n_independent))
    exp_hx = np.exp(h * x)
    return exp_hx.std() / (np.mean(x * exp_hx) * np.sqrt(n_independent))


def safe_omega(pilot: Array) -> float:
    """Return a learning rate that a pilot sample of (n_steps,) differences supports.

    It is the lower 95% confidence limit of |h|. Where that is near zero, no rate is
    known to be valid, and half a standard error is used instead. The rate is capped so
    that a step as large as the pilot's largest multiplies the evidence by at most e.
    """
    return _rate_and_limit(pilot)[0]


def shows_valid_rate(pilot: Array) -> bool:
    """Tell whether the `safe_omega` of a pilot is within the lower limit of |h|."""
    rate, lower_limit = _rate_and_limit(pilot)
    return rate <= lower_limit


def _rate_and_limit(pilot: Array) -> tuple[float, float]:
    largest = np.abs(pilot).max(initial=0.0)
    if largest == 0:
        return 1.0, 0.0
    cap = 1 / largest
    root, standard_error = find_root(pilot)
    if np.isinf(root):
        return float(cap), np.inf
    lower_limit = abs(root) - _NORMAL_95 * standard_error
    supported_rate = max(lower_limit, standard_error / 2)
    return float(min(supported_rate, cap)), lower_limit
