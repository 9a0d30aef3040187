"""Numbers and names, as a sentence has them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

#: Lists and tables show this many candidates.
MOST_ROWS = 12


def listed(names: Sequence[Any]) -> str:
    """Return the first names in quotes, and a count of the rest."""
    text = ", ".join(f"'{name}'" for name in names[:MOST_ROWS])
    hidden = len(names) - MOST_ROWS
    return text + (f" and {hidden} more" if hidden > 0 else "")


def counted(number: int, noun: str) -> str:
    """Return a number with its noun."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    """Return a share as a percentage."""
    return f"{100 * share:.3g}%"
