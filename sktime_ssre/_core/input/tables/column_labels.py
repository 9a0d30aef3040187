"""Read what a column holds from how its label ends, as in "Naive-lo-90"."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Final, NamedTuple

from sktime_ssre._core.input.quantile_levels import split_label
from sktime_ssre._core.input.tables.forecast_blocks import MEMBER, POINT, Kind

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
