"""The form that a table's forecasts take, whatever its layout: blocks of one kind each.

The module `wide` makes blocks from a table with a column per candidate, and `tall` from
one with a row per candidate. Later stages see only blocks.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Final, NamedTuple, TypeAlias

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.candidates import check_names
from sktime_ssre._core.input.tables.account import listed
from sktime_ssre._core.input.tables.headers import strip_padding

POINT: Final = "point"
#: A hub's output of type "median". In other tables, a median is the level 0.5.
MEDIAN: Final = "median"
MEMBER: Final = "member"
#: What a value is: a quantile level, `LOWER`, `UPPER`, `POINT`, `MEDIAN` or `MEMBER`.
Kind: TypeAlias = float | str


class Block(NamedTuple):
    """Forecast values of one kind, from one column of the table.

    The arrays have the shape `(n_values,)`. An integer stands for the whole block.
    """

    kind: Kind
    column: Hashable
    #: The rows of the table that hold the values.
    rows: Array | slice
    #: Whose each value is, as a place among the candidates' names.
    candidates: Array | int
    values: Array
    #: The codes that tell the members of an ensemble apart.
    members: Array | int = 0

    def where(self, is_kept: Array) -> Block:
        """Return the marked values of a block that lists its rows."""
        rows, candidates, members = (
            np.broadcast_to(entry, len(is_kept))[is_kept]  # type: ignore[arg-type]
            for entry in (self.rows, self.candidates, self.members)
        )
        values = self.values[is_kept]
        return Block(self.kind, self.column, rows, candidates, values, members)


def kind_in_words(kind: Kind) -> str:
    """Return what values of a kind are called, such as "quantiles"."""
    words: dict[Kind, str] = {
        POINT: "point forecasts",
        MEDIAN: "medians",
        MEMBER: "samples",
    }
    return words.get(kind, "quantiles")


def choose_candidates(
    available: list[Hashable], models: list[Hashable] | None
) -> list[Hashable]:
    """Return the names that the user listed as `models`, or else all that there are."""
    if models is None:
        return list(check_names(available))
    # The table's labels have lost the spaces around them.
    names = [name if name in available else strip_padding(name) for name in models]
    for name in names:
        if name not in available:
            raise ValueError(
                f"{name!r} is not one of the table's models, {listed(available)}."
            )
    return list(check_names(names))
