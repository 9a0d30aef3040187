"""The form that a table's forecasts take, whatever its layout: blocks of one kind each.

The module `wide` makes blocks from a table with a column per candidate, and `tall` from
one with a row per candidate. Later stages see only blocks. A column's kind is read from
how its label ends, as in "Naive-lo-90".
"""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Final, NamedTuple, TypeAlias

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.candidates import check_names
from sktime_ssre._core.input.quantile_levels import split_label
from sktime_ssre._core.input.tables.account import listed
from sktime_ssre._core.input.tables.headers import strip_padding

POINT: Final = "point"
#: A hub's output of type "median". In other tables, a median is the level 0.5.
MEDIAN: Final = "median"
MEMBER: Final = "member"
#: A parameter of a forecast distribution, such as its scale. No score judges these.
PARAMETER: Final = "parameter"

#: hierarchicalforecast writes "Naive-sample-0", and skforecast "pred_boot_0".
_MEMBER_LABEL = r"(?:(.+)[-_ .]sample[-_ .]|pred_boot_)(\d+)"
#: The parameters that neuralforecast writes beside a model's forecasts.
_PARAMETER_LABEL = (
    r"(.+)-(?:loc|scale|df|logits|log_mu|total_count"
    r"|(?:mu|std|lambda|weight|probs|total_count)-\d+)"
)
#: The endings that give a quantile, but that the names of models often have too.
_VAGUE_ENDING = r"[-_ .](median|lo|low|hi|high|[pq]_?\d+)$"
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


class ColumnLabel(NamedTuple):
    """A column's label in parts: "Naive-lo-90" has the stem "Naive", and kind 0.05."""

    #: What comes before the ending, or the whole label if the kind is `POINT`.
    stem: Hashable
    kind: Kind
    #: The number of an ensemble's member.
    member: int = 0
    #: Whether the ending is one that a model's name may well have, such as "_median".
    is_vague: bool = False


def split_column_label(label: Hashable) -> ColumnLabel:
    """Split a label into its stem and the kind of value that its ending stands for."""
    if isinstance(label, str):
        member = re.fullmatch(_MEMBER_LABEL, label, re.IGNORECASE)
        if member is not None:
            return ColumnLabel(member[1] or "", MEMBER, member=int(member[2]))
        parameter = re.fullmatch(_PARAMETER_LABEL, label, re.IGNORECASE)
        if parameter is not None:
            return ColumnLabel(parameter[1], PARAMETER)
    stem, level = split_label(label)
    if level is None:
        return ColumnLabel(label, POINT)
    is_vague = re.search(_VAGUE_ENDING, str(label), re.IGNORECASE) is not None
    return ColumnLabel(stem, level, is_vague=is_vague)
