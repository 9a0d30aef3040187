"""Reading plain data that may be damaged."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar

import numpy as np

from sktime_ssre._core.common import Array, is_count, is_number

T = TypeVar("T")
Data = dict[str, Any]

#: No count is this large, and sums of smaller ones cannot overflow.
_MOST = 2**53


class Damaged(Exception):
    """Saved data break a rule of the format."""


@contextmanager
def opening(what: str) -> Iterator[None]:
    """Tell the user of any damage that is found."""
    try:
        yield
    except Damaged as fault:
        raise ValueError(
            f"The saved {what} is damaged: {fault}. Restore it from a copy."
        ) from None


class Reader:
    """A mapping whose values are checked as they are taken."""

    def __init__(self, data: Any, path: str) -> None:
        if not isinstance(data, dict):
            raise Damaged(f"{path} is not a mapping")
        self.data, self.path = data, path
        self._unread = set(data)

    def whole_with(self, read: Callable[..., T], *more: Any) -> T:
        """Return `read(self, *more)`, which must take every key."""
        found = read(self, *more)
        for key in self._unread:
            raise Damaged(f"{self.path} has the unknown key {reprlib.repr(key)}")
        return found

    def part(self, key: str, read: Callable[..., T], *more: Any) -> T:
        """Return an inner mapping, as `read` builds it."""
        return Reader(self.value(key), f"{self.path}.{key}").whole_with(read, *more)

    def parts(self, key: str, read: Callable[..., T], *more: Any) -> list[T]:
        """Return a list of inner mappings, as `read` builds each."""
        return [
            Reader(data, f"{self.path}.{key}[{place}]").whole_with(read, *more)
            for place, data in enumerate(self.listed(key))
        ]

    def optional(self, key: str, take: Callable[..., T], *more: Any) -> T | None:
        """Return None for None, and else `take(key, *more)`."""
        return None if self.value(key) is None else take(key, *more)

    def fail(self, key: str, rule: str) -> NoReturn:
        """Refuse a value."""
        raise Damaged(f"{self.path}.{key} {rule}")

    def require(self, holds: Any, key: str, rule: str) -> None:
        """Refuse a value unless something holds of it."""
        if not holds:
            self.fail(key, rule)

    @contextmanager
    def checked_elsewhere(self, key: str) -> Iterator[None]:
        """Take a constructor's refusal of a value for damage."""
        try:
            yield
        except (ValueError, TypeError, OverflowError) as error:
            self.fail(key, f"is refused ({str(error)[:200].rstrip('.')})")

    def value(self, key: str, kind: Any = object) -> Any:
        """Return a value of some type."""
        self.require(key in self.data, key, "is missing")
        self._unread.discard(key)
        self.require(isinstance(self.data[key], kind), key, "has the wrong type")
        return self.data[key]

    def flag(self, key: str) -> bool:
        """Return True or False."""
        return bool(self.value(key, bool | np.bool_))

    def text(self, key: str) -> str:
        """Return a string."""
        return self.value(key, str)

    def choice(self, key: str, choices: Collection[Any]) -> Any:
        """Return one of some strings or whole numbers."""
        value = self.value(key, str | int)
        self.require(value in choices, key, f"is not one of {list(choices)}")
        return value

    def count(self, key: str, least: int = 0, most: int = _MOST) -> int:
        """Return a whole number."""
        value = self.value(key)
        fits = is_count(value, least) and value <= most
        self.require(fits, key, f"is not a whole number from {least} to {most}")
        return int(value)

    def number(self, key: str, least: float = -np.inf, finite: bool = True) -> float:
        """Return a float."""
        value = self.value(key)
        fits = isinstance(value, float) or (is_number(value) and abs(value) < _MOST)
        self.require(fits and not value < least, key, f"is not a number from {least}")
        self.require(not finite or np.isfinite(value), key, "is not finite")
        return float(value)

    def listed(
        self, key: str, size: int | None = None, kind: Any = object
    ) -> list[Any]:
        """Return a list, of a size if one is given."""
        values = self.value(key, list)
        self.require(size in (None, len(values)), key, f"does not have {size} entries")
        fit = all(isinstance(value, kind) for value in values)
        self.require(fit, key, "has an entry of the wrong type")
        return list(values)

    def labels(self, key: str, size: int | None = None) -> list[Any]:
        """Return a list of names or times."""
        values = self.listed(key, size)
        with self.checked_elsewhere(key):
            set(values)
        return values

    def by_place(self, key: str, size: int, most: int | None = None) -> dict[int, Any]:
        """Return a list's entries other than None: texts, or counts up to `most`."""
        values = self.listed(key, size, (str if most is None else int) | None)
        found = {i: value for i, value in enumerate(values) if value is not None}
        fit = most is None or all(0 <= value <= most for value in found.values())
        self.require(fit, key, f"has an entry outside 0 to {most}")
        return found

    def array(
        self,
        key: str,
        shape: tuple[int | None, ...],
        least: float = -np.inf,
        most: float = np.inf,
        *,
        nan: bool = False,
        whole: bool = False,
    ) -> Array:
        """Return a copy of an array. None in the shape stands for any length."""
        values = self.value(key, np.ndarray)
        self.require(
            values.dtype.kind in ("iu" if whole else "f"), key, "has the wrong type"
        )
        fits = values.ndim == len(shape) and all(
            size in (None, own) for size, own in zip(shape, values.shape, strict=True)
        )
        self.require(fits, key, f"has shape {values.shape}, not {shape}")
        inside = (least <= values) & (values <= most) | (nan & np.isnan(values))
        self.require(inside.all(), key, f"has a value outside {least:g} to {most:g}")
        return values.astype(int if whole else float)

    def places(self, key: str, size: int, ordered: bool = False) -> Array:
        """Return different places among `size`, such as candidates or rows."""
        values = self.array(key, (None,), 0, size - 1, whole=True)
        steps = np.diff(values if ordered else np.sort(values))
        self.require((steps > 0).all(), key, "repeats a place, or is out of order")
        return values


def by_place(values: dict[int, Any], size: int) -> list[Any]:
    """Return what `Reader.by_place` takes."""
    return [values.get(place) for place in range(size)]


def optional(write: Callable[[Any], Any], value: Any) -> Any:
    """Return what `Reader.optional` takes."""
    return None if value is None else write(value)
