"""What the evidence rules have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sktime_ssre._core.common import Array

if TYPE_CHECKING:
    from typing_extensions import Self

ALL = slice(None)

#: Observations needed before a scale that is learnt from data is relied on.
WARM_UP = 20
#: Differences and gains are capped here, so that their squares stay finite.
HUGE = 1e140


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
    #: The scores of the first and of the second of each pair, (2, pairs, steps).
    sides: Array | None = None

    @classmethod
    def on(
        cls, sides: Array, stake: Array | None, idle: Array | None, tolerance: float
    ) -> Bets:
        """Return the bets that the first side scores above the second."""
        plain = sides[0] - sides[1]
        if tolerance:
            return cls(plain + tolerance * sides[1], stake, idle, plain, sides)
        return cls(plain, stake, idle, None, sides)


class Growth(NamedTuple):
    """A mixture whose exponents are taken to grow in proportion to the steps."""

    #: (pairs, rates).
    exponents: Array
    weights: Array
    #: The guarded rule's limit on the mixture, which has an `after` of its own.
    limit: Any = None

    def after(self, factor: float) -> Array:
        """Return each pair's log e-value after `factor` times the steps so far."""
        log_e = log_sum(factor * self.exponents + np.log(self.weights), axis=1)
        return (
            log_e if self.limit is None else np.minimum(log_e, self.limit.after(factor))
        )


class PairState:
    """State that has one entry per pair in each of its arrays and lists.

    Entries are replaced, never changed in place, so that copies can share them.
    """

    def of_pairs(self, which: Array | slice = ALL) -> Self:
        """Return a copy for some of the pairs; by default for all."""
        other = copy(self)
        for name, value in vars(self).items():
            if isinstance(value, PairState):
                setattr(other, name, value.of_pairs(which))
            elif isinstance(value, np.ndarray):
                setattr(other, name, value[which])
            elif isinstance(value, list):
                setattr(other, name, [value[i] for i in np.arange(len(value))[which]])
        return other


class Rule(PairState, ABC):
    """Turns score differences into log e-values, a chunk at a time."""

    #: Whether the rule sizes its bets by the stakes.
    uses_stakes = False
    #: Whether its steps are target times. Otherwise they are folds.
    by_target_time = False

    @abstractmethod
    def __init__(
        self, n_pairs: int, *, omega: Any, dependence: bool, root: int | None = None
    ) -> None: ...

    @abstractmethod
    def advance(self, bets: Bets, overlap: float) -> Array:
        """Return the log e-value of each pair after each step of the chunk."""

    @abstractmethod
    def growth(self) -> Growth:
        """Return the pace at which the evidence has grown."""

    def stakes(self) -> Array | None:
        """Return the stake that sizes each pair's bets, if the rule keeps one."""
        return None

    def tune(self, pilot: Iterable[Array]) -> None:
        """Set each pair's learning rates from differences before the test."""
        raise NotImplementedError("this rule has no learning rate")

    def rates(self) -> tuple[float, ...] | None:
        """Return the most cautious pair's learning rates, if the rule has any."""
        return None


def running_sum(values: Array, carry: Array) -> Array:
    """Return the running sums along the last axis, starting from `carry`.

    The carry enters the first term, so the rounding does not depend on the chunks.
    """
    sums = values.copy()
    sums[..., 0] += carry
    return np.cumsum(sums, axis=-1, out=sums)


def running_max(values: Array, carry: Array) -> Array:
    """Return the running maximum of each row, starting from `carry`."""
    return np.maximum(np.maximum.accumulate(values, axis=-1), carry[:, None])


def lagged(values: Array, last: Array) -> Array:
    """Return each step's predecessor; `last` comes before the first."""
    return np.column_stack([last, values])[:, :-1]


def log_mixture(logs: Array, weights: Array) -> Array:
    """Return the log of the weighted sum of exp(logs) over the first axis."""
    top = logs.max(axis=0)
    terms = logs - top
    return top + np.log(np.tensordot(weights, np.exp(terms, out=terms), axes=1))


def log_sum(logs: Array, axis: int) -> Array:
    """Return log(sum(exp(logs))) for finite logs, without SciPy's call overhead."""
    top = logs.max(axis=axis, keepdims=True)
    return np.log(np.exp(logs - top).sum(axis=axis)) + top.squeeze(axis)
