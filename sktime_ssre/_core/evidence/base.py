"""The interface of an evidence rule, and the array operations that the rules share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from copy import copy
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias

import numpy as np

from sktime_ssre._core.common import Array

if TYPE_CHECKING:
    from typing_extensions import Self

#: The learning rates of the paper's rules: numbers, "auto", or None for the default.
Omega: TypeAlias = Sequence[float] | str | None

#: The number of observations needed before a scale learnt from data is relied on.
WARM_UP = 20
#: Differences and gains are capped at this size, so that their squares stay finite.
HUGE = 1e140

#: The cap on a score difference, as a multiple of the range of the rival's scores.
_CAP = 3

_ALL_PAIRS = slice(None)


class Bets(NamedTuple):
    """What a rule needs to know about a chunk of steps, for every ordered pair."""

    #: The differences D that are bet on, (n_pairs, n_steps).
    difference: Array
    #: The scores of the first and the second of each pair, (2, n_pairs, n_steps).
    pair_scores: Array
    #: The stakes b, (n_pairs, n_steps). None if only the scores are known.
    stake: Array | None = None
    #: True at the steps that set the scale but carry no bet, (n_steps,).
    warm_up: Array | None = None
    #: The differences before a tolerance was added. None if there is no tolerance.
    plain_difference: Array | None = None
    #: Which pairs have the tolerance, (n_pairs, 1), if any has.
    is_tolerant: Array | bool = True

    @classmethod
    def from_scores(
        cls,
        pair_scores: Array,
        stake: Array | None,
        warm_up: Array | None,
        tolerance: Array | float,
    ) -> Bets:
        """Return the bets on D = S_first - (1 - tolerance) * S_second.

        The tolerance is one number, or one for each pair.
        """
        plain_difference = pair_scores[0] - pair_scores[1]
        if not np.any(tolerance):
            return cls(plain_difference, pair_scores, stake, warm_up)
        by_pair = np.reshape(tolerance, (-1, 1))
        difference = plain_difference + by_pair * pair_scores[1]
        return cls(
            difference, pair_scores, stake, warm_up, plain_difference, by_pair > 0
        )


class Limit(Protocol):
    """An upper limit on the e-values that can be projected into the future."""

    def after(self, factor: float) -> Array:
        """Return each pair's log limit after `factor` times the steps so far."""


class Projection(NamedTuple):
    """A projection of the evidence, used to say how many more steps a race may need.

    The e-value is now sum(weights * exp(exponents)), summed over a rule's rates. The
    projection assumes that each exponent grows in proportion to the number of steps.
    """

    #: The exponents so far, (n_pairs, n_rates).
    exponents: Array
    #: The weight of each rate, (n_rates,).
    weights: Array
    #: The guarded rule's guard, which caps the e-values. None for the other rules.
    limit: Limit | None = None

    def after(self, factor: float) -> Array:
        """Return the log e-values, (n_pairs,), at `factor` times the steps so far."""
        log_e = log_sum(factor * self.exponents + np.log(self.weights), axis=1)
        if self.limit is None:
            return log_e
        return np.minimum(log_e, self.limit.after(factor))


class PairState:
    """Running state whose arrays and lists all have the pairs as their first axis.

    A subclass must replace its arrays and never change them in place, because a copy
    shares their memory.
    """

    def select_pairs(self, pairs: Array | slice = _ALL_PAIRS) -> Self:
        """Return a copy that holds only `pairs`, given as places or as a mask.

        Without an argument it copies all the pairs. The copy and the original can then
        be advanced independently.
        """
        subset = copy(self)
        for name, value in vars(self).items():
            if isinstance(value, PairState):
                setattr(subset, name, value.select_pairs(pairs))
            elif isinstance(value, np.ndarray):
                setattr(subset, name, value[pairs])
            elif isinstance(value, list):
                places = np.arange(len(value))[pairs]
                setattr(subset, name, [value[place] for place in places])
        return subset

    def joined(self, others: Sequence[Self]) -> Self:
        """Return the state of these pairs and then of others, after the same steps."""
        whole = copy(self)
        for name, value in vars(self).items():
            rest = [getattr(other, name) for other in others]
            if isinstance(value, PairState):
                setattr(whole, name, value.joined(rest))
            elif isinstance(value, np.ndarray):
                setattr(whole, name, np.concatenate([value, *rest]))
            elif isinstance(value, list):
                setattr(whole, name, list(chain(value, *rest)))
        return whole


class Rule(PairState, ABC):
    """Turns score differences into log e-values, one chunk of steps at a time.

    How the steps are cut into chunks must not change the result beyond rounding. Every
    rule takes the same arguments, and ignores those that it does not need.

    Parameters
    ----------
    n_pairs : int
        The number of ordered pairs of candidates.
    omega : sequence of float, "auto" or None
        The learning rates of the paper's rules.
    dependence : bool
        Whether to allow for autocorrelation of the differences.
    root : int or None
        The root that brings a mean score to the units of y, as in `Score.root`.
    """

    #: Whether the rule sizes its bets by the stakes.
    uses_stakes = False
    #: Whether its steps are target times. Otherwise they are folds.
    by_target_time = False

    @abstractmethod
    def __init__(
        self, n_pairs: int, *, omega: Omega, dependence: bool, root: int | None = None
    ) -> None: ...

    @abstractmethod
    def advance(self, bets: Bets, overlap: float) -> Array:
        """Take a chunk of steps, and return the log e-values after each of them.

        Parameters
        ----------
        bets : Bets
            The chunk, which has at least one step.
        overlap : float
            How many consecutive steps can share their errors because their forecasts
            overlap. It is 1 if none do.

        Returns
        -------
        ndarray of shape (n_pairs, n_steps)
            The log e-value against the first candidate of each pair.
        """

    @abstractmethod
    def projection(self) -> Projection:
        """Return a projection of the evidence, from how fast it has grown so far."""

    def typical_stakes(self) -> Array | None:
        """Return each pair's typical stake, (n_pairs,); None if the rule uses none."""
        return None

    def tune(self, pilot: Iterable[Array]) -> None:
        """Set each pair's learning rates from its differences before the test."""
        raise NotImplementedError("this rule has no learning rate")

    def learning_rates(self) -> tuple[float, ...] | None:
        """Return the most cautious pair's learning rates, if the rule has any."""
        return None


def cap_on_difference(largest_score: Array, smallest_score: Array) -> Array:
    """Return the most that one step counts against a candidate, in a capped test.

    The arguments are the rival's scores. One absurd forecast adds as much to the spread
    of the differences as to their total, and so would rescue the candidate that made
    it. A cap on its bad steps can only flatter it, so a test that still drops it is
    safe.
    """
    return _CAP * (largest_score - np.minimum(smallest_score, 0))


def running_sum(values: Array, carry: Array) -> Array:
    """Return the running sums of (..., n_steps) values, starting from `carry`, (...).

    The carry is added to the first term and not to the finished sums, so that the
    rounding does not depend on where a chunk begins.
    """
    sums = values.copy()
    sums[..., 0] += carry
    return np.cumsum(sums, axis=-1, out=sums)


def running_max(values: Array, carry: Array) -> Array:
    """Return the running maxima of (n_pairs, n_steps) values, starting from `carry`."""
    return np.maximum(np.maximum.accumulate(values, axis=-1), carry[:, None])


def lagged(values: Array, previous: Array) -> Array:
    """Return (n_pairs, n_steps) values one step later, with `previous` as the first."""
    return np.column_stack([previous, values])[:, :-1]


def log_mixture(logs: Array, weights: Array) -> Array:
    """Return log(sum(weights * exp(logs))), summed over the first axis of `logs`."""
    largest = logs.max(axis=0)  # taken out, so that exp cannot overflow
    terms = logs - largest
    np.exp(terms, out=terms)
    return largest + np.log(np.tensordot(weights, terms, axes=1))


def log_sum(logs: Array, axis: int) -> Array:
    """Return log(sum(exp(logs))) along an axis, whose largest log must be finite.

    SciPy's `logsumexp` does the same, but its overhead would dominate a single step.
    """
    largest = logs.max(axis=axis, keepdims=True)
    return np.log(np.exp(logs - largest).sum(axis=axis)) + largest.squeeze(axis)
