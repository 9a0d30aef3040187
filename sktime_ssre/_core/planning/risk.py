"""Boundaries, risks and window lengths in closed form (sections 3.3 and 3.4)."""

from __future__ import annotations

import math

from sktime_ssre._core.common import check_share, is_number
from sktime_ssre._core.decision.options.groups import DecisionOptions


def boundaries(
    beta: float | tuple[float, float] = 0.1, h: float = 1.0
) -> tuple[float, float]:
    """Return the boundaries that give chosen risks (Proposition 2).

    Parameters
    ----------
    beta : float or pair of float, default=0.1
        The risks of wrongly selecting Q and of wrongly selecting P.
    h : float, default=1.0
        The root from `estimate_h`, for boundaries on ``exp(Delta_n)``; its sign is
        ignored. The default gives the boundaries of an e-value. Overshoot is ignored.

    Returns
    -------
    k_l, k_u : float
        Q is selected at or below the first, and P at or above the second.

    See Also
    --------
    risks : The inverse.

    Notes
    -----
    For risks ``(q, p)``, the boundaries are ``k_l = (q / (1 - p)) ** (1 / |h|)`` and
    ``k_u = ((1 - q) / p) ** (1 / |h|)``.

    References
    ----------
    - Frazier, D. T. and Poskitt, D. S. Sequential scoring rule evaluation for forecast
      method selection.

    Examples
    --------
    >>> from sktime_ssre.planning import boundaries
    >>> [round(k, 4) for k in boundaries(0.1)]
    [0.1111, 9.0]
    """
    against_q, against_p = DecisionOptions.from_keywords({"beta": beta}).boundaries(2)
    power = 1 / _magnitude(h)
    return float(against_p**-power), float(against_q**power)


def risks(k_l: float, k_u: float, h: float = 1.0) -> tuple[float, float]:
    """Return the risks of given boundaries, by the paper's error-rate equation.

    This is the inverse of `boundaries`. Like Wald's, the equation ignores overshoot and
    truncation.

    Parameters
    ----------
    k_l : float
        The lower boundary, between 0 and 1.
    k_u : float
        The upper boundary, above 1.
    h : float, default=1.0
        The root from `estimate_h`, for boundaries on ``exp(Delta_n)``; its sign is
        ignored. The default is for the boundaries of an e-value.

    Returns
    -------
    beta_q, beta_p : float
        The risks of wrongly selecting Q and of wrongly selecting P.

    Examples
    --------
    >>> from sktime_ssre.planning import risks
    >>> [round(beta, 4) for beta in risks(1 / 9, 9)]
    [0.1, 0.1]
    """
    if not (is_number(k_l) and is_number(k_u) and 0 < k_l < 1 < k_u):
        raise ValueError(f"Boundaries need 0 < k_l < 1 < k_u; got {k_l!r} and {k_u!r}.")
    low, inverse_high = k_l ** _magnitude(h), k_u ** -_magnitude(h)
    span = 1 - low * inverse_high
    return low * (1 - inverse_high) / span, inverse_high * (1 - low) / span


def markov_window(expected_steps: float, probability: float = 0.9) -> int:
    """Return a test window that is long enough, by Markov's inequality (section 3.4).

    The bound is safe but loose; `plan_stopping` gives the whole distribution.

    Parameters
    ----------
    expected_steps : float
        The expected stopping time.
    probability : float, default=0.9
        The least chance of a decision within the window.

    Returns
    -------
    int
        ``expected_steps / (1 - probability)``, rounded up.

    Raises
    ------
    ValueError
        If `expected_steps` is not positive, or `probability` is not between 0 and 1.

    Examples
    --------
    >>> from sktime_ssre.planning import markov_window
    >>> markov_window(30, probability=0.9)
    300
    """
    check_share("probability", probability)
    if not (is_number(expected_steps) and 0 < expected_steps < math.inf):
        raise ValueError(f"expected_steps must be positive; got {expected_steps!r}.")
    return math.ceil(round(expected_steps / (1 - probability), 9))


def _magnitude(h: float) -> float:
    if not (is_number(h) and 0 < abs(h) < math.inf):
        raise ValueError(f"h must be finite and not 0, as it is at a tie; got {h!r}.")
    return abs(h)
