"""The saved terms of a comparison: who is compared, and under which options."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from sktime_ssre._core.common import MAX_CANDIDATES
from sktime_ssre._core.decision.options.groups import DecisionOptions, OptionGroup
from sktime_ssre._core.storage.damage import Damaged, blaming
from sktime_ssre._core.storage.fields import (
    Data,
    Kind,
    Scope,
    Sizes,
    as_mapping,
    refuse_unknown_keys,
)
from sktime_ssre._core.storage.kinds import Labels


class CandidateNames(Kind):
    """A tuple of different names, which sets the size "candidates"."""

    def write(self, value: Sequence[Hashable], sizes: Sizes) -> list[Hashable]:
        """Return the names as a list."""
        sizes["candidates"] = len(value)
        return list(value)

    def read(self, saved: object, path: str, scope: Scope) -> tuple[Hashable, ...]:
        """Return the names as a tuple."""
        names = Labels().read(saved, path, scope)
        are_different = len(set(names)) == len(names)
        if not (are_different and 1 <= len(names) <= MAX_CANDIDATES):
            raise Damaged(f"{path} are not 1 to {MAX_CANDIDATES} different names")
        scope.sizes["candidates"] = len(names)
        return tuple(names)


@dataclass(frozen=True)
class OptionsByName(Kind):
    """A group of options, saved by their public names and checked by the group.

    An option that a file lacks came after that file, and gets its default.
    """

    group: type[OptionGroup]

    def write(self, value: OptionGroup, sizes: Sizes) -> Data:
        """Return a mapping of the options."""
        return value.by_name()

    def read(self, saved: object, path: str, scope: Scope) -> OptionGroup:
        """Return the group of options."""
        data = as_mapping(saved, path)
        with blaming(f"{path}.*"):
            options = self.group.picked_from(data)
        refuse_unknown_keys(data, options.by_name(), path)
        return options


class OptionsOfCandidates(OptionsByName):
    """The `DecisionOptions`, which must suit the "candidates" before them."""

    def __init__(self) -> None:
        super().__init__(DecisionOptions)

    def read(self, saved: object, path: str, scope: Scope) -> DecisionOptions:
        """Return the options."""
        options = super().read(saved, path, scope)
        assert isinstance(options, DecisionOptions)
        with blaming(path):
            return options.checked_for(scope["candidates"])
