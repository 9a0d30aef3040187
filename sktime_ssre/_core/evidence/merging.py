"""From pairs to candidates, and from series to a panel."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.evidence.base import log_sum


def drop_levels(beta_q: float, beta_p: float) -> tuple[float, float]:
    """Return the e-values at which Q and P are dropped (Proposition 2)."""
    return (1 - beta_q) / beta_p, (1 - beta_p) / beta_q


def mean_over_rivals(pairs: Array, frozen: Array, n_candidates: int) -> Array:
    """Return the log of the mean e-value of each candidate against all others.

    `pairs` is (racing, racing - 1, steps). `frozen` is, for each racing candidate,
    the log sum of its last e-values against those that have left.
    """
    if n_candidates == 1:
        return np.zeros((1, pairs.shape[2]))
    if pairs.shape[1] == 0:
        total = np.repeat(frozen[:, None], pairs.shape[2], axis=1)
    elif n_candidates == 2:
        return pairs[:, 0]
    else:
        total = np.logaddexp(log_sum(pairs, axis=1), frozen[:, None])
    return total - np.log(n_candidates - 1)


def closure(log_e: Array) -> Array:
    """Return, for each row, the log of the smallest mean over subsets that hold it.

    This is the adjustment of Arnold, Gavrilopoulos, Schulz and Ziegel, "Sequential
    Model Confidence Sets". The best subset adds the smallest values; any that is not
    below the candidate's own can only raise the mean, so none need be left out.
    """
    ordered = np.sort(log_e, axis=0)
    sums = np.logaddexp.accumulate(ordered, axis=0)
    adjusted = log_e.copy()
    for size in range(1, len(log_e)):
        mean = np.logaddexp(log_e, sums[size - 1]) - np.log(size + 1)
        np.minimum(adjusted, mean, out=adjusted, where=ordered[size - 1] < log_e)
    return adjusted


def q_values(log_e: Array) -> Array:
    """Return the lowest false discovery rate at which e-BH rejects each hypothesis.

    Wang and Ramdas's procedure rejects the r largest of m e-values, for the largest r
    at which the r-th is at least m / (rate * r).
    """
    order = np.argsort(-log_e, kind="stable")
    needed = np.log(len(log_e) / np.arange(1, len(log_e) + 1)) - log_e[order]
    q = np.empty(len(log_e))
    q[order] = np.exp(np.minimum(np.minimum.accumulate(needed[::-1])[::-1], 0))
    return q
