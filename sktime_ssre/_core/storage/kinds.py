"""The kinds of value that a field can have. A `Layout` is one too: a nested part.

A length is a number, None for any length, or a name such as "steps". A name gets its
size from a `Size` row or else from the first shape that uses it, and every later use
must agree. A limit of a range may be a name too, if that has its size by then.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from types import UnionType
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from sktime_ssre._core.common import Array, is_count, is_number
from sktime_ssre._core.storage.damage import Damaged, blaming
from sktime_ssre._core.storage.fields import (
    Data,
    Kind,
    Layout,
    Row,
    Scope,
    Sizes,
    as_mapping,
    by_keywords,
)

Length: TypeAlias = int | str | None
Limit: TypeAlias = int | str

#: No count is this large, and sums of smaller ones cannot overflow.
LARGEST_COUNT = 2**53
LARGEST_FLOAT = float(np.finfo(float).max)


# Single values


@dataclass(frozen=True)
class AsIs(Kind):
    """An object that is kept as it is, such as text, a forecaster or a frame."""

    types: type | UnionType = object

    def read(self, saved: object, path: str, scope: Scope) -> object:
        """Return the object, if it is of one of the types."""
        return _of_type(saved, self.types, path)


class Flag(Kind):
    """True or False, of Python or of NumPy."""

    def write(self, value: object, sizes: Sizes) -> bool:
        """Return a bool."""
        return bool(value)

    def read(self, saved: object, path: str, scope: Scope) -> bool:
        """Return a bool."""
        return bool(_of_type(saved, bool | np.bool_, path))


class Label(Kind):
    """Anything hashable, such as the key of a series."""

    def read(self, saved: object, path: str, scope: Scope) -> Hashable:
        """Return the label."""
        with blaming(path):
            hash(saved)
        return saved


@dataclass(frozen=True)
class Choice(Kind):
    """One of some strings or whole numbers."""

    choices: Collection[str | int]

    def read(self, saved: object, path: str, scope: Scope) -> Any:
        """Return the value, if it is among the choices."""
        if _of_type(saved, str | int, path) not in self.choices:
            raise Damaged(f"{path} is not one of {list(self.choices)}")
        return saved


@dataclass(frozen=True)
class Whole(Kind):
    """A whole number from `least` to `most`, both included."""

    least: Limit = 0
    most: Limit = LARGEST_COUNT

    def read(self, saved: Any, path: str, scope: Scope) -> int:
        """Return an int."""
        least, most = _resolve(self.least, scope), _resolve(self.most, scope)
        if not (is_count(saved, least) and saved <= most):
            raise Damaged(f"{path} is not a whole number from {least} to {most}")
        return int(saved)


@dataclass(frozen=True)
class Place(Kind):
    """A place among so many things, counted from 0, such as a candidate or a row."""

    among: Limit

    def read(self, saved: object, path: str, scope: Scope) -> int:
        """Return an int."""
        return Whole(most=_resolve(self.among, scope) - 1).read(saved, path, scope)


@dataclass(frozen=True)
class Number(Kind):
    """A number of at least `least`. Without `finite` it may be infinite or NaN."""

    least: float = -np.inf
    finite: bool = True

    def write(self, value: float, sizes: Sizes) -> float:
        """Return a float."""
        return float(value)

    def read(self, saved: Any, path: str, scope: Scope) -> float:
        """Return a float, for any number that is small enough to become one."""
        fits_a_float = isinstance(saved, float) or (
            is_number(saved) and abs(saved) < LARGEST_COUNT
        )
        if not fits_a_float or saved < self.least:
            raise Damaged(f"{path} is not a number from {self.least}")
        number = float(saved)
        if self.finite and not np.isfinite(number):
            raise Damaged(f"{path} is not finite")
        return number


# Arrays


@dataclass(frozen=True)
class Floats(Kind):
    """An array of floats from `least` to `most`. With `nan` it may also hold NaN."""

    shape: tuple[Length, ...]
    least: float = -np.inf
    most: float | str = np.inf
    nan: bool = False
    #: The type that is held, and each `dtype.kind` that is read as it.
    dtype: ClassVar[type] = float
    dtype_kinds: ClassVar[str] = "f"

    def read(self, saved: object, path: str, scope: Scope) -> Array:
        """Return a copy of the array, so that a copied estimator has its own."""
        values = _of_type(saved, np.ndarray, path)
        if values.dtype.kind not in self.dtype_kinds:
            raise Damaged(f"{path} has the wrong type")
        if values.ndim != len(self.shape):
            raise Damaged(f"{path} has shape {values.shape}, not {self.shape}")
        expected = tuple(
            _expected_length(length, actual, scope)
            for length, actual in zip(self.shape, values.shape, strict=True)
        )
        if values.shape != expected:
            raise Damaged(f"{path} has shape {values.shape}, not {expected}")
        least, most = self.least, _resolve(self.most, scope)
        allowed = (least <= values) & (values <= most)
        if self.nan:
            allowed |= np.isnan(values)
        if not allowed.all():
            raise Damaged(f"{path} has a value outside {least:g} to {most:g}")
        return values.astype(self.dtype)


class Integers(Floats):
    """An array of whole numbers from `least` to `most`."""

    dtype = int
    dtype_kinds = "iu"


@dataclass(frozen=True)
class DistinctPlaces(Kind):
    """An array of places among so many things, such as candidates, with no repeats."""

    among: Limit = LARGEST_COUNT
    length: Length = None
    ascending: bool = False

    def read(self, saved: object, path: str, scope: Scope) -> Array:
        """Return a copy of the array."""
        last = _resolve(self.among, scope) - 1
        places = Integers((self.length,), 0, last).read(saved, path, scope)
        in_order = places if self.ascending else np.sort(places)
        if (in_order[1:] <= in_order[:-1]).any():
            raise Damaged(f"{path} repeats a place, or is out of order")
        return places


# Lists


@dataclass(frozen=True)
class Labels(Kind):
    """A list of names or times, which must be hashable."""

    length: Length = None

    def read(self, saved: object, path: str, scope: Scope) -> list[Hashable]:
        """Return a copy of the list."""
        labels = _list(saved, self.length, path, scope)
        with blaming(path):
            set(labels)
        return list(labels)


@dataclass(frozen=True)
class Parts(Kind):
    """A list of nested parts. While one is read, `scope.place` is its place."""

    kind: Kind
    length: Length = None

    def write(self, value: Any, sizes: Sizes) -> list[object]:
        """Return a list of the saved parts."""
        return [self.kind.write(part, sizes) for part in value]

    def read(self, saved: object, path: str, scope: Scope) -> list[object]:
        """Return a list of the parts."""
        entries = _list(saved, self.length, path, scope)
        list_scope = scope.inside(path)
        parts = []
        for place, entry in enumerate(entries):
            list_scope.place = place
            parts.append(self.kind.read(entry, f"{path}[{place}]", list_scope))
        return parts


@dataclass(frozen=True)
class ByCandidate(Kind):
    """A dict by some candidates' places, saved as a list with None for the others."""

    kind: Kind

    def write(self, value: dict[int, object], sizes: Sizes) -> list[object]:
        """Return a list with an entry for every candidate."""
        entries: list[object] = [None] * sizes["candidates"]
        for candidate, entry in value.items():
            if entry is not None:
                entries[candidate] = self.kind.write(entry, sizes)
        return entries

    def read(self, saved: object, path: str, scope: Scope) -> dict[int, object]:
        """Return the entries that are not None, by their places."""
        return {
            candidate: self.kind.read(entry, f"{path}[{candidate}]", scope)
            for candidate, entry in enumerate(_list(saved, "candidates", path, scope))
            if entry is not None
        }


# Kinds that wrap another


@dataclass(frozen=True)
class OrNone(Kind):
    """A value of some kind, or None."""

    kind: Kind

    def write(self, value: object, sizes: Sizes) -> object:
        """Return the saved value, or None."""
        return None if value is None else self.kind.write(value, sizes)

    def read(self, saved: object, path: str, scope: Scope) -> object:
        """Return the value, or None."""
        return None if saved is None else self.kind.read(saved, path, scope)


@dataclass(frozen=True)
class OnlyIf(Kind):
    """A value that must be there if `condition` holds, and must be None otherwise."""

    condition: Callable[[Scope], object]
    kind: Kind

    def write(self, value: object, sizes: Sizes) -> object:
        """Return the saved value, or None."""
        return None if value is None else self.kind.write(value, sizes)

    def read(self, saved: object, path: str, scope: Scope) -> object:
        """Return the value, or None."""
        if self.condition(scope):
            return self.kind.read(saved, path, scope)
        return _of_type(saved, type(None), path)


@dataclass(frozen=True)
class OneOf(Kind):
    """An object of one of several classes, each of which has its layout."""

    layouts: Mapping[type, Kind]
    #: Tells the class from the saved mapping, or from what was read before it.
    saved_class: Callable[[Data, Scope], type]
    held_class: Callable[[Any], type] = type

    def write(self, value: object, sizes: Sizes) -> object:
        """Save the object by the layout of its class."""
        return self.layouts[self.held_class(value)].write(value, sizes)

    def read(self, saved: object, path: str, scope: Scope) -> object:
        """Read the object by the layout of its class."""
        saved_class = self.saved_class(as_mapping(saved, path), scope)
        return self.layouts[saved_class].read(saved, path, scope)


def _unchanged(value: object) -> object:
    return value


@dataclass(frozen=True)
class Converted(Kind):
    """A value that is held in one form and saved in another, which `kind` describes."""

    kind: Kind
    to_saved: Callable[[Any], object] = _unchanged
    from_saved: Callable[[Any], object] = _unchanged

    def write(self, value: object, sizes: Sizes) -> object:
        """Convert the value, and then save it."""
        return self.kind.write(self.to_saved(value), sizes)

    def read(self, saved: object, path: str, scope: Scope) -> object:
        """Check the saved value, and then convert it."""
        return self.from_saved(self.kind.read(saved, path, scope))


def held_as(container: type, kind: Floats | DistinctPlaces) -> Kind:
    """Return the kind of a list or tuple of numbers that is saved as an array."""
    dtype = kind.dtype if isinstance(kind, Floats) else int
    return Converted(
        kind,
        to_saved=lambda numbers: np.array(numbers, dtype=dtype),
        from_saved=lambda array: container(array.tolist()),
    )


class Item(NamedTuple):
    """A key and its value, which a layout saves together as one part of a list."""

    key: Any
    value: Any


def dict_of(*rows: Row) -> Kind:
    """Return the kind of a dict that is saved as a list of `Item` parts."""
    return dict_of_items(Layout(*rows, make=by_keywords(Item)))


def dict_of_items(item_kind: Kind) -> Kind:
    """Return `dict_of` for items that have no one layout."""
    return Converted(Parts(item_kind), lambda held: map(Item._make, held.items()), dict)


def tuple_of(kind: Kind, length: Length = None) -> Kind:
    """Return the kind of a tuple that is saved as a list of parts."""
    return Converted(Parts(kind, length), from_saved=tuple)


# The checks that several kinds share. Each raises `Damaged`, naming `path`.


def _of_type(saved: object, types: type | UnionType, path: str) -> Any:
    if not isinstance(saved, types):
        raise Damaged(f"{path} has the wrong type")
    return saved


def _list(saved: object, length: Length, path: str, scope: Scope) -> list[Any]:
    entries = _of_type(saved, list, path)
    expected = _expected_length(length, len(entries), scope)
    if len(entries) != expected:
        raise Damaged(f"{path} does not have {expected} entries")
    return entries


def _expected_length(length: Length, actual: int, scope: Scope) -> int:
    """Return what a length must be. A name without a size yet gets the actual one."""
    if length is None:
        return actual
    if isinstance(length, str):
        return scope.sizes.setdefault(length, actual)
    return length


def _resolve(limit: Any, scope: Scope) -> Any:
    """Return a limit as a number."""
    return scope.sizes[limit] if isinstance(limit, str) else limit
