"""Layouts: tables that declare how the objects of a class are saved.

A layout turns an object into a mapping of plain data, and checks such a mapping and
turns it back. Most rows of its table are fields, each with its key in the file, its
kind of value, and the attribute that holds it, if that has another name::

    DEPENDENCE = Layout(
        Field("count", Whole(), "n_steps"),
        Field("squares", Floats(("pairs",), least=0), "shifted_squares"),
        make=by_setting(lambda scope: Dependence(0)),
    )

The rows are read from top to bottom, so each can rely on those above it.

==========  ====================================================================
Row         Declares
==========  ====================================================================
`Field`     a key that saves an attribute
`Computed`  a key that saves something else; `make` puts it back where it belongs
`Inline`    an attribute whose own fields are saved among those of its owner
`Size`      a named size for shapes and ranges, which is not saved
`Context`   a named value that inner parts need, which is not saved
`Check`     a rule that ties several keys together
==========  ====================================================================
"""

from __future__ import annotations

import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

from sktime_ssre._core.storage.damage import Damaged

Owner = TypeVar("Owner")

#: A mapping of plain data, by key.
Data: TypeAlias = dict[str, Any]
#: The values that were read for an object, by the name of the attribute for each.
Attributes: TypeAlias = dict[str, Any]
#: Sizes by name, such as {"candidates": 3}.
Sizes: TypeAlias = dict[str, int]

_NO_DEFAULT = object()


@dataclass
class Scope:
    """What is known so far while one mapping is read.

    `scope[key]` is the value that was read for a key, in this mapping or else in the
    nearest one around it. An inner mapping starts from a copy of the scope, so it sees
    what came before it, and what it adds is not seen outside it.
    """

    #: Where the mapping is in the file, such as "state.comparison.race".
    path: str = ""
    values: dict[str, Any] = field(default_factory=dict)
    sizes: Sizes = field(default_factory=dict)
    #: The place of the mapping in the nearest list of parts around it.
    place: int = 0

    def __getitem__(self, key: str) -> Any:
        return self.values[key]

    def inside(self, path: str) -> Scope:
        """Return the scope of an inner mapping."""
        return Scope(path, dict(self.values), dict(self.sizes), self.place)

    def require(self, holds: object, key: str, complaint: str) -> None:
        """Raise `Damaged`, naming a key of this mapping, unless something holds."""
        if not holds:
            raise Damaged(f"{self.path}.{key} {complaint}")


class Kind(ABC):
    """A kind of value, which knows how such a value is saved and checked."""

    def write(self, value: Any, sizes: Sizes) -> Any:
        """Return the value as plain data, which most values are already.

        `sizes` holds "candidates" once their names have been written.
        """
        return value

    @abstractmethod
    def read(self, saved: object, path: str, scope: Scope) -> Any:
        """Return the value that was saved, or raise `Damaged` naming `path`."""


class Row(ABC):
    """A row of a layout's table. Unless it says otherwise, it saves nothing."""

    def saved_keys(self) -> set[str]:
        """Return the keys that the row saves."""
        return set()

    def write(self, owner: object, data: Data, sizes: Sizes) -> None:
        """Add the row's keys to `data`, the mapping that is being written."""
        return None

    @abstractmethod
    def read(self, data: Data, scope: Scope, attributes: Attributes) -> None:
        """Add what the row gives to `scope`, and to the owner's `attributes`."""


@dataclass(frozen=True)
class _KeyRow(Row):
    """A row that saves one key. `Field` explains the arguments."""

    key: str
    kind: Kind
    default: object = field(default=_NO_DEFAULT, kw_only=True)

    def saved_keys(self) -> set[str]:
        """Return the row's key."""
        return {self.key}

    def read(self, data: Data, scope: Scope, attributes: Attributes) -> None:
        """Put the checked value of the key into the scope."""
        path = f"{scope.path}.{self.key}"
        if self.key in data:
            saved = data[self.key]
        elif self.default is _NO_DEFAULT:
            raise Damaged(f"{path} is missing")
        elif callable(self.default):
            saved = self.default(scope)
        else:
            saved = self.default
        scope.values[self.key] = self.kind.read(saved, path, scope)


@dataclass(frozen=True)
class Field(_KeyRow):
    """A key that saves an attribute.

    Parameters
    ----------
    key : str
        The name in the file, which must never change.
    kind : Kind
        The value's type, shape and range.
    attribute : str, optional
        The name in the class, which may change freely. By default it is the key.
    default : object, optional
        What a file from before this field is taken to hold, in its saved form. Give a
        function of the scope if that depends on a size or on an earlier key. Without
        a default, a file that lacks the key is damaged.
    """

    attribute: str | None = None

    def write(self, owner: object, data: Data, sizes: Sizes) -> None:
        """Save the attribute."""
        value = getattr(owner, self.attribute or self.key)
        data[self.key] = self.kind.write(value, sizes)

    def read(self, data: Data, scope: Scope, attributes: Attributes) -> None:
        """Read the key, as the attribute's value."""
        super().read(data, scope, attributes)
        attributes[self.attribute or self.key] = scope.values[self.key]


@dataclass(frozen=True)
class Computed(_KeyRow):
    """A key that saves a function of the object, where no one attribute holds it.

    Reading only puts the value into the scope, where `make` and inner parts find it.
    The other arguments are those of `Field`.
    """

    compute: Callable[[Any], object]

    def write(self, owner: object, data: Data, sizes: Sizes) -> None:
        """Save the computed value."""
        data[self.key] = self.kind.write(self.compute(owner), sizes)


@dataclass(frozen=True)
class Inline(Row):
    """An attribute whose own fields are saved among its owner's, without nesting.

    The two share one scope, in which the attribute's value is then `name`.
    """

    name: str
    layout: Layout
    attribute: str | None = None

    def saved_keys(self) -> set[str]:
        """Return the keys of the inner layout."""
        return self.layout.saved_keys

    def write(self, owner: object, data: Data, sizes: Sizes) -> None:
        """Save the attribute's fields."""
        value = getattr(owner, self.attribute or self.name)
        data.update(self.layout.write(value, sizes))

    def read(self, data: Data, scope: Scope, attributes: Attributes) -> None:
        """Read the inner layout's keys, and make the attribute's value."""
        value = self.layout.read_rows(data, scope)
        scope.values[self.name] = attributes[self.attribute or self.name] = value


@dataclass(frozen=True)
class Size(Row):
    """A named size that follows from the rows above."""

    name: str
    compute: Callable[[Scope], int]

    def read(self, data: Data, scope: Scope, attributes: Attributes) -> None:
        """Put the size into the scope, in place of any outer one of that name."""
        scope.sizes[self.name] = self.compute(scope)


@dataclass(frozen=True)
class Context(Row):
    """A named value that follows from the rows above, for those below to use."""

    name: str
    compute: Callable[[Scope], object]

    def read(self, data: Data, scope: Scope, attributes: Attributes) -> None:
        """Put the value into the scope."""
        scope.values[self.name] = self.compute(scope)


@dataclass(frozen=True)
class Check(Row):
    """A rule about the rows above. If it fails, the error is `key` and `complaint`."""

    key: str
    complaint: str
    holds: Callable[[Scope], object]

    def read(self, data: Data, scope: Scope, attributes: Attributes) -> None:
        """Raise `Damaged` unless the rule holds."""
        scope.require(self.holds(scope), self.key, self.complaint)


Make: TypeAlias = Callable[[Attributes, Scope], object]


class Layout(Kind):
    """How a class is saved. As the kind of a field, it saves a nested mapping.

    Parameters
    ----------
    *rows : Row
        The table, in the order in which it is read.
    make : callable
        Returns the object, given its attributes and the scope; see `by_keywords` and
        `by_setting`. It runs after every row has been read, so a size that the file
        claims has been met by real arrays before any memory is taken for it. It must
        pass on all the attributes, so that a new field needs no change to it.
    """

    def __init__(self, *rows: Row, make: Make) -> None:
        self.rows = rows
        self.make = make
        self.saved_keys = {key for row in rows for key in row.saved_keys()}

    def write(self, value: object, sizes: Sizes) -> Data:
        """Return an object as a mapping of plain data."""
        data: Data = {}
        for row in self.rows:
            row.write(value, data, sizes)
        return data

    def read(self, saved: object, path: str, scope: Scope) -> Any:
        """Return the object in a mapping, which must have no keys but the layout's."""
        data = as_mapping(saved, path)
        value = self.read_rows(data, scope.inside(path))
        refuse_unknown_keys(data, self.saved_keys, path)
        return value

    def read_rows(self, data: Data, scope: Scope) -> object:
        """Return the object in a mapping that may have other keys as well."""
        attributes: Attributes = {}
        for row in self.rows:
            row.read(data, scope, attributes)
        return self.make(attributes, scope)


def by_keywords(constructor: Callable[..., object]) -> Make:
    """Make objects by passing their attributes to a constructor, as to a dataclass."""
    return lambda attributes, scope: constructor(**attributes)


def by_setting(make_blank: Callable[[Scope], object]) -> Make:
    """Make objects by starting a blank one, and then setting its attributes."""
    return lambda attributes, scope: set_attributes(make_blank(scope), attributes)


def set_attributes(owner: Owner, attributes: Attributes) -> Owner:
    """Set attributes of an object, and return it."""
    for name, value in attributes.items():
        setattr(owner, name, value)
    return owner


def as_mapping(saved: object, path: str) -> Data:
    """Return saved data that are a mapping, or raise `Damaged`."""
    if not isinstance(saved, dict):
        raise Damaged(f"{path} is not a mapping")
    return saved


def refuse_unknown_keys(data: Data, known_keys: Collection[str], path: str) -> None:
    """Raise `Damaged` if a mapping has a key that is not among the known ones."""
    for key in data:
        if key not in known_keys:
            raise Damaged(f"{path} has the unknown key {reprlib.repr(key)}")
