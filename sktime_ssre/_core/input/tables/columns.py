"""A table's columns, tidied as people's files need."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.dates import is_text, parsed
from sktime_ssre._core.input.frames import as_pandas
from sktime_ssre._core.input.numbers import as_floats


def tidy_table(table: Any, what: str) -> pd.DataFrame:
    """Return a table with any labelled index as columns, and without empty rows."""
    table = as_pandas(table)
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"{what} must be a table of pandas, polars or pyarrow; got "
            f"{type(table).__name__}."
        )
    table = table.rename(
        columns=lambda c: c.strip("\ufeff \t\xa0") if isinstance(c, str) else c
    )
    if (
        isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex)
        and table.index.name is None
    ):
        table = table.rename_axis("index")
    named = [name for name in table.index.names if name not in (None, *table.columns)]
    table = table.reset_index(named) if named else table
    if not table.columns.is_unique:
        raise ValueError(
            f"{what} has the column {table.columns[table.columns.duplicated()][0]!r} "
            "twice. Keep one."
        )
    for name in [c for c in table if re.fullmatch(r"Unnamed: [\d.]+|index|", str(c))]:
        # A saved row number, or a spreadsheet's empty column.
        if (
            pd.api.types.is_numeric_dtype(table[name])
            and not (table[name].dropna() % 1).any()
        ):
            table = table.drop(columns=name)
    unfilled = table.iloc[:, :1].isna().any(axis=1).to_numpy()
    if unfilled.any():
        table = table[~(unfilled & table.isna().all(axis=1).to_numpy())]
    if table.empty:
        raise ValueError(f"{what} is empty.")
    return table.reset_index(drop=True)


def column(
    table: pd.DataFrame, name: Any, role: str, what: str = "The table"
) -> pd.Series:
    """Return a column, or say how to name it."""
    if not isinstance(name, Hashable):
        raise TypeError(f"`{role}` is the name of one column; got {name!r}.")
    if name not in table:
        for mark in re.findall(r"[;\t|]", str(table.columns[0]))[:1]:
            raise ValueError(
                f"{what}'s columns were not split: the first is {table.columns[0]!r}. "
                f"Read the file with sep={mark!r}."
            )
        cure = f"Name the right one as `{role}`"
        if what != "The table":  # the keywords name the columns of both
            cure = f"Rename the right one to {name!r}"
        raise ValueError(
            f"{what} has no column {name!r}; its columns are "
            f"{list(table.columns[:12])}. {cure}."
        )
    return table[name]


def numbers(values: pd.Series) -> Array:
    """Return a column as floats; a blank is NaN."""
    if not pd.api.types.is_numeric_dtype(values):
        values = values.astype(object).replace(
            r"^\s*(NA|N/A|null)?\s*$", None, regex=True
        )
    return as_floats(values, f"The column {values.name!r}")


def coded(values: pd.Series) -> tuple[Array, pd.Index]:
    """Return each value's place among the sorted labels; -1 for a blank."""
    codes, labels = pd.factorize(values)
    labels = pd.Index(
        np.asarray(labels) if isinstance(labels, pd.CategoricalIndex) else labels
    )
    if labels.dtype == object or is_text(labels):
        labels = pd.Index(
            [x.strip() or None if isinstance(x, str) else x for x in labels],
            tupleize_cols=False,
        )
    elif labels.dtype.kind == "f" and not (labels % 1).any():
        # An empty row turns whole numbers into floats.
        labels = labels.astype("int64")
    places, labels = pd.factorize(labels, sort=True)
    return np.append(places, -1)[codes], labels.rename(values.name)


def coded_together(columns: Sequence[pd.Series], size: int) -> tuple[Array, pd.Index]:
    """Return `coded` for the combinations of some columns; a blank is a label too."""
    each = [coded(values) for values in columns]
    codes, first = combined([own + 1 for own, _ in each], size)
    labels = [
        names.take(own[first]).where(own[first] >= 0)
        if len(names)
        else pd.Index([None] * len(first), name=names.name)
        for own, names in each
    ]
    if len(labels) == 1:
        return codes, labels[0]
    return codes, pd.MultiIndex.from_arrays(labels) if labels else pd.RangeIndex(1)


def combined(codes: Sequence[Array], size: int) -> tuple[Array, Array]:
    """Return each row's rank among the codes' combinations, and a row of each."""
    key = np.zeros(size, dtype="int64")
    for own in codes:
        width = int(own.max() - own.min()) + 1
        if int(key.max()) * width > 2**62:
            key = pd.factorize(key, sort=True)[0]
        key = key * width + (own - own.min())
    ranks, distinct = pd.factorize(key, sort=True)
    first = np.empty(len(distinct), dtype="int64")
    first[ranks[::-1]] = np.arange(size)[::-1]
    return ranks, first


def times(columns: Sequence[pd.Series], what: str) -> list[tuple[Array, pd.Index]]:
    """Return each column as codes and times. Text is read alike in all of them."""
    each = [coded(values) for values in columns]
    for values, (codes, _) in zip(columns, each, strict=True):
        if (codes < 0).any():
            raise ValueError(
                f"{what} has no {values.name!r} in row {values.index[codes < 0][0]}. "
                "Drop that row, or fill it in."
            )
    texts = [labels for _, labels in each if is_text(labels)]
    if texts:
        distinct = texts[0].append(texts[1:]).unique()
        read = parsed(distinct, f"the column {texts[0].name!r}")
        if read is None:
            raise ValueError(
                f"The column {texts[0].name!r} has text, such as {distinct[0]!r} to "
                f"{distinct[-1]!r}, that is not all dates of one form with a sure "
                "year. Convert it with pandas.to_datetime, giving its `format`."
            )
        each = [
            (
                c,
                read[distinct.get_indexer(own)].rename(own.name)
                if is_text(own)
                else own,
            )
            for c, own in each
        ]
    return [(codes, _as_times(labels)) for codes, labels in each]


def _as_times(labels: pd.Index) -> pd.Index:
    if labels.inferred_type in ("date", "datetime"):
        return pd.DatetimeIndex(labels)
    if labels.dtype.kind in "iu":
        for digits, form in ((8, "%Y%m%d"), (6, "%Y%m")):
            century = 10 ** (digits - 2)
            if 19 * century <= labels.min() <= labels.max() < 22 * century:
                dates = pd.to_datetime(labels.astype(str), format=form, errors="coerce")
                return labels if dates.hasnans else dates
    elif (
        not isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex)
        and labels.dtype.kind != "f"
    ):
        raise TypeError(
            f"The column {labels.name!r} must hold dates, periods or numbers, not "
            f"{labels.inferred_type} values. Convert it with pandas.to_datetime."
        )
    return labels
