"""Copying the attributes of an object of version 1 into the keys of version 2."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

from sktime_ssre._core.storage.fields import Data

#: A stand-in for an object of release 0.1.0. Its attributes are whatever the file held.
Old: TypeAlias = Any


def same_names(old: Old, *names: str) -> Data:
    """Return attributes of an old object, under keys of the same names."""
    return {name: getattr(old, name) for name in names}


def by_candidate(values: Mapping[int, object], n_candidates: int) -> list[object]:
    """Return a list with each candidate's value, or None where it has none."""
    return [values.get(candidate) for candidate in range(n_candidates)]


def class_name(old: Old) -> str:
    """Return the name of the class that an object had in release 0.1.0."""
    return type(old).__name__
