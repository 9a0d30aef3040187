"""Observations that come in a table of their own."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.dates import with_times
from sktime_ssre._core.input.frames import as_pandas
from sktime_ssre._core.input.tables import columns
from sktime_ssre._core.input.tables.calendar import same_kind
from sktime_ssre._core.input.tables.layout import Layout


class Observed(NamedTuple):
    """Values of the table's series, at times given as places among `times`."""

    series: Array
    codes: Array
    times: pd.Index
    y: Array


def read_observed(
    data: Any, what: str, layout: Layout, keys: pd.Index, like: pd.Index
) -> Observed:
    """Return a long table, a Series, or a frame with a column per series.

    `keys` are the table's series, and `like` its times. Other series are left out.
    """
    table = _long(as_pandas(data), what, layout, keys)
    if "output_type" in table:  # a hub's oracle gives probabilities for the other types
        table = table[
            ~table["output_type"].astype(str).str.strip().isin(["pmf", "cdf"])
        ]
    time = next(
        (c for c in (layout.time, "target_end_date", "date") if c in table), layout.time
    )
    usual = (layout.y, "oracle_value", "observation", "y")
    y = columns.column(
        table, next((c for c in usual if c in table), layout.y or "y"), "y", what
    )
    ((codes, times),) = columns.times([columns.column(table, time, "time", what)], what)
    shared = [name for name in layout.series if name in table]
    for name in (name for name in layout.series if name not in shared):
        if keys.get_level_values(name).nunique() > 1:
            raise ValueError(
                f"{what} has no column {name!r}, which tells the table's series apart. "
                "Add it, or list the columns that do name a series as `series`."
            )
    own, labels = columns.coded_together([table[name] for name in shared], len(table))
    places = np.zeros(1, dtype=int)
    if shared:
        pairs = [
            _comparable(keys.get_level_values(n), labels.get_level_values(n))
            for n in shared
        ]
        ours, theirs = (
            pd.MultiIndex.from_arrays(side) for side in zip(*pairs, strict=True)
        )
        places = ours.get_indexer(theirs)
    if (places < 0).all():
        raise ValueError(
            f"{what} has none of the table's series: it has {labels[0]!r}, and the "
            f"table {keys[0]!r}. Give both the same labels."
        )
    kept = places[own] >= 0
    return Observed(
        places[own][kept],
        codes[kept],
        same_kind(times, like, what),
        columns.numbers(y)[kept],
    )


def _long(data: Any, what: str, layout: Layout, keys: pd.Index) -> pd.DataFrame:
    if isinstance(data, dict):
        data = pd.DataFrame(data)
    y = layout.y or "y"
    if isinstance(data, pd.Series):
        if data.index.nlevels == 1 and len(keys) > 1:
            raise ValueError(
                f"{what} is one series, but the table has {len(keys):,}. Pass a table "
                "of them all."
            )
        names = [*layout.series, layout.time][-data.index.nlevels :]
        data = data.rename(y).rename_axis(names).to_frame()
    elif (
        isinstance(data, pd.DataFrame)
        and keys.nlevels == 1
        and keys.name
        and keys.name not in data
        and keys.isin(data.columns).any()
        and keys.name not in data.index.names
    ):
        wide = data.set_axis(with_times(data.index, what)).rename_axis(layout.time)
        data = wide.melt(var_name=keys.name, value_name=y, ignore_index=False)
    return columns.tidy_table(data, what)


def _comparable(ours: pd.Index, theirs: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Match labels that one file has as numbers and the other as text, such as "06"."""
    if (ours.dtype.kind in "iuf") == (theirs.dtype.kind in "iuf"):
        return ours.astype(object), theirs.astype(object)

    def numeric(labels: pd.Index) -> pd.Index:
        found = pd.to_numeric(labels, errors="coerce")
        return labels.astype(object).where(found.isna(), found.astype(object))

    return numeric(ours), numeric(theirs)
