"""The decision options, which are the same everywhere."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sktime_ssre._common import Array, check_choice, check_count, is_number
from sktime_ssre._evidence import RULES
from sktime_ssre._evidence.merging import drop_levels
from sktime_ssre._scores.base import UNBOUNDED

#: Memory and time grow with the square of the number of candidates.
MAX_CANDIDATES = 1000


@dataclass(frozen=True)
class Options:
    """How evidence is gathered and acted on."""

    evidence: str = "calibrated"
    omega: Any = None
    beta: Any = 0.1
    benchmark: Any = None
    min_steps: int = 1
    stop_early: bool = True
    tolerance: float = 0.0
    simultaneous: bool = False
    dependence: str = "auto"
    support: Any = None

    @classmethod
    def of(cls, owner: Any) -> Options:
        """Collect the options from an estimator's parameters."""
        return cls(**{field.name: getattr(owner, field.name) for field in fields(cls)})

    @classmethod
    def from_keywords(cls, given: dict[str, Any]) -> Options:
        """Collect the options from a function's remaining keyword arguments."""
        known = [field.name for field in fields(cls)]
        for name in given.keys() - set(known):
            raise TypeError(f"Unknown option {name!r}; choose from {', '.join(known)}.")
        return cls(**given)

    def checked(self, names: Sequence[Any]) -> Options:
        """Return the options in their standard form, or say what is wrong."""
        check_choice("evidence", self.evidence, RULES)
        check_choice("dependence", self.dependence, ("auto", "none"))
        check_count("min_steps", self.min_steps)
        for flag in ("stop_early", "simultaneous"):
            check_choice(flag, getattr(self, flag), (True, False, np.True_, np.False_))
        if not (is_number(self.tolerance) and 0 <= self.tolerance < 1):
            raise ValueError(
                "tolerance is a share of the score, from 0 up to but not including 1 "
                f"(0.05 for 5%); got {self.tolerance!r}."
            )
        if self.benchmark is not None and self.benchmark not in names:
            raise ValueError(
                f"benchmark={self.benchmark!r} is not a candidate's name. "
                f"Choose from {list(names[:10])}."
            )
        return replace(
            self,
            beta=self._checked_beta(len(names)),
            omega=self._checked_omega(),
            support=self._checked_support(),
        )

    def levels(self, n_candidates: int) -> Array:
        """Return the e-value at which each candidate is dropped."""
        return np.resize(drop_levels(*self.beta), n_candidates)

    def _checked_beta(self, n_candidates: int) -> tuple[float, ...]:
        risks = _numbers(self.beta)
        if len(risks) not in (1, 2) or not all(0 < risk < 0.5 for risk in risks):
            raise ValueError(
                "beta must be a risk between 0 and 0.5, such as 0.1, or a pair of "
                f"such risks; got {self.beta!r}."
            )
        if risks[0] != risks[-1] and n_candidates != 2:
            raise ValueError(
                f"A pair of risks needs two candidates, not {n_candidates}. "
                "Pass one number as beta."
            )
        return risks[0], risks[-1]

    def _checked_omega(self) -> Any:
        if self.omega is None:
            return None
        if self.evidence == "calibrated":
            raise ValueError(
                "The calibrated rule sets its own rates. Leave omega out, or pass "
                'evidence="score_ratio" or "rank_average".'
            )
        if isinstance(self.omega, str) and self.omega == "auto":
            return "auto"
        rates = _numbers(self.omega)
        if not rates or not all(0 < rate < np.inf for rate in rates):
            raise ValueError(
                'omega must be a positive number, a sequence of them, or "auto"; '
                f"got {self.omega!r}."
            )
        return rates

    def _checked_support(self) -> tuple[float, ...]:
        ends = UNBOUNDED if self.support is None else _numbers(self.support)
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise ValueError(
                "support must be (low, high) with low < high, such as (0, 1); "
                f"got {self.support!r}."
            )
        return ends


def _numbers(value: Any) -> tuple[float, ...]:
    """Return a number or a sequence of numbers as a tuple; () for anything else."""
    listed = value if isinstance(value, list | tuple | np.ndarray) else [value]
    return tuple(map(float, listed)) if all(map(is_number, listed)) else ()


def check_size(n_candidates: int, least: int = 2) -> None:
    """Refuse too few or too many candidates."""
    if n_candidates < least:
        raise ValueError(
            f"A comparison needs at least two candidates; got {n_candidates}."
        )
    if n_candidates > MAX_CANDIDATES:
        raise ValueError(
            f"There are more than {MAX_CANDIDATES:,} candidates, which is the limit, "
            "because memory grows with the square of their number. Use a coarser "
            "grid or a sample of it."
        )


def check_names(names: Sequence[Any]) -> tuple[Any, ...]:
    """Return the candidates' names, if there are enough and none comes twice."""
    check_size(len(names))
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(
            f"Duplicate candidate names: {repeated}. Give each a unique name."
        )
    return tuple(names)
