"""What the evidence rules have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sktime_ssre._common import Array

#: Observations needed before a scale that is learnt from data is relied on.
WARM_UP = 20

_TRIANGLE = np.triu(np.ones((16, 16)))


class Bets(NamedTuple):
    """A chunk of steps, for every ordered pair."""

    #: What is bet on, (pairs, steps).
    difference: Array
    #: The most that each difference could have fallen below zero; None if unknown.
    stake: Array | None = None
    #: Steps that only set the scale, (steps,); None if there are none.
    idle: Array | None = None
    #: With a tolerance, the difference without it.
    plain: Array | None = None


class PairState:
    """State that has one entry per pair in each of its arrays and lists."""

    def keep(self, mask: Array) -> None:
        """Forget the pairs where `mask` is False."""
        for name, value in vars(self).items():
            if isinstance(value, PairState):
                value.keep(mask)
            elif isinstance(value, np.ndarray):
                setattr(self, name, value[mask])
            elif isinstance(value, list):
                setattr(self, name, [value[i] for i in np.flatnonzero(mask)])


class Rule(PairState, ABC):
    """Turns score differences into log e-values, a chunk at a time."""

    #: Whether the rule sizes its bets by the stakes.
    uses_stakes = False

    @abstractmethod
    def __init__(self, n_pairs: int, *, omega: Any, dependence: bool) -> None: ...

    @abstractmethod
    def advance(self, bets: Bets, overlap: int) -> Array:
        """Return the log e-value of each pair after each step of the chunk."""

    @abstractmethod
    def growth(self) -> tuple[Array, Array]:
        """Return the mixture's exponents, (pairs, rates), and its weights."""

    def stakes(self) -> Array | None:
        """Return each pair's largest stake so far, if the rule keeps it."""
        return None

    def tune(self, pilot: Iterable[Array]) -> None:
        """Set each pair's learning rates from differences before the test."""
        raise NotImplementedError("this rule has no learning rate")

    def rates(self) -> tuple[float, ...] | None:
        """Return the most cautious pair's learning rates, if the rule has any."""
        return None


def running_sum(values: Array, carry: Array) -> Array:
    """Accumulate in place along the last axis, starting from `carry`.

    The carry enters the first term, so the rounding does not depend on the chunks.
    """
    values[..., 0] += carry
    return np.cumsum(values, axis=-1, out=values)


def quick_running_sum(values: Array, carry: Array) -> Array:
    """Return `running_sum` up to rounding, several times faster on long rows.

    NumPy adds one term at a time. A product with a triangular matrix sums each block
    of a row at once, which leaves only the blocks' totals to add in turn.
    """
    n, width = values.shape[-1], len(_TRIANGLE)
    if n % width or n < 2 * width:
        return running_sum(values, carry)
    blocks = values.reshape(-1, width)
    totals = (blocks @ _TRIANGLE[:, -1]).reshape(*values.shape[:-1], -1)
    before = np.concatenate([carry[..., None], totals[..., :-1]], axis=-1)
    blocks[:, 0] += np.cumsum(before, axis=-1, out=before).ravel()
    return (blocks @ _TRIANGLE).reshape(values.shape)


def running_max(values: Array, carry: Array) -> Array:
    """Return the running maximum of each row, starting from `carry`."""
    # Records are rare in a long run, and a plain maximum is far cheaper.
    if (values <= carry[:, None]).all():
        return carry[:, None]
    return np.maximum(np.maximum.accumulate(values, axis=-1), carry[:, None])


def log_sum(logs: Array, axis: int) -> Array:
    """Return log(sum(exp(logs))) for finite logs, without SciPy's call overhead."""
    top = logs.max(axis=axis, keepdims=True)
    return np.log(np.exp(logs - top).sum(axis=axis)) + top.squeeze(axis)
