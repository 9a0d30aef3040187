"""Find a table's candidates, and cut their forecasts into blocks of one kind each.

A wide table has a column per candidate. A tall one has a row per candidate, and maybe
per quantile or ensemble member too. Later stages see only blocks, whatever the layout.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Final, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.candidates import check_names, check_not_string
from sktime_ssre._core.input.quantile_levels import (
    has_statsforecast_suffix,
    split_label,
)
from sktime_ssre._core.input.tables.codes import BLANK, encode_labels, recode
from sktime_ssre._core.input.tables.column_values import (
    check_filled,
    get_column,
    read_numbers,
)
from sktime_ssre._core.input.tables.roles import (
    SINGLE_MODEL_COLUMNS,
    STACKED_MODEL,
    USUAL_VALUE_COLUMNS,
    ColumnRoles,
    is_hub,
)

POINT: Final = "point"
#: A hub's output of type "median". In other tables, a median is the level 0.5.
MEDIAN: Final = "median"
MEMBER: Final = "member"
#: What a value is: a quantile level, `LOWER`, `UPPER`, `POINT`, `MEDIAN` or `MEMBER`.
Kind: TypeAlias = float | str

#: The columns in which skforecast gives its bootstrapped forecasts.
_BOOTSTRAP_COLUMN = r"pred_boot_\d+"


class Block(NamedTuple):
    """Forecast values of one kind, from one column of the table.

    The arrays have the shape `(n_values,)`. An integer stands for the whole block.
    """

    kind: Kind
    #: The rows of the table that hold the values.
    rows: Array | slice
    #: Whose each value is, as a position among the candidates' names.
    candidates: Array | int
    values: Array
    #: The codes that tell the members of an ensemble apart.
    members: Array | int = 0


def find_forecasts(
    table: pd.DataFrame,
    layout: ColumnRoles,
    models: Sequence[Hashable] | None,
    free_columns: list[Hashable],
) -> tuple[list[Hashable], list[Block]]:
    """Return the candidates' names, and the blocks of their forecasts.

    Parameters
    ----------
    table : DataFrame
        The tidied table.
    layout : ColumnRoles
        Its completed layout. The table is tall if this has a `model` column.
    models : sequence or None
        The candidates to keep, or None for all.
    free_columns : list
        The columns that may hold forecasts.
    """
    if layout.model is not None:
        names, candidate_of_row = _read_model_column(table, layout, models)
        reader = _TallReader(table, layout, free_columns, candidate_of_row)
        return names, reader.blocks()

    has_single_model_column = any(name in free_columns for name in SINGLE_MODEL_COLUMNS)
    is_single_model = models is None and has_single_model_column
    if is_single_model or is_hub(table) or layout.value is not None:
        raise ValueError(
            "The table holds the forecasts of one model, or does not say whose "
            "they are. Pass a dict with a table per model, name a column as "
            "`model`, or list the models' columns as `models`."
        )
    return _read_wide_table(table, free_columns, models)


def check_guessed_models(
    table: pd.DataFrame, names: list[Hashable], non_forecasts: Mapping[str, Array]
) -> None:
    """Refuse a column that was taken for a candidate, but looks like something else.

    `non_forecasts` holds `(n_rows,)` values that no forecast would equal in every row,
    such as the outcomes, by the words that describe them.
    """
    for name in names:
        if name not in table:  # the candidate has only quantile columns
            continue
        doubt = _reason_to_doubt(table[name], non_forecasts)
        if doubt is not None:
            raise ValueError(
                f"The column {name!r} {doubt}, so it may be no forecast. List the "
                "models as `models`."
            )


def _reason_to_doubt(
    column: pd.Series, non_forecasts: Mapping[str, Array]
) -> str | None:
    """Say why a column may be no forecast, or return None."""
    values = read_numbers(column)
    for description, other_values in non_forecasts.items():
        is_copy = np.array_equal(values, other_values, equal_nan=True)
        # A constant forecast may well be right, or equal a constant horizon.
        if is_copy and np.nanmax(values) > np.nanmin(values):
            return f"equals {description}"
    return "is boolean" if pd.api.types.is_bool_dtype(column) else None


def _choose_candidates(
    available: list[Hashable], models: Sequence[Hashable] | None
) -> list[Hashable]:
    """Return the names that the user listed as `models`, or else all that there are."""
    check_not_string(models, "models")
    for name in models or ():
        if name not in available:
            raise ValueError(
                f"{name!r} is not one of the table's models, {available[:12]}."
            )
    return list(check_names(available if models is None else list(models)))


def _read_wide_table(
    table: pd.DataFrame, free_columns: list[Hashable], models: Sequence[Hashable] | None
) -> tuple[list[Hashable], list[Block]]:
    """Return the candidates' names, and a block for each of their columns."""
    contents = {name: _wide_column_content(name, free_columns) for name in free_columns}
    available = list(dict.fromkeys(candidate for candidate, _ in contents.values()))
    names = _choose_candidates(available, models)
    blocks = []
    for column_name, (candidate, kind) in contents.items():
        if candidate not in names:
            continue
        try:
            values = read_numbers(table[column_name])
        except TypeError as error:
            raise TypeError(
                f"{error} If it is no forecast, list the models as `models`, or "
                "name it as `series` or `model`."
            ) from None
        blocks.append(
            Block(
                kind, rows=slice(None), candidates=names.index(candidate), values=values
            )
        )
    return names, blocks


def _wide_column_content(
    name: Hashable, free_columns: list[Hashable]
) -> tuple[Hashable, Kind]:
    """Return whose forecasts a wide table's column holds, and of which kind.

    A name such as "arima_p12" may be a candidate of its own. So a name gives a quantile
    only if its stem is a column too, or if it is spelled as statsforecast does.
    """
    stem, level = split_label(name)
    if stem and level and (stem in free_columns or has_statsforecast_suffix(name)):
        return stem, level
    return name, POINT


def _read_model_column(
    table: pd.DataFrame, layout: ColumnRoles, models: Sequence[Hashable] | None
) -> tuple[list[Hashable], Array]:
    """Return the candidates' names, and each row's position among them.

    The positions have the shape `(n_rows,)`, with `BLANK` for a row that is left out.
    """
    column = get_column(table, layout.model, "model")
    codes, labels = encode_labels(column)
    # A dict of tables keeps its order, whereas the order of a table's rows is ignored.
    is_stacked = layout.model == STACKED_MODEL
    available = list(dict.fromkeys(column)) if is_stacked else list(labels)
    names = _choose_candidates(available, models)
    candidate_of_label = pd.Index(names, tupleize_cols=False).get_indexer(labels)
    candidate_of_row = recode(codes, candidate_of_label)
    if models is None:
        check_filled(candidate_of_row, column)
    return names, candidate_of_row


@dataclass
class _TallReader:
    """Cuts a table with a row per candidate into blocks."""

    table: pd.DataFrame
    layout: ColumnRoles
    free_columns: list[Hashable]
    #: Each row's position among the candidates' names, or `BLANK`; (n_rows,).
    candidate_of_row: Array

    def __post_init__(self) -> None:
        self._split_names = {name: split_label(name) for name in self.free_columns}
        self._value_column = self.layout.value or self._guess_value_column()

    def blocks(self) -> list[Block]:
        """Return the blocks of all the rows that belong to a candidate."""
        table, layout = self.table, self.layout
        rows = np.flatnonzero(self.candidate_of_row != BLANK)
        if is_hub(table):
            return self._hub_blocks(rows)
        if layout.quantile is not None:
            levels = get_column(table, layout.quantile, "quantile")
            return self._quantile_blocks(rows, levels)
        if layout.member is not None:
            members = get_column(table, layout.member, "member")
            return [self._member_block(rows, members)]
        return self._column_blocks(rows)

    def _guess_value_column(self) -> Hashable:
        """Return the column with a usual name, else the only one left, else None."""
        for usual_name in USUAL_VALUE_COLUMNS:
            if usual_name in self.free_columns:
                return usual_name
        without_level = [
            name for name, split in self._split_names.items() if split.level is None
        ]
        return without_level[0] if len(without_level) == 1 else None

    def _hub_blocks(self, rows: Array) -> list[Block]:
        """Read a hub's rows by output type. Types such as "pmf" are passed over."""
        type_codes, output_types = encode_labels(self.table["output_type"])
        output_ids = self.table["output_type_id"]
        blocks = []
        for code, output_type in enumerate(output_types.str.lower()):
            type_rows = rows[type_codes[rows] == code]
            if output_type == "quantile":
                blocks += self._quantile_blocks(type_rows, output_ids)
            elif output_type == "sample":
                blocks.append(self._member_block(type_rows, output_ids))
            elif output_type == "mean":
                blocks.append(self._block(POINT, type_rows, self._value_column))
            elif output_type == "median":
                blocks.append(self._block(MEDIAN, type_rows, self._value_column))
        return blocks

    def _quantile_blocks(self, rows: Array, levels: pd.Series) -> list[Block]:
        """Read rows that each hold one quantile, whose level is in a column."""
        return [
            self._block(kind, level_rows, self._value_column)
            for kind, level_rows in _rows_by_level(levels, rows)
        ]

    def _member_block(self, rows: Array, members: pd.Series) -> Block:
        """Read rows that each hold one ensemble member, whose label is in a column."""
        member_codes = encode_labels(members.iloc[rows]).codes
        return self._block(MEMBER, rows, self._value_column, member_codes)

    def _column_blocks(self, rows: Array) -> list[Block]:
        """Read rows that hold a point forecast, members and quantiles side by side."""
        value_column = self._value_column
        blocks = []
        has_quantiles = any(split.level for split in self._split_names.values())
        if value_column is not None or not has_quantiles:
            # If no column was found, asking for "value" raises the error that says so.
            blocks.append(self._block(POINT, rows, value_column or "value"))

        member_columns = [
            name
            for name in self.free_columns
            if re.fullmatch(_BOOTSTRAP_COLUMN, str(name))
        ]
        for member, name in enumerate(member_columns):
            blocks.append(self._block(MEMBER, rows, name, member))

        for name, (stem, level) in self._split_names.items():
            belongs_to_forecast = name != value_column and stem in ("", value_column)
            if level is not None and belongs_to_forecast:
                blocks.append(self._block(level, rows, name))
        return blocks

    def _block(
        self, kind: Kind, rows: Array, column_name: Hashable, members: Array | int = 0
    ) -> Block:
        """Read some rows of a column as one block."""
        column = get_column(self.table, column_name, "value")
        return Block(
            kind,
            rows=rows,
            candidates=self.candidate_of_row[rows],
            values=read_numbers(column.iloc[rows]),
            members=members,
        )


def _rows_by_level(levels: pd.Series, rows: Array) -> Iterator[tuple[Kind, Array]]:
    """Yield each quantile level with its rows. A blank level marks a point forecast."""
    codes, labels = encode_labels(levels.iloc[rows])
    order = np.argsort(codes, kind="stable")
    label_starts = np.searchsorted(codes[order], np.arange(len(labels)))
    blank_rows, *rows_by_label = np.split(rows[order], label_starts)
    if len(blank_rows):
        yield POINT, blank_rows
    for label, label_rows in zip(labels, rows_by_label, strict=True):
        level = split_label(label).level
        if level is None:
            raise ValueError(
                f"The column {levels.name!r} holds {label!r}, which is no quantile "
                "level. Give levels between 0 and 1."
            )
        yield level, label_rows
