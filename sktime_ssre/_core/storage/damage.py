"""The error for saved data that break the format, and how a user is told of it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

#: Another error's text is cut here, since it may quote a damaged value of any length.
LONGEST_QUOTE = 200


class Damaged(Exception):
    """Saved data break a rule of the format.

    This is not a ValueError, so that it passes through `blaming` unchanged.
    """


@contextmanager
def opening(description: str) -> Iterator[None]:
    """Turn damage into the ValueError that a user sees, which says what to do."""
    try:
        yield
    except Damaged as fault:
        raise ValueError(
            f"The saved {description} is damaged: {fault}. Restore it from a copy."
        ) from None


@contextmanager
def blaming(path: str) -> Iterator[None]:
    """Treat a constructor's refusal of its arguments as damage to the value at `path`.

    The format then need not repeat the rules that a class checks for itself.
    """
    try:
        yield
    except (ValueError, TypeError, OverflowError) as error:
        reason = str(error)[:LONGEST_QUOTE].rstrip(".")
        raise Damaged(f"{path} is refused ({reason})") from None
