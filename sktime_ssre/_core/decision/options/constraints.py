"""What an option's value may be.

A constraint takes the option's name and value. It returns the value in its standard
form, which it accepts in turn, or says what is wrong.
"""

from __future__ import annotations

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from sktime_ssre._core.common import check_choice, check_count, is_count, is_number
from sktime_ssre._core.scores.base import UNBOUNDED

Constraint = Callable[[str, object], object]


def such_that(
    test: Callable[[Any], object], rule: str, error: type[Exception] = ValueError
) -> Constraint:
    """Take the values that pass a test. `rule` follows the name in a sentence."""

    def constraint(name: str, value: object) -> object:
        if not test(value):
            raise error(f"{name} {rule}; got {reprlib.repr(value)}.")
        return value

    return constraint


def one_of(*choices: str | None) -> Constraint:
    """Take the listed values."""

    def constraint(name: str, value: object) -> object:
        check_choice(name, value, choices)
        return value

    return constraint


def anything(name: str, value: object) -> object:
    """Take a value that can only be judged beside the candidates."""
    return value


def count(name: str, value: Any) -> int:
    """Take a whole number of at least 1."""
    check_count(name, value)
    return int(value)


def count_or_none(name: str, value: object) -> int | None:
    """Take None, or a whole number of at least 1."""
    return None if value is None else count(name, value)


def flag(name: str, value: Any) -> bool:
    """Take True or False, or 1, 0 or None for them."""
    is_0_1_or_none = value is None or (is_count(value, 0) and value < 2)
    return bool(value) if is_0_1_or_none else strict_flag(name, value)


def strict_flag(name: str, value: object) -> bool:
    """Take True or False, and nothing that might be meant as a number of steps."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def risks(name: str, value: object) -> tuple[float, float]:
    """Take one risk or two, as a pair."""
    one_or_two = _numbers(value)
    if len(one_or_two) not in (1, 2) or not all(0 < risk < 0.5 for risk in one_or_two):
        raise ValueError(
            f"{name} must be a risk between 0 and 0.5, such as 0.1, or a pair of "
            f"such risks; got {value!r}."
        )
    return one_or_two[0], one_or_two[-1]


def learning_rates(name: str, value: object) -> object:
    """Take None, "auto", or positive numbers as a tuple."""
    if value is None or (isinstance(value, str) and value == "auto"):
        return value
    rates = _numbers(value)
    if not rates or not all(0 < rate < np.inf for rate in rates):
        raise ValueError(
            f'{name} must be a positive number, a sequence of them, or "auto"; '
            f"got {value!r}."
        )
    return rates


def limits(name: str, value: object) -> tuple[float, ...]:
    """Take (low, high); None stands for the whole line."""
    ends = UNBOUNDED if value is None else _numbers(value)
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise ValueError(
            f"{name} must be (low, high) with low < high, such as (0, 1); "
            f"got {value!r}."
        )
    return ends


def _numbers(value: Any) -> tuple[float, ...]:
    """Return a number or a sequence of numbers as a tuple; () for anything else."""
    listed = value if isinstance(value, list | tuple | np.ndarray) else [value]
    return tuple(map(float, listed)) if all(map(is_number, listed)) else ()
