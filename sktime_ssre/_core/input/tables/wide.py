"""Find the candidates and their forecasts in a table with a column per candidate.

The hard part is that "ensemble_median" may be a candidate, or the median of the
candidate "ensemble". The user's list of `models` settles that. Without one, a column
whose reading is in doubt must be judged by the score, or else the table is refused.
"""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import TypeAlias

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.quantile_levels import LOWER, UPPER
from sktime_ssre._core.input.tables.account import TableAccount, the_columns
from sktime_ssre._core.input.tables.column_values import read_numbers
from sktime_ssre._core.input.tables.forecast_blocks import (
    MEMBER,
    PARAMETER,
    POINT,
    Block,
    ColumnLabel,
    Kind,
    choose_candidates,
    split_column_label,
)
from sktime_ssre._core.input.tables.headers import strip_padding
from sktime_ssre._core.input.tables.other_columns import (
    counts_the_rows,
    has_only_whole_numbers,
)
from sktime_ssre._core.input.tables.roles import SINGLE_MODEL_COLUMNS, ColumnRoles

#: How Nixtla's libraries end the label of a quantile.
_NIXTLA_ENDING = r"-(lo|hi|q)-[\d.]+$|-median$"

#: The columns whose labels have one stem and some ending, with those labels in parts.
_Family: TypeAlias = dict[Hashable, ColumnLabel]


class WideForecasts:
    """The candidates of a table with a column for each, and their forecasts.

    Parameters
    ----------
    table : DataFrame
        The tidied table.
    roles : ColumnRoles
        Its completed roles.
    free_columns : list
        The columns that may hold forecasts.
    models : list or None
        The candidates to keep, or None for all.
    account : TableAccount
        Is told of the columns that are set aside.

    Attributes
    ----------
    names : list
        The candidates' names.
    blocks : list of Block
        A block for each column of their forecasts.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        roles: ColumnRoles,
        free_columns: list[Hashable],
        models: list[Hashable] | None,
        account: TableAccount,
    ) -> None:
        self._is_guessed = models is None
        _check_is_wide(roles, free_columns, self._is_guessed)
        listed_models = [strip_padding(name) for name in models or []]
        self._families = _find_families(free_columns, listed_models)
        #: Each column's label, with the column's candidate as the stem.
        labels = {name: ColumnLabel(name, POINT) for name in free_columns}
        for candidate, family in self._families.items():
            for column, label in family.items():
                labels[column] = label._replace(stem=candidate)

        available = list(dict.fromkeys(label.stem for label in labels.values()))
        account.use_columns(free_columns)
        if self._is_guessed and len(available) == 1 and self._families:
            raise ValueError(
                "A comparison needs at least two candidates, but "
                f"{the_columns(free_columns)} seem to be the forecasts of one, "
                f"{available[0]!r}. If some are models, list them as `models`."
            )
        self.names = choose_candidates(available, models)
        self.blocks: list[Block] = []
        for column, label in labels.items():
            if label.stem not in self.names:
                account.set_aside_column(column, "not in `models`")
            elif label.kind == PARAMETER:
                account.set_aside_column(column, "parameters of distributions")
            else:
                self.blocks.append(self._block(table[column], label))

    def check_unjudged_columns(self, judged_kinds: set[Kind], score_name: str) -> None:
        """Refuse a column that the metrics leave unused, if it may be a candidate."""
        if not self._is_guessed:
            return
        for candidate, family in self._families.items():
            for column, label in family.items():
                if label.kind in judged_kinds or self._is_sure(column, family):
                    continue
                parts: dict[Kind, str] = {MEMBER: "sample", PARAMETER: "parameter"}
                part = parts.get(label.kind, "quantile")
                raise ValueError(
                    f"The column {column!r} may be a model, or a {part} of the model "
                    f"{candidate!r}, which the {score_name} would leave "
                    f"unused. List the models as `models`, with {column!r} if it is "
                    "one."
                )

    def _block(self, column: pd.Series, label: ColumnLabel) -> Block:
        try:
            values = read_numbers(column)
        except TypeError as error:
            raise TypeError(
                f"{error} If it is no forecast, list the models as `models`, or "
                "name it as `series` or `model`."
            ) from None
        return Block(
            label.kind,
            column=column.name,
            rows=slice(None),
            candidates=self.names.index(label.stem),
            values=values,
            members=label.member,
        )

    def _is_sure(self, column: Hashable, family: _Family) -> bool:
        """Tell whether the columns beside it show that a column is no candidate."""
        label = family[column]
        if label.kind == MEMBER:
            return _is_an_ensemble(family)
        n_plain_endings = sum(not other.is_vague for other in family.values())
        is_plain = not label.is_vague or _has_nixtla_ending(column)
        if is_plain and n_plain_endings >= 2:
            return True
        everyone_has_it = all(
            label.kind in _kinds(self._families.get(name, {})) for name in self.names
        )
        return everyone_has_it and (not label.is_vague or _has_both_tails(family))


def check_guessed_models(
    table: pd.DataFrame,
    roles: ColumnRoles,
    names: list[Hashable],
    y_of_row: Array,
    horizon_of_row: Array,
) -> None:
    """Refuse a column that may have been wrongly taken for a candidate, or for none.

    `y_of_row` and `horizon_of_row` have the shape `(n_rows,)`.
    """
    for name in names:
        if name not in table:  # the candidate has only quantiles or samples
            continue
        doubt = _reason_to_doubt(table[name], y_of_row, horizon_of_row)
        if doubt is not None:
            raise ValueError(
                f"The column {name!r} {doubt}, so it may be no forecast. List the "
                "models as `models`."
            )
    for name in (roles.fold, roles.usual_horizon):
        if name is not None and _looks_like_a_forecast(table[name], horizon_of_row):
            raise ValueError(
                f"The column {name!r} is named like a count, but holds fractions, so "
                f"it may be a model. List the models as `models`, with {name!r} if it "
                "is one."
            )


def _check_is_wide(
    roles: ColumnRoles, free_columns: list[Hashable], is_guessed: bool
) -> None:
    """Refuse a table that has one column of forecasts, and no column of models."""
    value_column = roles.value
    if value_column is None and is_guessed:
        usual_columns = [name for name in SINGLE_MODEL_COLUMNS if name in free_columns]
        value_column = usual_columns[0] if usual_columns else None
    if value_column is not None:
        raise ValueError(
            f"The column {value_column!r} holds the forecasts of one model, or the "
            "table does not say whose they are. Pass a dict with a table per model, "
            "name a column as `model`, or list the models' columns as `models`."
        )


def _find_families(
    free_columns: list[Hashable], listed_models: list[Hashable]
) -> dict[Hashable, _Family]:
    """Return the columns of each candidate's quantiles, samples and parameters."""
    labels = {column: split_column_label(column) for column in free_columns}
    stems = {label.stem for label in labels.values() if label.kind != POINT}
    known_names = [*free_columns, *listed_models]
    families: dict[Hashable, _Family] = {}
    for column, label in labels.items():
        # A column that has quantiles of its own is a candidate, whatever its ending.
        is_candidate = column in listed_models or column in stems
        if label.kind == POINT or label.stem == "" or is_candidate:
            continue
        stem = label.stem if label.is_vague else _in_known_case(label.stem, known_names)
        families.setdefault(stem, {})[column] = label
    return {
        stem: family
        for stem, family in families.items()
        if stem in known_names or _stands_without_stem(family)
    }


def _in_known_case(stem: Hashable, known_names: list[Hashable]) -> Hashable:
    """Return the one name that differs from a stem only in its case, or the stem."""
    if stem in known_names:
        return stem
    folded_stem = str(stem).casefold()
    matches = {name for name in known_names if str(name).casefold() == folded_stem}
    return matches.pop() if len(matches) == 1 else stem


def _stands_without_stem(family: _Family) -> bool:
    """Tell whether columns are one candidate's, though no column has its bare name.

    "a_q0.1" and "a_q0.9" are. "arima_p12" and "arima_p24" are two candidates.
    """
    if _is_an_ensemble(family) or any(map(_has_nixtla_ending, family)):
        return True
    kinds = [label.kind for label in family.values()]
    if kinds.count(PARAMETER) >= 2:
        return True
    if not any(label.is_vague for label in family.values()):
        return _has_both_tails(family)
    levels = [kind for kind in kinds if isinstance(kind, float) and kind != 0.5]
    return any(np.isclose(1 - level, levels).any() for level in levels)


def _kinds(family: _Family) -> set[Kind]:
    return {label.kind for label in family.values()}


def _has_both_tails(family: _Family) -> bool:
    """Tell whether some columns give quantiles both below and above the median."""
    kinds = _kinds(family)
    levels = [kind for kind in kinds if isinstance(kind, float)]
    has_lower = LOWER in kinds or any(level < 0.5 for level in levels)
    has_upper = UPPER in kinds or any(level > 0.5 for level in levels)
    return has_lower and has_upper


def _is_an_ensemble(family: _Family) -> bool:
    """Tell whether there are several samples, numbered without a gap from 0 or 1."""
    numbers = sorted(label.member for label in family.values() if label.kind == MEMBER)
    if len(numbers) < 2 or numbers[0] > 1:
        return False
    return numbers == list(range(numbers[0], numbers[-1] + 1))


def _has_nixtla_ending(column: Hashable) -> bool:
    return re.search(_NIXTLA_ENDING, str(column), re.IGNORECASE) is not None


def _reason_to_doubt(column: pd.Series, y: Array, horizons: Array) -> str | None:
    """Say why a column may be no forecast, or return None."""
    if pd.api.types.is_bool_dtype(column):
        return "is boolean"
    values = read_numbers(column)
    if _is_a_copy(values, y):
        return "equals the outcome"
    if _is_a_copy(values, horizons):
        return "equals the horizon"
    # A count is a sound forecast only of outcomes that rise with it.
    if counts_the_rows(column) and np.nanmean(np.abs(values - y)) > np.nanstd(y) > 0:
        return "numbers the rows"
    return None


def _is_a_copy(values: Array, other_values: Array) -> bool:
    """Tell whether `(n_rows,)` values equal most others, and differ from none.

    Constant values are no copy: such a forecast may well be right in every row.
    """
    is_known = ~np.isnan(other_values)
    is_equal = values == other_values
    if 2 * np.count_nonzero(is_equal) <= np.count_nonzero(is_known):
        return False
    differs = is_known & ~is_equal & ~np.isnan(values)
    return not differs.any() and bool(np.ptp(values[is_equal]) > 0)


def _looks_like_a_forecast(column: pd.Series, horizons: Array) -> bool:
    """Tell whether a column holds fractions that do not follow from the horizons."""
    if not pd.api.types.is_numeric_dtype(column) or has_only_whole_numbers(column):
        return False
    return bool(column.groupby(horizons).nunique().max() > 1)
