"""Read quantile levels and interval ends from labels such as "q_0.05" or "lo-90"."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Sequence
from numbers import Real
from typing import Final, NamedTuple

import numpy as np

from sktime_ssre._core.common import Array, show, warn
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.quantile import LEVEL_DIGITS

#: The ends of an interval whose label does not say how wide it is.
LOWER: Final = "lower"
UPPER: Final = "upper"


class SplitLabel(NamedTuple):
    """A label in two parts: "Naive-lo-90" has the stem "Naive" and the level 0.05."""

    #: What comes before the level, or the whole label if it gives no level.
    stem: Hashable
    #: A level between 0 and 1, `LOWER`, `UPPER`, or None.
    level: float | str | None


def interval_level(end: str, coverage: float) -> float:
    """Return the quantile level at the `LOWER` or `UPPER` end of a central interval."""
    return 0.5 + coverage / 2 if end == UPPER else 0.5 - coverage / 2


def _from_percent(number: str) -> float:
    """Return a percentage that is written as text as a share of 1."""
    return float(number) / 100


_NUMBER = r"(\d+(?:\.\d+)?)"
#: The start of the label, or the separator after its stem.
_START = r"(?:^|[-_ .](?=\D))"
#: Each way in which a label may end, with the function that gives its level from the
#: number in it, if it has one. The first spelling that gives a valid level counts.
_SPELLINGS: list[tuple[str, Callable[..., float | str]]] = [
    # "lo-90", "lower_90%", and "lo.90" as R writes it
    (
        rf"{_START}(?:lo|lower)[-_ .]{_NUMBER}%?",
        lambda coverage: interval_level(LOWER, _from_percent(coverage)),
    ),
    # "hi-90", "upper_90%"
    (
        rf"{_START}(?:hi|upper)[-_ .]{_NUMBER}%?",
        lambda coverage: interval_level(UPPER, _from_percent(coverage)),
    ),
    # "0.05", "q_0.05"
    (rf"(?:^|{_START}(?:q|ql|quantile)[-_ ]?)(0?\.\d+)", float),
    # "5%", "quantile 5%"
    (rf"(?:^|{_START}(?:q|p|quantile)[-_ ]?){_NUMBER} ?%", _from_percent),
    # "p10", "q2.5", "q5"; but not "q1" to "q4", which may be quarters or quartiles
    (rf"{_START}(?:q|p)[-_]?(\d\d(?:\.\d+)?|[1-9]\.\d+|[5-9])", _from_percent),
    # "Naive-q-1", as Nixtla's libraries write the first percentile
    (r"-q-([1-4])", _from_percent),
    (rf"{_START}median", lambda: 0.5),
    # "yhat_lower", "lower_bound"
    (rf"{_START}(?:lo|low|lower)(?:[-_ ]bound)?", lambda: LOWER),
    (rf"{_START}(?:hi|high|upper)(?:[-_ ]bound)?", lambda: UPPER),
]
#: An interval's end whose coverage is a share and not a percentage, as in "lo-0.9".
_COVERAGE_AS_SHARE = r"(?i)(lo|lower|hi|upper)[-_ .]0\.\d+$"


def split_label(label: Hashable) -> SplitLabel:
    """Split a label into its stem and the quantile level that it gives, if any."""
    if isinstance(label, str):
        return _split_text(label)
    if isinstance(label, Real) and 0 < float(label) < 1:
        # Going through text keeps a float32 0.1 from becoming 0.10000000149.
        return SplitLabel("", round(float(str(label)), LEVEL_DIGITS))
    return SplitLabel(label, None)


def _split_text(label: str) -> SplitLabel:
    """Split a label by the first spelling that gives a valid level."""
    text = label.strip()
    for spelling, to_level in _SPELLINGS:
        match = re.search(f"{spelling}$", text, re.IGNORECASE)
        if match is None:
            continue
        stem = text[: match.start()]
        level = to_level(*match.groups())
        if isinstance(level, str):
            return SplitLabel(stem, level)
        if re.search(_COVERAGE_AS_SHARE, label):
            level = 0.5 + 100 * (level - 0.5)  # the spelling took it for a percentage
        if 0 < level < 1:
            return SplitLabel(stem, round(level, LEVEL_DIGITS))
    return SplitLabel(label, None)


def values_per_forecast(score: Score) -> int:
    """Return how many numbers a score takes: one per quantile level, or else one."""
    return max(len(score.levels), 1)


def warn_of_crossings(
    quantiles: Array,
    levels: Sequence[float],
    what: str,
    row_label: Callable[[int], Hashable],
) -> None:
    """Warn if quantiles fall, by more than rounding, as their levels rise.

    Parameters
    ----------
    quantiles : ndarray of shape (n_rows, n_variables, n_levels)
        One candidate's forecasts.
    levels : sequence of float
        The levels, in rising order. If there are none, nothing is checked.
    what : str
        How the warning refers to the forecasts.
    row_label : callable
        Returns the time, or other words, by which the warning refers to a row.
    """
    if not levels:
        return
    falls = np.diff(quantiles, axis=-1) < -1e-9 * np.abs(quantiles[..., 1:])
    crossing_rows = np.flatnonzero(falls.any(axis=(1, 2)))
    if len(crossing_rows):
        row = crossing_rows[0]
        place = falls[row].any(axis=0).argmax()
        warn(
            f"{what} has crossing quantiles in {len(crossing_rows):,} of "
            f"{len(quantiles):,} rows: at {show(row_label(row))}, that at "
            f"{levels[place]:g} is above that at {levels[place + 1]:g}. They are "
            "scored as given. Check their order and labels, or sort them."
        )
