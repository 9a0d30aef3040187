"""Small helpers that every room may use."""

from __future__ import annotations

import importlib
import sys
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from numbers import Integral, Real
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
SeriesOrFrame: TypeAlias = pd.Series | pd.DataFrame
#: What sktime takes as `fh`, or else a `ForecastingHorizon`.
Horizons: TypeAlias = int | Sequence[int] | Array | pd.Index | None
#: A user's data: of pandas, polars or pyarrow, or anything that NumPy can read.
UserData: TypeAlias = Any
#: A number of folds, or a splitter of sktime or of scikit-learn.
Splitter: TypeAlias = Any
RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None

_PACKAGE = str(Path(__file__).parents[1])

#: Memory and time grow with the square of the number of candidates.
MAX_CANDIDATES = 1000
#: The largest log whose exponential is a float.
LARGEST_LOG = 709.0
#: The first origin of a series that is never scored.
NEVER = 2**31 - 1
#: A message lists this many series or candidates, and counts the rest.
_MOST_NAMED = 3


def is_count(value: object, least: int = 1) -> bool:
    """Tell whether `value` is a whole number, not a bool, of at least `least`."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    return whole and int(value) >= least  # type: ignore[call-overload]


def is_number(value: object) -> bool:
    """Tell whether `value` is a real number and not a bool."""
    return isinstance(value, Real) and not isinstance(value, bool)


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse an option that is not a whole number of at least `least`."""
    if not is_count(value, least):
        raise ValueError(
            f"{name} must be a whole number of at least {least}; got {value!r}."
        )


def check_choice(name: str, value: object, choices: Collection[str | None]) -> None:
    """Refuse an option that is not one of `choices`."""
    if not (isinstance(value, str | None) and value in choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def check_share(name: str, value: Any) -> None:
    """Refuse an option that is not strictly between 0 and 1."""
    if not (is_number(value) and 0 < value < 1):
        raise ValueError(f"{name} must be a number between 0 and 1; got {value!r}.")


def show(time: object) -> str:
    """Write a time stamp as briefly as it can be read."""
    if isinstance(time, pd.Timestamp) and time == time.normalize():
        return time.strftime("%Y-%m-%d")
    return str(time)


def show_time(time: object) -> str:
    """Write a time as `show` does, but so that a number is not taken for an amount."""
    return f"time {time}" if is_number(time) else show(time)


def first_few(
    labels: Sequence[Any], most: int = _MOST_NAMED, write: Callable[[Any], str] = repr
) -> str:
    """Return the first few of some keys or names as text, and a count of the rest."""
    # NumPy's scalars would be written with their types.
    shown = [x.item() if isinstance(x, np.generic) else x for x in labels[:most]]
    n_more = len(labels) - most
    return ", ".join(map(write, shown)) + (
        f" and {n_more:,} more" if n_more > 0 else ""
    )


def counted(number: int | np.integer, noun: str) -> str:
    """Return a number with its noun, as in "1 row" and "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def require(module: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Install it with `pip install {package}`."
        ) from error


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the user's line that called into this package."""
    frame: FrameType | None = sys._getframe()
    depth = 1
    level = 1  # Just outside the outermost frame of this package.
    while frame is not None:
        depth += 1
        if frame.f_code.co_filename.startswith(_PACKAGE):
            level = depth
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)


def short_cause(error: Exception) -> str:
    """Return the kind of an error, and the first sentence of its message."""
    sentence = " ".join(str(error).split()).partition(". ")[0].rstrip(".")
    return f"{type(error).__name__}: {sentence}"


def ratio(numerator: Array | float, denominator: Array | float) -> Array:
    """Divide without a warning. Where the denominator is 0, the ratio is not finite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.true_divide(numerator, denominator)


def spans(starts: Array, stops: Array) -> tuple[Array, Array]:
    """Return all the places in some ranges, end to end, and which range each is in.

    Range i runs from `starts[i]` up to, but not including, `stops[i]`.
    """
    sizes = stops - starts
    ranges = np.repeat(np.arange(len(sizes)), sizes)
    n_before = sizes.cumsum() - sizes
    places_in_range = np.arange(sizes.sum()) - n_before[ranges]
    return starts[ranges] + places_in_range, ranges


def batches(sizes: Array, most: int) -> Iterator[Array]:
    """Yield the places of some items, in batches of similar size.

    A batch holds at most `most` values once each item is padded to its largest, unless
    one item alone has more.
    """
    largest_first = np.argsort(-sizes, kind="stable")
    start = 0
    while start < len(sizes):
        largest = sizes[largest_first[start]]
        stop = start + max(most // largest, 1)
        yield np.sort(largest_first[start:stop])
        start = stop
