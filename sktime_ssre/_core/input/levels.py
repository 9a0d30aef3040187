"""Quantile levels and interval ends, from their labels."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sktime_ssre._core.common import Array, is_number, show, warn
from sktime_ssre._core.scores.quantile import LEVEL_DIGITS

#: The ends of an interval whose label does not say how wide it is.
LOWER, UPPER = "lower", "upper"

_NUMBER, _START = r"(\d+(?:\.\d+)?)", r"(?:^|[-_ .](?=\D))"
#: Each spelling of the end of a label, and the level that it gives.
_SPELLINGS: list[tuple[str, Callable[..., Any]]] = [
    (rf"{_START}(?:lo|lower)[-_ ]{_NUMBER}%?", lambda width: 0.5 - float(width) / 200),
    (rf"{_START}(?:hi|upper)[-_ ]{_NUMBER}%?", lambda width: 0.5 + float(width) / 200),
    (rf"(?:^|{_START}(?:q|ql|quantile)[-_ ]?)(0?\.\d+)", float),
    (rf"(?:^|{_START}(?:q|p|quantile)[-_ ]?){_NUMBER} ?%", lambda n: float(n) / 100),
    (
        rf"{_START}(?:q|p)[-_]?(\d\d(?:\.\d+)?|[1-9]\.\d+|[5-9])",
        lambda n: float(n) / 100,
    ),
    (rf"{_START}median", lambda: 0.5),
    (rf"{_START}(?:lo|low|lower)(?:[-_ ]bound)?", lambda: LOWER),
    (rf"{_START}(?:hi|high|upper)(?:[-_ ]bound)?", lambda: UPPER),
]


def split_label(label: Any) -> tuple[str, float | str | None]:
    """Return what a label names, and its level, `LOWER`, `UPPER` or None."""
    if not isinstance(label, str):
        fits = is_number(label) and 0 < label < 1
        # A float32 level is only good to seven digits.
        return ("", round(float(str(label)), LEVEL_DIGITS)) if fits else (label, None)
    for spelling, read in _SPELLINGS:
        if found := re.search(f"{spelling}$", label.strip(), re.IGNORECASE):
            level = read(*found.groups())
            if isinstance(level, str):
                return label.strip()[: found.start()], level
            if re.search(r"(?i)(lo|lower|hi|upper)[-_ ]0\.\d+$", label):  # a share
                level = 0.5 + 100 * (level - 0.5)
            if 0 < level < 1:
                return label.strip()[: found.start()], round(level, LEVEL_DIGITS)
    return label, None


def name_crossings(
    quantiles: Array, levels: Sequence[float], what: str, where: Callable[[int], Any]
) -> None:
    """Warn of (rows, variables, levels) quantiles that fall as their levels rise."""
    falls = np.diff(quantiles, axis=-1) < -1e-9 * np.abs(quantiles[..., 1:])
    rows = np.flatnonzero(falls.any(axis=(1, 2)))
    if len(rows):
        place = falls[rows[0]].any(axis=0).argmax()
        warn(
            f"{what} has crossing quantiles in {len(rows):,} of {len(quantiles):,} "
            f"rows: at {show(where(rows[0]))}, that at {levels[place]:g} is above that "
            f"at {levels[place + 1]:g}. They are scored as given. Check their order "
            "and labels, or sort them."
        )
