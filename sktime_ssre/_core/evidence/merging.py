"""How e-values and p-values are merged, and adjusted for multiple testing.

A family of m p-values lies along the last axis.
"""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import log_sum


def drop_levels(beta_q: float, beta_p: float) -> tuple[float, float]:
    """Return the e-values at which the candidates Q and P are dropped.

    These are the boundaries of the paper's Proposition 2, for its two error rates.
    """
    return (1 - beta_q) / beta_p, (1 - beta_p) / beta_q


def mean_over_rivals(pair_log_e: Array, frozen: Array, n_candidates: int) -> Array:
    """Return the evidence against each racing candidate: its mean over all rivals.

    A mean of e-values is an e-value, however they depend on each other.

    Parameters
    ----------
    pair_log_e : ndarray of shape (n_racing, n_racing - 1, n_steps)
        The log e-value against each racing candidate, from each racing rival.
    frozen : ndarray of shape (n_racing,)
        The log of the sum of its last e-values from the rivals that have left.
    n_candidates : int
        The number of candidates that entered the race.

    Returns
    -------
    ndarray of shape (n_racing, n_steps)
        The log of the mean e-value.
    """
    _, n_racing_rivals, n_steps = pair_log_e.shape
    if n_candidates == 1:
        return np.zeros((1, n_steps))
    if n_racing_rivals == 0:
        log_total = np.repeat(frozen[:, None], n_steps, axis=1)
    elif n_candidates == 2:
        return pair_log_e[:, 0]
    else:
        log_total = np.logaddexp(log_sum(pair_log_e, axis=1), frozen[:, None])
    return log_total - np.log(n_candidates - 1)


def closure(log_e: Array) -> Array:
    """Lower the e-values so that they protect all the best candidates at once.

    A candidate's adjusted e-value is the smallest mean over the subsets of candidates
    that include it. This is the adjustment of Arnold, Gavrilopoulos, Schulz and Ziegel,
    "Sequential Model Confidence Sets".

    The best subset of a given size joins the candidate to the smallest e-values. One
    that is not below the candidate's own cannot lower the mean, so only those below it
    are tried. This also keeps the candidate from being counted twice.

    Parameters
    ----------
    log_e : ndarray of shape (n_candidates, ...)
        The log e-value against each candidate.

    Returns
    -------
    ndarray of the same shape
        The adjusted log e-values.
    """
    ascending = np.sort(log_e, axis=0)
    log_sums = np.logaddexp.accumulate(ascending, axis=0)
    adjusted = log_e.copy()
    for n_others in range(1, len(log_e)):
        log_mean = np.logaddexp(log_e, log_sums[n_others - 1]) - np.log(n_others + 1)
        others_are_smaller = ascending[n_others - 1] < log_e
        np.minimum(adjusted, log_mean, out=adjusted, where=others_are_smaller)
    return adjusted


def q_values(log_e: Array) -> Array:
    """Return the lowest false discovery rate at which e-BH rejects each hypothesis.

    Wang and Ramdas's e-BH procedure rejects the r largest of m e-values, for the
    largest r at which the r-th is at least m / (rate * r). Both `log_e` and the result
    have the shape (m,).
    """
    m = len(log_e)
    descending = np.argsort(-log_e, kind="stable")
    r = np.arange(1, m + 1)
    log_rate_to_pass = np.log(m / r) - log_e[descending]
    # A hypothesis is also rejected whenever one with a smaller e-value passes.
    log_rate_to_reject = np.minimum.accumulate(log_rate_to_pass[::-1])[::-1]
    rates = np.empty(m)
    rates[descending] = np.exp(np.minimum(log_rate_to_reject, 0))
    return rates


def simes(p_values: Array) -> Array:
    """Return Simes's p-value for all the hypotheses at once: min(m * p_(r) / r)."""
    m = p_values.shape[-1]
    ranks = np.arange(1, m + 1)
    return (np.sort(p_values) * m / ranks).min(axis=-1, initial=1.0)


def holm(p_values: Array) -> Array:
    """Return Holm's p-values, which bound the chance of any false rejection."""
    m = p_values.shape[-1]
    order = np.argsort(p_values, kind="stable")
    ascending = np.take_along_axis(p_values, order, axis=-1)
    adjusted = np.maximum.accumulate(ascending * np.arange(m, 0, -1), axis=-1)
    restored = np.empty_like(adjusted)
    np.put_along_axis(restored, order, np.minimum(adjusted, 1), axis=-1)
    return restored
