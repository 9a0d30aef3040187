"""What the code that makes and scores forecasts needs of a race or a monitor."""

from __future__ import annotations

from typing import Protocol

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.steps.chunks import Steps
from sktime_ssre._core.decision.steps.pairs import Pairs


class Procedure(Protocol):
    """A sequential procedure: it says which scores it needs, and acts on them.

    `SeriesRace`, `RandomRace` and `Monitor` are such procedures.
    """

    #: The candidates that are to be scored, as places among all of them.
    racing: Array
    #: Why each failed candidate did.
    failures: dict[int, str]
    #: The share by which a candidate must beat the others to stay in.
    tolerance: float

    @property
    def n_steps(self) -> int:
        """The number of steps so far."""

    @property
    def finished(self) -> bool:
        """Whether there is nobody left to score."""

    @property
    def pairs(self) -> Pairs:
        """The pairs that need stakes, as places in `racing`."""

    @property
    def tolerances(self) -> Array:
        """The `tolerance`, or else 0, for each of `pairs`."""

    def advance(self, steps: Steps) -> int:
        """Take a chunk of steps, and return how many were used."""

    def withdraw(self, candidate: int, reason: str) -> None:
        """Take out a candidate that failed."""
