"""Find the candidates and their forecasts in a table with a row per candidate.

Such a table may also have a row per quantile or per ensemble member, as a hub's does.
"""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.quantile_levels import split_label
from sktime_ssre._core.input.tables.account import TableAccount, listed
from sktime_ssre._core.input.tables.codes import BLANK, encode_labels, recode
from sktime_ssre._core.input.tables.column_values import (
    check_filled,
    encode_with_missing_text,
    get_column,
    read_numbers,
)
from sktime_ssre._core.input.tables.forecast_blocks import (
    MEDIAN,
    MEMBER,
    PARAMETER,
    POINT,
    Block,
    Kind,
    choose_candidates,
    split_column_label,
)
from sktime_ssre._core.input.tables.hub import (
    rows_by_output_type,
    set_aside_undated_targets,
)
from sktime_ssre._core.input.tables.label_spellings import (
    check_no_invisible_differences,
)
from sktime_ssre._core.input.tables.roles import ColumnRoles
from sktime_ssre._core.input.tables.tidying import TidyTable

#: The quantile levels 0 and 1, which hubs allow for the least and the greatest value.
_EXTREME_LEVEL = r"[01](\.0*)?|(0|100)(\.0*)? ?%"


class TallForecasts:
    """The candidates of a table with a row for each, and their forecasts.

    Parameters
    ----------
    tidy : TidyTable
        The tidied table.
    roles : ColumnRoles
        Its completed roles.
    free_columns : list
        The columns that may hold forecasts.
    models : list or None
        The candidates to keep, or None for all.
    account : TableAccount
        Is told of the columns and rows that are set aside.

    Attributes
    ----------
    names : list
        The candidates' names.
    blocks : list of Block
        Their forecasts.
    """

    def __init__(
        self,
        tidy: TidyTable,
        roles: ColumnRoles,
        free_columns: list[Hashable],
        models: list[Hashable] | None,
        account: TableAccount,
    ) -> None:
        self._table = tidy.frame
        self._roles = roles
        self._account = account
        self._labels = {name: split_column_label(name) for name in free_columns}
        self._value_column = roles.value
        if self._value_column is None:
            self._value_column = self._guess_value_column()
        self.names, self._candidate_of_row = self._read_models(tidy.dict_keys, models)
        self.blocks = self._read_blocks()
        for name in free_columns:
            account.set_aside_column(name, "other numbers")
        account.use_columns(block.column for block in self.blocks)

    def _read_models(
        self, dict_keys: list[Hashable] | None, models: list[Hashable] | None
    ) -> tuple[list[Hashable], Array]:
        """Return the candidates' names, and each row's place among them.

        The places have the shape `(n_rows,)`, with `BLANK` for a row left out.
        """
        column = get_column(self._table, self._roles.model, "model")
        if dict_keys is None:
            codes, labels = encode_labels(column)
            check_no_invisible_differences(labels)
            available = labels.tolist()
        else:
            codes, available = column.to_numpy(), dict_keys
        if models is None:
            check_filled(codes, column)
        names = choose_candidates(available, models)
        places = {name: place for place, name in enumerate(names)}
        candidates = np.array([places.get(name, BLANK) for name in available])
        candidate_of_row = recode(codes, candidates)
        if models is not None:
            others = listed([name for name in available if name not in places])
            reason = f"not in `models` ({others or 'no model'})"
            self._account.set_aside_rows(candidate_of_row == BLANK, reason)
        return names, candidate_of_row

    def _guess_value_column(self) -> Hashable:
        """Return the only column that is left, or else the stem of all the quantiles.

        If there is neither, the name is one that the error for a missing column gives.
        """
        plain_columns = [
            name for name, label in self._labels.items() if label.kind == POINT
        ]
        stems = {label.stem for label in self._labels.values() if label.kind != POINT}
        stems -= {"", *plain_columns}
        stems_with_median = [
            label.stem
            for label in self._labels.values()
            if label.kind == 0.5 and label.stem in stems
        ]
        readings = list(dict.fromkeys([*plain_columns, *stems_with_median]))
        if not plain_columns:
            readings = sorted(stems, key=str)
        if len(readings) == 1:
            return readings[0]
        has_bare_levels = any(label.stem == "" for label in self._labels.values())
        if readings and not has_bare_levels:
            raise ValueError(
                f"The forecasts may be any of {listed(readings)}. Name the right one "
                "as `value`."
            )
        return "value"

    def _read_blocks(self) -> list[Block]:
        """Return the blocks of all the rows that belong to a candidate."""
        table, roles = self._table, self._roles
        if roles.is_hub:
            return self._hub_blocks()
        rows = np.flatnonzero(self._account.is_kept)
        if roles.quantile is not None:
            return self._quantile_blocks(rows, table[roles.quantile])
        if roles.member is not None:
            return [self._member_block(rows, table[roles.member])]
        return self._column_blocks(rows)

    def _hub_blocks(self) -> list[Block]:
        """Read a hub's rows by their output type."""
        table, roles, account = self._table, self._roles, self._account
        rows_by_type = rows_by_output_type(table, roles, account)
        set_aside_undated_targets(table, roles, account)
        output_ids = table[roles.output_id]
        blocks = []
        for output_type, type_rows in rows_by_type.items():
            rows = type_rows[account.is_kept[type_rows]]
            if len(rows) == 0:
                continue
            if output_type == "quantile":
                blocks += self._quantile_blocks(rows, output_ids)
            elif output_type == "sample":
                blocks.append(self._member_block(rows, output_ids))
            else:
                kind = MEDIAN if output_type == "median" else POINT
                blocks.append(self._block(kind, rows, self._value_column))
        if not blocks:
            raise ValueError(
                "The hub's table has no forecast that can be scored. Those are the "
                "quantiles, samples, means and medians of targets that have a date."
            )
        return blocks

    def _quantile_blocks(self, rows: Array, levels: pd.Series) -> list[Block]:
        """Read rows that each hold one quantile. A blank level marks a point."""
        self._account.use_columns([levels.name])
        codes, labels = encode_with_missing_text(levels.iloc[rows])
        order = np.argsort(codes, kind="stable")
        label_starts = np.searchsorted(codes[order], np.arange(len(labels)))
        blank_rows, *rows_by_label = np.split(rows[order], label_starts)
        blocks = []
        if len(blank_rows):
            blocks.append(self._block(POINT, blank_rows, self._value_column))
        for label, label_rows in zip(labels, rows_by_label, strict=True):
            level = split_label(label).level
            if level is not None:
                blocks.append(self._block(level, label_rows, self._value_column))
            elif re.fullmatch(_EXTREME_LEVEL, str(label)):
                reason = "at the levels 0 and 1, which no score judges"
                self._account.set_aside_rows(label_rows, reason)
            else:
                raise ValueError(
                    f"The column {levels.name!r} holds {label!r}, which is no quantile "
                    "level. Give levels between 0 and 1."
                )
        return blocks

    def _member_block(self, rows: Array, members: pd.Series) -> Block:
        """Read rows that each hold one ensemble member, whose label is in a column."""
        self._account.use_columns([members.name])
        member_codes = encode_labels(members.iloc[rows]).codes
        return self._block(MEMBER, rows, self._value_column, member_codes)

    def _column_blocks(self, rows: Array) -> list[Block]:
        """Read rows that hold a point forecast, members and quantiles side by side."""
        stems = ("", str(self._value_column).casefold())
        blocks = []
        for name, label in self._labels.items():
            has_ending = label.kind not in (POINT, PARAMETER)
            is_of_forecast = str(label.stem).casefold() in stems
            if has_ending and is_of_forecast and name != self._value_column:
                blocks.append(self._block(label.kind, rows, name, label.member))
        is_stem = any(
            label.stem == self._value_column for label in self._labels.values()
        )
        is_named = self._roles.value is not None and not is_stem
        # Asking for a column that is not there raises the error that says so.
        if self._value_column in self._table or is_named or not blocks:
            blocks.insert(0, self._block(POINT, rows, self._value_column))
        return blocks

    def _block(
        self, kind: Kind, rows: Array, column_name: Hashable, members: Array | int = 0
    ) -> Block:
        """Read some rows of a column as one block."""
        column = get_column(self._table, column_name, "value")
        return Block(
            kind,
            column=column_name,
            rows=rows,
            candidates=self._candidate_of_row[rows],
            values=read_numbers(column.iloc[rows]),
            members=members,
        )
